"""`stream`, on real servers."""

import itertools
import logging
import select
import signal
import socket
import socketserver
import ssl
import subprocess
import sys
import threading
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress

import av
import numpy as np
import psutil
import pytest

from streamdehaze import AuthenticationError, Dehazer, InputError, OutputError, dehaze_video, stream
from streamdehaze.media.reading.connection import Connection
from streamdehaze.media.writing.destination import PACKETS_IN_FLIGHT
from tests.cameras import receiver
from tests.footage import FOGGY, H264, ffmpeg, make, shown
from tests.scenes import levels_apart
from tests.stalls import unhurried_command
from tests.support import cli, listening, require, running, wait_for
from tools.cameras import PASSWORD, MjpegCamera, RtspCamera, free_port, number_of


def take(frames, count):
    return list(itertools.islice(frames, count))


@pytest.fixture
def our_threads():
    """Lists the product's threads, without any that an earlier test has left to end."""
    earlier = set(threading.enumerate())
    return lambda: [
        thread
        for thread in set(threading.enumerate()) - earlier
        if thread.name.startswith("streamdehaze")
    ]


def test_a_file_gives_every_frame_however_slow_the_loop(our_threads):
    with stream(FOGGY) as frames:
        first = next(frames)
        time.sleep(0.5)
        assert [frame.time for frame in frames] == pytest.approx(np.arange(1, 100) / 25)
        assert (frames.statistics.frames, frames.statistics.dropped) == (100, 0)
    assert "image" not in vars(first)  # nothing was converted, as nothing was asked for
    assert first.haze > 0.5
    assert levels_apart(first.image, Dehazer().process(first.original)) < 2.5
    assert not our_threads()


def test_arrays_are_upright_in_true_colour_and_in_the_order_asked_for(tmp_path):
    ffmpeg(
        "-i",
        FOGGY,
        "-t",
        0.2,
        "-c",
        "copy",
        "-metadata:s:v",
        "rotate=90",
        source := tmp_path / "a.mp4",
    )
    with stream(source, channel_order="rgb") as frames:
        assert levels_apart(next(frames).original[..., ::-1], shown(source)[0]) < 1.5


def test_rtsp_with_a_digest_password(rtsp, monkeypatch, capfd, our_threads):
    monkeypatch.setenv("STREAMDEHAZE_PASSWORD", PASSWORD)
    handler = signal.getsignal(signal.SIGINT)
    for url in rtsp.url(), rtsp.url("sound", login="admin@"), rtsp.url(login=f"admin:{PASSWORD}@"):
        with stream(url) as frames:
            taken = take(frames, 8)
        assert taken[-1].image.shape == (180, 320, 3)
        assert taken[-1].haze > 0.5
        assert (np.diff([frame.time for frame in taken]) > 0).all()
    assert not our_threads()
    assert capfd.readouterr() == ("", "")
    assert signal.getsignal(signal.SIGINT) is handler


def test_a_wrong_password_fails_at_once_and_shows_nowhere(rtsp):
    wrong = "hunter" + "2"
    with closing(MjpegCamera(password="right")) as http:
        http.start()
        for url in rtsp.url(login=f"admin:{wrong}@"), http.url.replace("//", f"//admin:{wrong}@"):
            with pytest.raises(AuthenticationError, match="wrong user name or password") as raised:
                next(stream(url, wait=True))
            assert raised.value.__context__ is None
            assert wrong not in "".join(traceback.format_exception(raised.value))


def test_a_first_connection_that_fails_is_an_error_unless_waited_for():
    with closing(MjpegCamera()) as camera:
        with pytest.raises(InputError, match="cannot connect: connection refused"):
            stream(camera.url)
        with stream(camera.url, wait=True) as frames:
            threading.Timer(0.5, camera.start).start()
            assert next(frames).haze > 0.5
    with pytest.raises(InputError, match="webcam 97: cannot open"):
        stream(97)


def test_a_server_that_never_answers_times_out():
    with (
        socket.create_server(("127.0.0.1", 0)) as silent,
        pytest.raises(InputError, match="no answer within"),
    ):
        stream(f"rtsp://127.0.0.1:{silent.getsockname()[1]}/a", timeout=0.5)


def test_a_slow_loop_gets_the_newest_frame(mjpeg):
    mjpeg.fps = 30
    with stream(mjpeg.url) as frames:
        for taken in range(4):
            newest = mjpeg.sent + 21
            wait_for(lambda passed=newest - taken: frames.statistics.dropped >= passed)
            assert number_of(next(frames).original) >= newest
        assert frames.statistics.dropped > 40


@pytest.mark.parametrize("fault", ["dies", "stalls"])
def test_a_lost_camera_is_reconnected_and_logged_once(rtsp, fault, caplog, monkeypatch):
    attempts = []
    monkeypatch.setattr(
        "streamdehaze.live.camera.Connection",
        lambda *arguments: attempts.append(None) or Connection(*arguments),
    )

    def outage():
        rtsp.close() if fault == "dies" else rtsp.process.send_signal(signal.SIGSTOP)
        wait_for(lambda: not frames.statistics.connected)
        wait_for(lambda: len(attempts) > 3)  # after the one that worked, two have failed
        rtsp.start() if fault == "dies" else rtsp.process.send_signal(signal.SIGCONT)

    with stream(rtsp.url(), timeout=4) as frames:
        times = [frame.time for frame in take(frames, 3)]
        outage()
        times += [frame.time for frame in take(frames, 6)]
        assert (frames.statistics.reconnects, frames.statistics.connected) == (1, True)
    assert (np.diff(times) > 0).all()
    lost, back = (r.getMessage() for r in caplog.records if r.levelno >= logging.WARNING)
    assert lost.endswith("reconnecting")
    assert back == f"{rtsp.url(login='')}: is back"


def test_reconnecting_leaks_nothing(mjpeg):
    mjpeg.fps, descriptors = 50, None
    with stream(mjpeg.url) as frames:
        for reconnects in range(1, 7):
            mjpeg.close()
            mjpeg.start()
            wait_for(lambda n=reconnects: frames.statistics.reconnects == n)
            descriptors = descriptors or psutil.Process().num_fds()
        # The camera is in this process too, and takes a moment to close its old connections.
        wait_for(lambda: psutil.Process().num_fds() <= descriptors + 1)


def test_stop_from_another_thread_while_the_camera_is_lost(mjpeg, our_threads):
    with stream(mjpeg.url) as frames:
        mjpeg.close()
        threading.Timer(1, frames.stop).start()
        assert len(list(frames)) < 10
    assert not our_threads()


def test_a_stream_that_is_dropped_hangs_up(mjpeg, our_threads):
    assert next(stream(mjpeg.url)).haze > 0.5
    wait_for(lambda: not our_threads())


def test_a_change_of_resolution(mjpeg):
    with stream(mjpeg.url) as frames:
        assert next(frames).image.shape == (180, 320, 3)
        mjpeg.size = 481, 271
        last_small = mjpeg.sent + 2  # one is being sent, and one may have been drawn
        later = next(frame for frame in frames if number_of(frame.original) > last_small)
        assert later.image.shape == (271, 481, 3)


@pytest.mark.parametrize("scheme", ["https", "rtsps"])
def test_tls_is_verified_unless_told_otherwise(certificate, camera_clip, scheme, monkeypatch):
    camera = (
        MjpegCamera(tls=certificate) if scheme == "https" else RtspCamera(camera_clip, certificate)
    )
    url = camera.url if scheme == "https" else camera.url()
    with closing(camera):
        camera.start()
        with pytest.raises(InputError, match="insecure=True"):
            stream(url)
        with stream(url, insecure=True) as frames:
            assert next(frames).haze > 0.5
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate[0]))
        with stream(url) as frames:
            assert next(frames).haze > 0.5


@pytest.fixture
def folder_server(tmp_path):
    port = free_port()
    with running(
        [sys.executable, "-m", "http.server", port, "-b", "127.0.0.1", "-d", tmp_path],
        stderr=subprocess.DEVNULL,
    ) as server:
        listening(server)
        yield f"http://127.0.0.1:{port}"


def test_live_hls_is_spread_over_time_not_dropped_in_bursts(tmp_path, folder_server, camera_clip):
    sender = [
        require("ffmpeg", "ffmpeg"),
        "-v",
        "error",
        "-nostdin",
        "-re",
        "-i",
        camera_clip,
        "-c",
        "copy",
    ]
    with running([*sender, "-hls_time", 1, tmp_path / "live.m3u8"]) as encoder:
        wait_for(lambda: (tmp_path / "live2.ts").exists())
        with stream(f"{folder_server}/live.m3u8") as frames:
            assert frames.is_live
            take(frames, 45)
            assert frames.statistics.dropped < 25
            encoder.terminate()  # which closes the playlist, so that it looks like a file
            wait_for(lambda: not frames.statistics.connected)
            time.sleep(1)
            assert (frames.is_live, frames.statistics.reconnects) == (True, 0)


def test_a_file_over_http_ends_and_drops_nothing(tmp_path, folder_server):
    make(tmp_path / "a.mp4", *H264, "-movflags", "faststart")
    with stream(f"{folder_server}/a.mp4") as frames:
        assert np.diff([frame.time for frame in frames]) == pytest.approx([0.04] * 49, abs=1e-3)


def test_rtmp(camera_clip):
    url = f"rtmp://127.0.0.1:{free_port()}/live/cam"
    sender = [
        require("ffmpeg", "ffmpeg"),
        "-v",
        "quiet",
        "-nostdin",
        "-re",
        "-i",
        camera_clip,
        "-c",
        "copy",
    ]
    with running([*sender, "-f", "flv", "-listen", 1, url]) as server:
        listening(server)
        with stream(url) as frames:
            assert take(frames, 5)[-1].haze > 0.5


@pytest.mark.parametrize("scheme", ["rtsp", "rtmp"])
def test_restream(rtsp, tmp_path, scheme):
    url = f"{scheme}://127.0.0.1:{free_port()}/live/clear"
    with receiver(url, received := tmp_path / "a.mkv") as server:
        listening(server)
        result = cli(
            "run", rtsp.url("sound"), "-o", url, "--duration", 3, command=unhurried_command()
        )
        assert result.returncode == 0
        server.wait(30)
    assert "s3cret" not in result.stderr
    with av.open(str(received)) as container:
        assert [track.codec_context.name for track in container.streams] == ["h264", "aac"]
        assert not container.streams.video[0].codec_context.has_b_frames
    pictures = shown(received)
    assert len(pictures) > 25, result.stderr
    with stream(rtsp.clip) as frames:
        assert levels_apart(pictures[0], next(frames).image) < 6


def test_a_restream_outlives_its_receiver(mjpeg, tmp_path):
    url = f"rtmp://127.0.0.1:{free_port()}/live/clear"
    assert "cannot write: connection refused" in cli("run", mjpeg.url, "-o", url).stderr
    command = [sys.executable, "-m", "streamdehaze", "run", mjpeg.url, "-o", url, "-q"]
    frames = 2 * PACKETS_IN_FLIGHT  # fewer would not tell the sender that the server works
    with receiver(url, tmp_path / "0.flv", "-frames:v", frames) as first:
        listening(first)
        with running(command, stderr=subprocess.PIPE, text=True) as sender:
            first.wait(60)
            with receiver(url, tmp_path / "1.flv", "-frames:v", frames) as second:
                second.wait(60)
            sender.send_signal(signal.SIGINT)
            assert "is back" in sender.communicate(timeout=30)[1]
    assert sender.returncode == 0
    assert len(shown(tmp_path / "1.flv")) > 5


def test_a_camera_to_one_file(mjpeg, tmp_path, stalled):
    assert (
        cli("run", mjpeg.url, "-o", output := tmp_path / "a.mp4", "--duration", 2).returncode == 0
    )
    with av.open(str(output)) as container:
        assert container.duration / 1e6 == pytest.approx(2, abs=0.3 + stalled())


@pytest.mark.parametrize("scheme", ["rtsp", "rtmp"])
def test_a_silent_server_freezes_no_other_thread(tmp_path, scheme):
    with socket.create_server(("127.0.0.1", 0)) as silent, ThreadPoolExecutor() as background:
        url = f"{scheme}://127.0.0.1:{silent.getsockname()[1]}/live/a"
        job = background.submit(dehaze_video, FOGGY, url, timeout=40)
        line, _ = silent.accept()
        line.recv(1)
        line.setblocking(False)
        with line, pytest.raises(BlockingIOError):  # this thread runs while that one still waits
            while line.recv(4096):
                pass
        with pytest.raises(OutputError, match="cannot write"):
            job.result()


@contextmanager
def behind_tls(port, certificate):
    """Yield a port at which TLS is taken off, for a plain server at another."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*certificate)

    class Tunnel(socketserver.BaseRequestHandler):
        def handle(self):
            with (
                suppress(OSError),
                context.wrap_socket(self.request, server_side=True) as outer,
                socket.create_connection(("127.0.0.1", port)) as inner,
            ):
                while True:
                    [source, *_] = select.select([outer, inner], [], [])[0]
                    if not (data := source.recv(1 << 16)):
                        return
                    (inner if source is outer else outer).sendall(data)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Tunnel) as server:
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


def test_a_restream_over_tls_is_verified(certificate, tmp_path, monkeypatch):
    def send():
        port = free_port()
        plain = f"rtmp://127.0.0.1:{port}/live/a"
        with behind_tls(port, certificate) as outer, receiver(plain, tmp_path / "a.flv") as server:
            listening(server)
            dehaze_video(FOGGY, f"rtmps://127.0.0.1:{outer}/live/a", duration=1)
            server.wait(30)

    with pytest.raises(OutputError, match="cannot write"):
        send()
    assert not list(tmp_path.iterdir())
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate[0]))
    send()
    assert len(shown(tmp_path / "a.flv")) > 15
