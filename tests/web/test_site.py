"""`serve`, with real cameras, recorders, a broker and a browser."""

import base64
import itertools
import json
import os
import resource
import signal
import socket
import subprocess
import time
from contextlib import ExitStack, closing, contextmanager

import av
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.cameras import files, receiver
from tests.clients import JSON, serving, texts
from tests.footage import ffmpeg, frame_count, plays, shown, streams
from tests.scenes import levels_apart
from tests.support import cli, listening, require, running, wait_for
from tools.cameras import MjpegCamera, free_port, number_of

ROUTES = "/", "/status", "/health", "/metrics", "/cameras/gate/"
ROUTES += tuple(
    f"/cameras/gate/{name}" for name in ("status", "snapshot.jpg", "stream.mjpg", "stream.ts")
)


@contextmanager
def site_of(*arguments, **options):
    with serving("serve", *arguments, "--port", 0, **options) as site:
        wait_for(lambda: site.ask("/cameras/gate/snapshot.jpg?width=64")[0] == 200)
        yield site


def metric(site, name, camera="gate"):
    families = text_string_to_metric_families(site.ask("/metrics")[1].decode())
    samples = (sample for family in families for sample in family.samples)
    return next(
        s.value
        for s in samples
        if s.name == f"streamdehaze_{name}" and s.labels.get("camera", camera) == camera
    )


def watching(site):
    return av.open(f"{site.url}/cameras/gate/stream.ts", options={"fpsprobesize": "0"}, timeout=30)


def asking(site, route):
    line = socket.socket()
    line.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
    line.connect(("127.0.0.1", int(site.url.rpartition(":")[2])))
    line.sendall(f"GET /cameras/gate/{route} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
    return line


@pytest.mark.oldest
def test_a_site_file_records_serves_and_reports(rtsp, mjpeg, tmp_path):
    (path := tmp_path / "site.toml").write_text(
        f"""
        [record]
        folder = "recordings"
        [cameras.gate]
        source = "{rtsp.url("sound")}"
        [cameras.yard]
        source = "{mjpeg.url}"
        record = false
        """
    )
    with site_of(path) as site:
        wait_for(lambda: site.ask("/health") == (200, b"ok\n") and files(tmp_path / "recordings"))
        assert metric(site, "haze") > 0.5
        for name in "up", "frames_total", "written_bytes_total", "disk_free_bytes", "delay_seconds":
            wait_for(lambda name=name: metric(site, name) > 0)
        assert (
            metric(site, "streamed_frames_total")
            == metric(site, "written_bytes_total", "yard")
            == 0
        )
        assert site.ask("/cameras/yard/settings", b'{"strength": 0}', JSON)[0] == 200
        gate, yard = site.status()["cameras"]
        assert (gate["strength"], gate["recording"], yard["strength"]) == ("auto", "encoding", 0)
        assert site.ask("/cameras/nothing/status")[0] == 404

        mjpeg.close()
        wait_for(lambda: site.ask("/health")[0] == 503)
        assert site.ask("/health")[1].decode().startswith(f"yard: {mjpeg.url}: ")
        assert site.ask("/cameras/yard/stream.ts")[0] == 503
        mjpeg.start()
        wait_for(lambda: metric(site, "reconnects_total", "yard") == 1)
        said = b"".join(site.ask(route)[1] for route in ROUTES[:6]).decode()
        site.process.terminate()
        assert site.process.wait(30) == 0
        assert "s3cret" not in said + site.process.stderr.read()
    assert all(
        plays(path) and path.name.startswith("gate_")
        for path in files(tmp_path / "recordings", "*")
    )


def test_ffmpeg_and_gstreamer_pull_h264_and_aac_from_one_encoder(rtsp, tmp_path):
    with site_of(f"gate={rtsp.url('sound')}") as site:
        url = f"{site.url}/cameras/gate/stream.ts"
        pipeline = (
            f"souphttpsrc location={url} is-live=true ! tsdemux ! h264parse ! identity eos-after=30"
        )
        pipeline += f" ! matroskamux ! filesink location={tmp_path / 'b.mkv'}"
        with running(
            [require("gst-launch-1.0", "gstreamer1.0-tools"), "-q", *pipeline.split()]
        ) as other:
            ffmpeg("-i", url, "-t", 2, "-c", "copy", copy := tmp_path / "a.mp4")
            assert other.wait(60) == 0
        assert [streams(copy, kind)[0]["codec_name"] for kind in ("video", "audio")] == [
            "h264",
            "aac",
        ]
        assert plays(copy)
        assert frame_count(tmp_path / "b.mkv") > 20
        assert levels_apart(shown(copy)[0], shown(rtsp.clip)[0]) > 8
        wait_for(lambda: metric(site, "viewers") == 0)
        time.sleep(1)
        encoded = metric(site, "streamed_frames_total")
        assert 0 < encoded <= metric(site, "frames_total")
        time.sleep(1)
        assert metric(site, "streamed_frames_total") == encoded


def test_a_viewer_starts_at_once_and_outlasts_a_drop_out(mjpeg):
    with site_of(f"gate={mjpeg.url}") as site, watching(site) as first:
        requests = mjpeg.requests
        pictures = (frame.to_ndarray(format="rgb24") for frame in first.decode(video=0))
        next(pictures)
        newest = mjpeg.sent
        assert any(number_of(picture) >= newest for picture in pictures)
        with watching(site) as second:
            frame = next(second.decode(video=0))
        assert frame.key_frame
        assert number_of(frame.to_ndarray(format="rgb24")) >= newest
        assert mjpeg.requests == requests
        mjpeg.close()
        assert any(not picture.any() for picture in itertools.islice(pictures, 500))
        mjpeg.start()
        assert any(picture.mean() > 80 for picture in itertools.islice(pictures, 500))


def test_stalled_viewers_are_dropped_and_too_many_are_refused(mjpeg):
    with site_of(f"gate={mjpeg.url}", "--max-viewers", 3, "--crf", 1) as site, ExitStack() as stack:
        mjpeg.size = 960, 540
        for route in "stream.ts", "stream.mjpg":
            stack.enter_context(asking(site, route))
        wait_for(lambda: metric(site, "viewers") == 2)
        frames = stack.enter_context(watching(site)).decode(video=0)
        assert site.ask("/cameras/gate/stream.ts") == (
            503,
            b"This camera has its 3 viewers already.\n",
        )
        wait_for(lambda: next(frames) and metric(site, "viewers") == 1, 120)


def test_the_token_covers_every_route_and_may_be_a_password(mjpeg):
    def basic(password):
        return {
            "Authorization": "Basic " + base64.b64encode(f"anyone:{password}".encode()).decode()
        }

    assert "needs a token" in cli("serve", mjpeg.url, "--host", "0.0.0.0").stderr
    with serving(
        "serve", f"gate={mjpeg.url}", "--port", 0, env=os.environ | {"STREAMDEHAZE_TOKEN": "a:é"}
    ) as site:
        for route in ROUTES:
            assert site.ask(route)[0] == site.ask(route, headers=basic("wrong"))[0] == 401
        assert site.ask("/status", headers={"Authorization": "Basic é"})[0] == 401
        wait_for(lambda: site.ask("/health", headers=basic("a:é"))[0] == 200)
        # A browser would add a remembered password to another site's request by itself.
        assert (
            site.ask("/status", headers=basic("a:é") | {"Sec-Fetch-Site": "cross-site"})[0] == 403
        )
        ffmpeg(
            "-i",
            site.url.replace("//", "//me:a%3A%C3%A9@") + ROUTES[-1],
            "-frames:v",
            1,
            "-f",
            "null",
            "-",
        )


def test_a_failing_recording_and_a_refused_password_show_in_the_health(mjpeg, rtsp, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, resource.RLIM_INFINITY))

    cameras = f"gate={mjpeg.url}", f"locked={rtsp.url(login='admin:wrong@')}"
    with site_of(*cameras, "--folder", tmp_path, preexec_fn=limit) as site:

        def shows_both():
            status, reasons = site.ask("/health")
            expected = b"gate: recording fails", b"wrong user name or password"
            return (status, reasons.count(b"\n")) == (503, 2) and all(
                words in reasons for words in expected
            )

        wait_for(shows_both)


def test_publishing_waits_for_its_camera_and_its_server(tmp_path, kernels):
    url = f"rtsp://127.0.0.1:{free_port()}/gate"
    with closing(MjpegCamera()) as camera:
        (path := tmp_path / "site.toml").write_text(
            f'[cameras.gate]\nsource = "{camera.url}"\npublish = "{url}"'
        )
        with serving("serve", path, "--port", 0) as site:
            camera.start()
            assert any(url in line and "retrying" in line for line in site.process.stderr)
            with receiver(url, tmp_path / "a.mkv", "-frames:v", 10) as server:
                server.wait(60)
    assert frame_count(tmp_path / "a.mkv") > 5


def test_an_rtsp_port_that_is_taken_stops_it_before_any_camera_starts(mjpeg):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = cli("serve", mjpeg.url, "--port", 0, "--rtsp-port", port)
    assert result.stderr == f"error: cannot listen on 127.0.0.1:{port}: address already in use\n"
    result = cli("serve", mjpeg.url, "--port", port, "--rtsp-port", port, "--check")
    assert (result.returncode, result.stderr) == (2, "error: --rtsp-port must differ from --port\n")
    assert mjpeg.requests == 0


def test_check_validates_and_connects_to_nothing(mjpeg, tmp_path):
    (path := tmp_path / "site.toml").write_text(
        f'[record]\nfolder = "r"\n[cameras.gate]\nsource = "{mjpeg.url}"'
    )
    assert (cli("serve", path, "--check").returncode, mjpeg.requests) == (0, 0)
    path.write_text("prot = 1")
    result = cli("serve", path, "--check")
    assert (result.returncode, result.stderr) == (
        2,
        f"error: {path}: unknown key prot; did you mean port?\n",
    )


@pytest.mark.oldest
def test_mqtt_with_a_broker_that_comes_late(mjpeg):
    from paho.mqtt.client import CallbackAPIVersion, Client

    port, heard = free_port(), {}
    broker = require("mosquitto", "mosquitto"), "-p", port
    with site_of(f"gate={mjpeg.url}", "--mqtt", f"mqtt://127.0.0.1:{port}") as site:
        assert site.ask("/health")[0] == 200
        with running(broker, stderr=subprocess.DEVNULL) as process:
            listening(process)
            client = Client(CallbackAPIVersion.VERSION2)
            client.on_message = lambda _client, _data, message: heard.update(
                {message.topic: message.payload.decode()}
            )
            client.connect("127.0.0.1", port)
            client.subscribe("#")
            client.loop_start()
            states = "status", "gate/availability", "gate/haze"
            wait_for(lambda: all(f"streamdehaze/{state}" in heard for state in states))
            wait_for(lambda: sum(topic.endswith("/config") for topic in heard.copy()) == 4)
            assert float(heard["streamdehaze/gate/haze"]) > 0.5
            configs = {
                topic.split("/")[-2]: json.loads(text)
                for topic, text in heard.copy().items()
                if topic.endswith("/config")
            }
            assert configs["haze"]["state_topic"] == "streamdehaze/gate/haze"
            assert [heard[entry["topic"]] for entry in configs["haze"]["availability"]] == [
                "online"
            ] * 2
            mjpeg.close()
            wait_for(lambda: heard[configs["camera"]["state_topic"]] == "offline")
            site.process.send_signal(signal.SIGKILL)
            wait_for(lambda: heard["streamdehaze/status"] == "offline")
            client.disconnect()
            client.loop_stop()


def test_the_page_shows_every_camera_on_a_phone_and_opens_each(mjpeg, browser):
    with serving(
        "serve", f"gate={mjpeg.url}", f"yard={MjpegCamera().url}", "--port", 0, "--token", "t"
    ) as site:
        browser.set_window_size(390, 800)
        browser.get(f"{site.url}/?token=t")
        wait_for(
            lambda: browser.execute_script("return document.querySelector('img')?.naturalWidth")
        )
        gate, yard = browser.find_elements("css selector", "main a")
        assert "haze 0." in gate.text
        assert "lost" in yard.text
        assert browser.execute_script("return document.documentElement.scrollWidth <= innerWidth")
        gate.click()
        wait_for(lambda: "haze 0." in "".join(texts(browser, "#facts")))
        assert browser.title == "gate"
        browser.find_element("id", "back").click()
        wait_for(lambda: texts(browser, "#summary") == ["1 of 2 working"])
