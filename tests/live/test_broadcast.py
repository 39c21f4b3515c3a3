"""`stream.ts` while its camera is silent, and while its encoder fails."""

import io
import re
import signal
import threading
import time
from contextlib import contextmanager

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamdehaze.errors import OutputError
from streamdehaze.live import cadence
from streamdehaze.live.arrivals import warm_up
from streamdehaze.live.outputs import broadcast
from streamdehaze.live.outputs.encoder_settings import EncoderSettings
from streamdehaze.live.outputs.feed_writer import TransportStream
from streamdehaze.live.outputs.stream_clock import PAUSE, StreamClock
from streamdehaze.live.outputs.switch import Switch
from streamdehaze.media.containers import CONTAINERS
from streamdehaze.media.writing.video_track import VideoTrack
from tests.cameras import connected, served
from tests.support import wait_for


class Watcher:
    """Keeps all that a viewer gets, and when."""

    def __init__(self):
        self.data, self.moments, self.viewer = b"", [], None
        self._lock = threading.Lock()

    def take(self):
        with self._lock:
            if self.viewer and (data := self.viewer.take()):
                self.data += data
                self.moments.append(time.monotonic())

    def frames(self, kind):
        try:
            with av.open(io.BytesIO(self.data), format="mpegts") as file:
                return list(file.decode(**{kind: 0}))
        except (av.FFmpegError, IndexError, EOFError):
            return []

    def shades(self):
        """A letter for each picture: b for black, r for a repeat, and n for a new one."""
        time.sleep(0.2)  # leave the processor to the stream
        letters, last = "", None
        for frame in self.frames("video"):
            luma = frame.to_ndarray()[: frame.height]
            is_repeat = last is not None and frame.time - last > 0.15
            letters += "b" if luma.max() < 24 else "r" if is_repeat else "n"
            last = frame.time
        return letters


@contextmanager
def watching(output):
    watcher = Watcher()
    with (
        output.subscribe(watcher.take) as subscription,
    ):
        watcher.viewer = TransportStream(subscription)
        watcher.take()
        yield watcher


@contextmanager
def broadcasting(url, **options):
    warm_up({})
    output = broadcast.Broadcast("gate", EncoderSettings.of(CONTAINERS["mpegts"], {}))
    with connected(url, Switch("gate", {}, [output]), **options) as camera:
        output.camera = camera
        camera.wait_for_picture()
        yield output


def test_a_stalled_camera_is_repeated_then_black_and_comes_back_on_time(rtsp, stalled):
    with broadcasting(rtsp.url("sound"), timeout=60) as output, watching(output) as watcher:
        wait_for(lambda: len(watcher.shades()) > 10)
        rtsp.process.send_signal(signal.SIGSTOP)
        wait_for(lambda: re.search("rrbbb+$", watcher.shades()))
        last_picture = watcher.frames("video")[-1]  # read first, since the stream goes on
        assert watcher.frames("audio")[-1].time > last_picture.time - 1
        with watching(output) as latecomer:
            assert wait_for(latecomer.shades)[0] == "b"
        rtsp.process.send_signal(signal.SIGCONT)
        wait_for(lambda: watcher.shades().endswith("n" * 30))
    times = [frame.time for frame in watcher.frames("video")]
    sounds = [frame.time for frame in watcher.frames("audio")]
    assert np.diff(watcher.moments).max() < 3 + stalled()
    assert np.diff(times).min() > 0 and np.diff(sounds).min() > 0
    watched = watcher.moments[-1] - watcher.moments[0]
    assert times[-1] - times[0] == pytest.approx(watched, abs=1.5 + stalled())
    assert sounds[-1] == pytest.approx(times[-1], abs=1 + stalled())


def test_sound_without_pictures_does_not_keep_the_filler_away(camera_clip):
    brief = "-vf", "trim=end=1", "-tune", "zerolatency", "-c:v", "libx264", "-f", "mpegts"
    with (
        served(camera_clip, *brief) as url,
        broadcasting(url, timeout=60) as output,
        watching(output) as watcher,
    ):
        wait_for(lambda: watcher.shades().endswith("b"))
        assert "rr" in watcher.shades()
        assert np.abs(watcher.frames("audio")[-1].to_ndarray()).max() > 0.05  # the camera's own


def test_a_slow_snapshot_camera_is_joined_at_once_and_never_black(mjpeg, monkeypatch):
    monkeypatch.setattr(cadence, "_LEAST_ALARM", 0.1)
    with broadcasting(mjpeg.url.replace("video", "snapshot.jpg"), fps=0.2) as output:
        with watching(output) as watcher:
            wait_for(lambda: output.frames)
            assert output.camera.received.count == 1
            wait_for(lambda: output.camera.received.count >= 2)
        assert "rrr" in watcher.shades()
        assert "b" not in watcher.shades()


def test_a_failed_encoder_is_a_problem_until_it_works_again(mjpeg, monkeypatch, caplog):
    trials = []

    def failing(*_):
        trials.append(None)
        raise OutputError("the card is gone")

    monkeypatch.setattr(broadcast, "_RETRY", 0.1)
    with broadcasting(mjpeg.url) as output:
        with monkeypatch.context() as patch:
            patch.setattr(VideoTrack, "encode", failing)
            with watching(output) as watcher:
                wait_for(lambda: watcher.viewer.has_ended)
            wait_for(lambda: len(trials) > 3)
            assert output.problem == "the card is gone"
        wait_for(lambda: output.problem is None)  # though nobody watches
    assert (caplog.text.count("the card is gone"), output.frames) == (1, 0)


@given(st.lists(st.tuples(st.floats(1.1, 20), st.sampled_from(["backlog", "gap", "late"]))))
def test_times_rise_and_keep_pace_however_a_camera_resumes(silences):
    clock, now, moment, times = StreamClock(50, 0, 0), 0.0, 50.0, []
    for silence, resumption in [(0, "gap"), *silences]:
        times += [clock.filler(now + passed) for passed in np.arange(PAUSE, silence, 0.25)]
        now += silence
        for _ in range(round(silence * 10) * (resumption == "backlog")):
            times.append(clock.picture(moment := moment + 0.1, now))
        moment += silence * (resumption == "gap")
        for _ in range(10):
            times.append(clock.picture(moment := moment + 0.1, now := now + 0.1))
        assert np.diff(times[-5:]) == pytest.approx([0.1] * 4)
        assert times[-1] == pytest.approx(now, abs=1.2)
    assert np.diff(times).min() > 0.001


def test_a_backlog_of_sound_does_not_run_ahead_of_the_stream():
    clock = StreamClock(50, 0, 0)
    clock.filler(10)
    assert clock.picture(50.1, 10) == pytest.approx(clock.sound(50.1, 10)) == clock.latest
    assert clock.sound(60, 10) == pytest.approx(10, abs=0.3)


def test_a_cameras_usual_pause_is_learnt_and_forgotten(monkeypatch):
    now = 0.0

    def after(pauses):
        nonlocal now
        for pause in pauses:
            now += pause
            rhythm.tick()
        return rhythm.longest_healthy

    monkeypatch.setattr(cadence, "time", type("Clock", (), {"monotonic": lambda: now}))
    rhythm = cadence.Cadence()
    assert after([0.1] * 10) == 5
    assert 10 < after(([4] + [0.01] * 40) * 3) <= 12
    assert after([0.1] * 1000) == 5
    assert after([600]) == 15
