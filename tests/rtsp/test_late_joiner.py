"""A recorder that joins a passed stream long after its last keyframe."""

import signal

import pytest

from tests.cameras import served
from tests.clients import serving
from tests.feeds import pictures_of, runs, story, write_weather
from tests.stalls import unhurried_command
from tests.support import require, running, wait_for
from tools.cameras import free_port


@pytest.mark.parametrize("transport", ["tcp", "udp"])
def test_gstreamer_records_the_burst_and_what_follows(tmp_path, transport):
    clip = write_weather(tmp_path / "a.mp4", "c" * 40, "bframes=0:keyint=120")
    port, copy = free_port(), tmp_path / "copy.mp4"
    pipeline = f"rtspsrc location=rtsp://127.0.0.1:{port}/gate protocols={transport} latency=500"
    pipeline += f" ! rtph264depay ! h264parse ! mp4mux ! filesink location={copy}"
    command = [require("gst-launch-1.0", "gstreamer1.0-tools"), "-q", "-e", *pipeline.split()]
    flags = "--port", 0, "--rtsp-port", port, "--pass-clear"
    with (
        served(clip, "-c:v", "copy", "-c:a", "aac", "-f", "mpegts") as url,
        serving("serve", f"gate={url}", *flags, command=unhurried_command()) as site,
    ):

        def frames():
            return site.status()["cameras"][0]["frames"]

        wait_for(lambda: frames() > 80 and site.status()["cameras"][0]["stream"] == "passed")
        with running(command) as recorder:
            wait_for(lambda: b'viewers{camera="gate"} 1' in site.ask("/metrics")[1])
            enough = frames() + 35
            wait_for(lambda: frames() > enough)
            assert recorder.poll() is None
            recorder.send_signal(signal.SIGINT)
            recorder.wait(30)
    numbers, kinds = story(pictures_of(copy), pictures_of(clip))
    assert numbers == list(range(numbers[0], numbers[-1] + 1)) and runs(kinds) == "p"
    assert numbers[0] % 120 == 0 and len(numbers) > 20
