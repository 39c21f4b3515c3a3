"""Cameras that misbehave in less obvious ways than by going away."""

import threading
import time
from contextlib import contextmanager

import pytest

from streamdehaze import AuthenticationError, dehaze_video, record, stream
from tests.footage import frame_count, plays, streams
from tests.support import listening, require, running, wait_for
from tools.cameras import free_port


@contextmanager
def served(clip, *arguments):
    """ffmpeg as an HTTP camera with sound, for one connection."""
    url = f"http://127.0.0.1:{free_port()}/live"
    command = [require("ffmpeg", "ffmpeg"), "-v", "quiet", "-nostdin", "-re", "-i", clip]
    command += ["-re", "-f", "lavfi", "-i", "sine=r=16000", "-max_interleave_delta", 100_000]
    with running([*command, *arguments, "-flush_packets", 1, "-listen", 1, url]) as server:
        listening(server)
        yield url


def test_pictures_that_stop_while_the_sound_goes_on(camera_clip, caplog):
    brief = "-vf", "trim=end=1", "-tune", "zerolatency", "-c:v", "libx264", "-f", "mpegts"
    with served(camera_clip, *brief) as url, stream(url, timeout=1) as frames:
        wait_for(lambda: not frames.statistics.connected, 20)
    assert "stopped sending pictures; reconnecting" in caplog.text


def test_originals_of_a_stream_that_is_joined_between_keyframes(camera_clip, tmp_path):
    with served(camera_clip, "-ss", 0.2, "-c:v", "copy", "-copyinkf", "-f", "mpegts") as url:
        [result] = record(url, tmp_path, duration=1.5, keep_original=True)
    [original] = tmp_path.glob("*.original.*")
    assert result.error is None
    assert frame_count(original) >= result.frames > 15


def test_sound_that_the_originals_cannot_hold(camera_clip, tmp_path, caplog):
    with served(camera_clip, "-c:v", "copy", "-c:a", "g722", "-f", "nut") as url:
        [result] = record(url, tmp_path, duration=1.5, keep_original=True)
    assert result.error is None
    assert "g722 sound cannot be stored" in caplog.text
    assert [len(streams(path, "audio")) for path in sorted(tmp_path.iterdir())] == [1, 0]


def restart(camera, refusal):
    camera.close()
    camera.refusal = refusal
    camera.start()


def test_a_camera_that_is_too_busy_is_tried_again(mjpeg):
    with stream(mjpeg.url) as frames:
        restart(mjpeg, 403)
        time.sleep(1)
        restart(mjpeg, None)
        wait_for(lambda: frames.statistics.reconnects)
    mjpeg.refusal = 403
    with pytest.raises(AuthenticationError, match="forbidden"):
        stream(mjpeg.url)


def test_what_was_recorded_survives_a_changed_password(mjpeg, tmp_path):
    threading.Thread(
        target=lambda: wait_for(lambda: mjpeg.sent > 15) and restart(mjpeg, 401)
    ).start()
    with pytest.raises(AuthenticationError):
        dehaze_video(mjpeg.url, tmp_path / "a.mp4")
    assert plays(tmp_path / "a.partial.mp4")
    assert frame_count(tmp_path / "a.partial.mp4") > 5
