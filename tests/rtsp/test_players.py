"""Other people's clients play from the server."""

import subprocess
import sys
from itertools import pairwise

import av
import numpy as np
import pytest

from tests.rtsp.feeds import (
    FPS,
    SIZE,
    SOUND_RATE,
    LoopedFeed,
    encoded_pictures,
    is_unbroken,
    number_in,
)
from tests.support import require, running, wait_for

OPENCV = """
import sys, cv2
capture = cv2.VideoCapture(sys.argv[1])
for _ in range(20):
    sys.stdout.buffer.write(capture.read()[1][..., 1].tobytes())
"""


def copy_with_ffmpeg(url, transport, path, seconds=3):
    command = [require("ffmpeg", "ffmpeg"), "-v", "error", "-rtsp_transport", transport, "-i", url]
    command += ["-c", "copy", "-t", str(seconds), path]
    return subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)


def pictures_in(path):
    """Each one's number and time."""
    with av.open(path) as file:
        return [(number_in(f.to_ndarray(format="gray")), f.time) for f in file.decode(video=0)]


def sound_lead(path):
    """Seconds by which a tone starts before the picture that it belongs to."""
    with av.open(path) as file:
        frames = [(f.time, np.abs(f.to_ndarray()).mean() > 0.15) for f in file.decode(audio=0)]
    *_, start = (b[0] for a, b in pairwise(frames) if b[1] and not a[1])
    return min((time - start for n, time in pictures_in(path) if n % FPS == 5), key=abs)


@pytest.mark.parametrize(
    ("transport", "host"),
    [("tcp", "127.0.0.1"), ("udp", "127.0.0.1"), ("tcp", "::1"), ("udp", "::1")],
)
def test_ffmpeg_copies_picture_and_late_sound_in_step(serve, tmp_path, transport, host):
    served = serve(LoopedFeed(sound_lag=0.4, speed=2), token="p@ss:wörd", host=host)
    url, path = served.url("me:p%40ss%3Aw%C3%B6rd@"), tmp_path / "copy.mp4"
    result = copy_with_ffmpeg(url, transport, path)
    assert (result.returncode, result.stderr) == (0, "")
    numbers = [number for number, _ in pictures_in(path)]
    assert len(numbers) >= 2 * FPS and numbers[0] % FPS == 0 and is_unbroken(numbers)
    assert abs(sound_lead(path)) < 0.15  # a tone starts within two frames of sound


@pytest.mark.parametrize(
    "clips",
    [("bframes=0", "bframes=0:cabac=0:8x8dct=0:ref=1:weightp=0"), ("bframes=2:b-adapt=0",)],
    ids=["parameter sets that change", "B-frames"],
)
def test_ffmpeg_copies(serve, tmp_path, clips):
    served = serve(LoopedFeed(*map(encoded_pictures, clips), sound=False, speed=3))
    assert copy_with_ffmpeg(served.url(), "tcp", tmp_path / "copy.mp4", 4).returncode == 0
    numbers = [number for number, _ in pictures_in(tmp_path / "copy.mp4")][:-3]  # cut by `-t`
    assert len(numbers) >= 3 * FPS and is_unbroken(numbers)


def test_ffmpeg_is_told_of_a_wrong_password(serve, tmp_path):
    result = copy_with_ffmpeg(serve(token="right").url("me:wrong@"), "tcp", tmp_path / "copy.mp4")
    assert result.returncode and "401" in result.stderr


@pytest.mark.oldest
@pytest.mark.parametrize("transport", ["tcp", "udp"])
def test_pyav_decodes_both_tracks(serve, transport):
    served, numbers, rates = serve(LoopedFeed(speed=2), token="secret"), [], set()
    with av.open(
        served.url("a:secret@"), options={"rtsp_transport": transport}, timeout=30
    ) as file:
        for frame in file.decode():
            if isinstance(frame, av.AudioFrame):
                rates.add(frame.sample_rate)
            elif len(numbers) < 2 * FPS:
                numbers.append(number_in(frame.to_ndarray(format="gray")))
            else:
                break
    assert len(numbers) == 2 * FPS and is_unbroken(numbers) and rates == {SOUND_RATE}


@pytest.mark.parametrize("transport", ["tcp", "udp"])
def test_gstreamer_records_both_tracks_until_the_camera_goes(serve, tmp_path, transport):
    served, path = serve(token="secret"), tmp_path / "copy.mkv"
    pipeline = (
        f"rtspsrc name=camera location={served.url('me:secret@')} protocols={transport}"
        " buffer-mode=none"  # or it would time each track by when its packets came
        " latency=1000 camera. ! rtph264depay ! h264parse ! queue ! file."
        " camera. ! rtpmp4gdepay ! aacparse ! queue ! file."
        f" matroskamux name=file ! filesink location={path} buffer-mode=unbuffered"
    )
    command = [require("gst-launch-1.0", "gstreamer1.0-tools"), "-q", *pipeline.split()]
    with running(command) as player:
        wait_for(lambda: path.exists() and path.stat().st_size)
        enough = served.gate.feed.pictures_sent + 2 * FPS
        wait_for(lambda: served.gate.feed.pictures_sent > enough)
        served.gate.feed.end_subscriptions()
        player.wait(30)
    numbers = [number for number, _ in pictures_in(path)]
    assert len(numbers) >= FPS and is_unbroken(numbers)
    assert abs(sound_lead(path)) < 0.15


def test_opencv_captures(serve):
    url = serve(LoopedFeed(speed=2), token="secret").url("me:secret@")
    pixels = subprocess.check_output([sys.executable, "-c", OPENCV, url], timeout=60)
    numbers = [number_in(one) for one in np.frombuffer(pixels, np.uint8).reshape(-1, *SIZE[::-1])]
    assert len(numbers) == 20 and is_unbroken(numbers)
