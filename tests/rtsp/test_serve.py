"""A recorder that is pointed at a real `serve` in the place of its camera."""

import itertools
import re
import signal
import subprocess
import sys
import tomllib
from contextlib import closing, contextmanager

import av
import numpy as np
import pytest

from streamdehaze.site.site import check_site
from streamdehaze.site.site_file import plan_site
from tests.clients import Server
from tests.footage import plays, shown
from tests.live.test_copy_clear import FPS, KEYFRAMES, write_weather
from tests.rtsp.client import Client
from tests.stalls import unhurried_command
from tests.support import require, running, wait_for
from tests.test_docs import blocks
from tools.cameras import RtspCamera, number_of

TOKEN = "open-sesame"
WEATHER = "ccccff" * 20  # a letter a second
# Makes the command wait for one second of clear air rather than thirty.
IMPATIENT = """
from streamdehaze.live.outputs import switch
assert switch._SETTLED
switch._SETTLED = 1
"""
SITE = """
port = 0
rtsp_port = 0
token = "{token}"
pass_clear = true
max_viewers = 1
[cameras.gate]
source = "{source}"
"""


@pytest.fixture(scope="module")
def weather_clip(camera_clip, tmp_path_factory):  # `camera_clip` skips without GStreamer's server
    return write_weather(tmp_path_factory.mktemp("weather") / "camera.mp4", WEATHER)


@contextmanager
def site(path, source, command):
    """The web's server, and the port for RTSP, once the camera's packets are being passed."""
    path.write_text(SITE.format(token=TOKEN, source=source))
    with running([*command, "serve", path], stderr=subprocess.PIPE, text=True) as process:
        said = ""
        while not ("watch at" in said and "play at" in said):
            said += next(process.stderr)
        web = Server(re.search(r"http://[\d.:]+", said)[0], process)
        wait_for(lambda: b'"passed"' in web.ask(f"/status?token={TOKEN}")[1], 200)
        yield web, int(re.search(r":(\d+)/NAME", said)[1])
        process.terminate()
        said += process.stderr.read()
        assert process.wait() == 0 and TOKEN not in said and "Traceback" not in said


def test_one_connection_has_the_cameras_packets_in_clear_air_and_ours_in_fog(
    weather_clip, tmp_path
):
    path, seconds = tmp_path / "recorder.mp4", 13
    with closing(RtspCamera(weather_clip)) as camera:
        camera.start()
        server = unhurried_command(IMPATIENT)
        with site(tmp_path / "site.toml", camera.url("sound"), server) as (_, port):
            command = [require("ffmpeg", "ffmpeg"), "-v", "error", "-rtsp_transport", "tcp"]
            command += ["-i", f"rtsp://recorder:{TOKEN}@127.0.0.1:{port}/gate"]
            command += ["-c", "copy", "-t", str(seconds), path]
            result = subprocess.run(
                command, capture_output=True, text=True, timeout=100, check=True
            )
    assert result.stderr == "" and plays(path)

    pictures, sent = shown(path), shown(weather_clip)
    numbers = list(map(number_of, pictures))
    assert len(numbers) >= (seconds - 1) * FPS
    assert numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    are_own = [np.array_equal(one, sent[n]) for one, n in zip(pictures, numbers, strict=True)]
    runs = [is_own for is_own, _ in itertools.groupby(are_own)]
    assert runs.count(True) >= 2 and runs.count(False) >= 2
    for picture, number, is_own in zip(pictures, numbers, are_own, strict=True):
        assert not (is_own and WEATHER[number // FPS] == "f")
        if number % (6 * FPS) >= 5 * FPS + KEYFRAMES:  # well into the fog
            assert picture[32:].std() > 1.05 * sent[number][32:].std()

    with av.open(path) as file:
        times = {"video": [], "audio": []}
        for frame in file.decode():
            times["audio" if isinstance(frame, av.AudioFrame) else "video"].append(frame.time)
        sound_frame = 1024 / file.streams.audio[0].rate
    assert np.diff(times["video"][1:]) == pytest.approx(
        1 / FPS, abs=0.02
    )  # ffmpeg guesses the first
    assert np.diff(times["audio"]) == pytest.approx(sound_frame, abs=0.02)
    assert times["audio"][-1] - times["audio"][0] > seconds - 2


def test_a_lost_camera_gives_black_frames_until_the_token_changes(weather_clip, tmp_path):
    path = tmp_path / "site.toml"
    with closing(RtspCamera(weather_clip)) as camera:
        camera.start()
        server = [sys.executable, "-c", f"{IMPATIENT}from streamdehaze.cli import main; main()"]
        with site(path, camera.url(), server) as (web, port):
            url = f"rtsp://recorder:{TOKEN}@127.0.0.1:{port}/gate"
            with av.open(url, options={"rtsp_transport": "tcp"}, timeout=30) as stream:
                levels = (frame.to_ndarray(format="gray").max() for frame in stream.decode())
                assert next(levels) > 100
                assert web.ask(f"/cameras/gate/stream.ts?token={TOKEN}")[0] == 503
                camera.close()
                assert any(level < 20 for level in levels)
                camera.start()
                assert any(level > 100 for level in levels)
                path.write_text(SITE.format(token="new", source=camera.url()))
                web.process.send_signal(signal.SIGHUP)
                assert sum(1 for _ in levels) < 60 * FPS
            with closing(Client(("127.0.0.1", port), password="new")) as client:
                client.play()
                assert client.pictures(1)


def test_the_manuals_site_file_is_valid(monkeypatch, tmp_path):
    for name in "GATE", "TOKEN":
        monkeypatch.setenv(name, "secret")
    [text] = blocks("docs/rtsp.md", "toml")
    plan = plan_site(tomllib.loads(text), {}, tmp_path)
    check_site(plan)
    assert plan.server["rtsp_port"] == 8554
