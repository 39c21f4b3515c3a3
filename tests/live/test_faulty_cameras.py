"""Cameras that misbehave in less obvious ways than by going away."""

import errno
import itertools
import math
import signal
import time
from contextlib import closing

import av
import numpy as np
import pytest
from PIL import Image

from streamdehaze import AuthenticationError, InputError, OutputError, dehaze_video, record, stream
from streamdehaze.live import retries
from streamdehaze.live.outputs.output import Output
from streamdehaze.media.reading import connection
from streamdehaze.media.reading.camera_clock import CameraClock
from streamdehaze.media.writing.video_track import VideoTrack
from tests.cameras import connected, served
from tests.footage import ffmpeg, frame_count, plays, shown, streams
from tests.scenes import levels_apart
from tests.support import cli, wait_for
from tools.cameras import MjpegCamera, number_of

pytestmark = pytest.mark.usefixtures("unhurried")


def test_pictures_that_stop_while_the_sound_goes_on(camera_clip, caplog):
    brief = "-vf", "trim=end=1", "-tune", "zerolatency", "-c:v", "libx264", "-f", "mpegts"
    with served(camera_clip, *brief) as url, stream(url, timeout=4) as frames:
        wait_for(lambda: not frames.statistics.connected, 20)
    assert "stopped sending pictures; reconnecting" in caplog.text


def test_originals_of_a_stream_that_is_joined_between_keyframes(camera_clip, tmp_path):
    with served(camera_clip, "-ss", 0.2, "-c:v", "copy", "-copyinkf", "-f", "mpegts") as url:
        [result] = record(url, tmp_path, duration=1.5, keep_original=True)
    [original] = tmp_path.glob("*.original.*")
    assert result.error is None
    assert frame_count(original) >= result.frames > 15


def test_a_recording_shorter_than_the_wait_for_the_first_keyframe(camera_clip, tmp_path):
    rare = tmp_path / "rare.mp4"
    ffmpeg("-i", camera_clip, "-t", 10, "-c:v", "libx264", "-bf", 0, "-g", 45, "-an", rare)
    with served(rare, "-ss", 0.2, "-c:v", "copy", "-copyinkf", "-f", "mpegts") as url:
        [result] = record(url, tmp_path / "out", duration=1)
    assert result.error is None
    assert 0 < result.frames <= 16


def between_keyframes(camera_clip, folder, encoder, seconds):
    """A camera that is joined so many seconds before its next keyframe."""
    interval = "-g", 15 * seconds + 3, "-sc_threshold", 0, "-x265-params", "log-level=0"
    encoding = "-c:v", encoder, "-preset", "ultrafast", "-tune", "zerolatency", *interval
    ffmpeg("-i", camera_clip, "-t", seconds + 5, *encoding, clip := folder / "rare.mp4")
    return served(clip, "-ss", 0.2, "-c:v", "copy", "-copyinkf", "-f", "mpegts")


@pytest.mark.parametrize("encoder", ["libx264", "libx265"])
def test_a_rare_keyframe_is_awaited_and_named_once(
    camera_clip, tmp_path, monkeypatch, caplog, encoder
):
    monkeypatch.setattr(connection, "_FIRST_PICTURE", 0)
    monkeypatch.setattr(connection, "_USUAL_KEYFRAME", 0)
    output = Output(math.inf, connection.Demand(every_frame=True))
    with (
        between_keyframes(camera_clip, tmp_path, encoder, 7) as url,
        connected(url, output, timeout=4) as camera,
    ):
        assert "waiting for a keyframe" in wait_for(lambda: camera.problem)
        camera.wait_for_picture()
        assert output.queue.get().frame.key_frame
        assert (camera.problem, camera.reconnects) == (None, 0)
    assert caplog.text.count("waiting for a keyframe") == 1


def test_a_keyframe_that_never_comes_is_named(camera_clip, tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "_RAREST_KEYFRAME", 1)
    with (
        between_keyframes(camera_clip, tmp_path, "libx264", 30) as url,
        pytest.raises(InputError, match="no keyframe in 1 s; shorten the keyframe"),
    ):
        stream(url)


def test_sound_that_the_originals_cannot_hold(camera_clip, tmp_path, caplog):
    with served(camera_clip, "-c:v", "copy", "-c:a", "g722", "-f", "nut") as url:
        [result] = record(url, tmp_path, duration=1.5, keep_original=True)
    assert result.error is None
    assert "g722 sound cannot be stored" in caplog.text
    tracks = {"original" in path.name: len(streams(path, "audio")) for path in tmp_path.iterdir()}
    assert tracks == {False: 1, True: 0}


def restart(camera, refusal):
    camera.close()
    camera.refusal = refusal
    camera.start()


def test_a_camera_that_is_too_busy_is_tried_again(mjpeg):
    with stream(mjpeg.url) as frames:
        restart(mjpeg, 403)
        before = mjpeg.requests
        wait_for(lambda: mjpeg.requests > before + 1)
        restart(mjpeg, None)
        wait_for(lambda: frames.statistics.reconnects)
    mjpeg.refusal = 403
    with pytest.raises(AuthenticationError, match="forbidden"):
        stream(mjpeg.url)


def test_a_password_that_has_worked_is_tried_again_slowly(mjpeg, monkeypatch, caplog):
    assert list(itertools.islice(retries.after_refusals(), 5)) == [10, 60, 600, 600, 600]
    monkeypatch.setattr(retries, "_AFTER_REFUSALS", (0.5, 1.5))
    with stream(mjpeg.url) as frames:
        restart(mjpeg, 401)
        wait_for(lambda: "wrong user name or password; trying again in 1.5 s" in caplog.text)
        assert "trying again in 0.5 s" in caplog.text
        mjpeg.refusal = None
        wait_for(lambda: frames.statistics.reconnects)


def test_a_first_refusal_is_never_retried(mjpeg, tmp_path):
    mjpeg.refusal = 401
    with pytest.raises(AuthenticationError):
        record(mjpeg.url, tmp_path)
    assert mjpeg.requests <= 2  # FFmpeg asks once to learn how to log in


def test_what_was_recorded_survives_an_error(mjpeg, tmp_path, monkeypatch):
    encode = VideoTrack.encode

    def failing(track, frame):
        if frame is not None and frame.time > 1:
            raise OSError(errno.ENOSPC, "No space left on device")
        return encode(track, frame)

    monkeypatch.setattr(VideoTrack, "encode", failing)
    with pytest.raises(OutputError, match="no space left"):
        dehaze_video(mjpeg.url, tmp_path / "a.mp4")
    assert plays(tmp_path / "a.partial.mp4")


def test_sound_that_starts_late_is_recorded(camera_clip, tmp_path):
    late = "-af", "asetpts=PTS+0.6/TB", "-c:v", "copy", "-c:a", "aac", "-f", "mpegts"
    with served(camera_clip, *late) as url:
        record(url, tmp_path, duration=2.5, keep_original=True)
    for path in tmp_path.iterdir():
        [sound], [picture] = streams(path, "audio"), streams(path, "video")
        assert plays(path)
        assert int(sound["nb_read_frames"]) * 1024 / int(sound["sample_rate"]) > 1
        assert float(sound["start_time"]) - float(picture["start_time"]) == pytest.approx(
            0.55, abs=0.15
        )


def test_a_frozen_camera_is_noticed_after_one_timeout(rtsp, stalled):
    with stream(rtsp.url(), timeout=4) as frames:
        rtsp.process.send_signal(signal.SIGSTOP)
        frozen = time.monotonic()
        wait_for(lambda: not frames.statistics.connected)
        assert 3.5 < time.monotonic() - frozen < 7.5 + stalled()
        rtsp.close()


def test_a_webcam_that_has_no_frame_yet_is_not_lost(mjpeg, monkeypatch, caplog):
    """AVFoundation answers EAGAIN between frames. No device here does, so it is injected."""
    read, turns = CameraClock.read, itertools.count()

    def hesitant(clock, packets):
        if next(turns) % 2:
            raise av.BlockingIOError(errno.EAGAIN, "Resource temporarily unavailable")
        return read(clock, packets)

    monkeypatch.setattr(CameraClock, "read", hesitant)
    with stream(mjpeg.url) as frames:
        assert len(list(itertools.islice(frames, 5))) == 5
    assert (mjpeg.requests, caplog.text) == (1, "")


@pytest.fixture
def snapshots():
    with closing(MjpegCamera()) as camera:
        camera.start()
        yield camera.url.replace("video", "snapshot.jpg")


def test_a_snapshot_camera_is_polled_at_fps(snapshots, tmp_path, caplog, stalled):
    report = dehaze_video(snapshots, tmp_path / "a.mp4", fps=4, duration=3)
    kept = [number_of(frame) for frame in shown(tmp_path / "a.mp4")]
    assert 6 - 4 * stalled() <= report.frames <= 13
    assert kept == sorted(set(kept))
    assert "fps is not used" not in caplog.text


def test_one_picture_of_a_camera(snapshots, rtsp, tmp_path):
    for url in snapshots, rtsp.url():
        assert cli("run", url, "-o", tmp_path / "a.jpg", "--overwrite").returncode == 0
        with stream(url) as frames:
            assert (
                levels_apart(
                    np.array(Image.open(tmp_path / "a.jpg"))[20:, :, ::-1], next(frames).image[20:]
                )
                < 8
            )


def test_options_that_a_camera_cannot_use_are_named(mjpeg, tmp_path):
    outputs = "-o", tmp_path / "a.mp4", "-o", tmp_path / "b.mp4"
    result = cli(
        "run", mjpeg.url, *outputs, "--fps", 5, "--camera-size", "64x64", "--duration", 0.3
    )
    assert [path.name for path in tmp_path.iterdir()] == ["b.mp4"]
    for warning in "--output is given 2 times", "--fps is not used", "--camera-size is not used":
        assert warning in result.stderr
