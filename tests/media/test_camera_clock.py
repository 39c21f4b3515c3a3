"""A camera's timestamps on our clock, with time simulated."""

from fractions import Fraction

import av
import numpy as np
import pytest

from streamdehaze.media.reading.camera_clock import TIME_BASE, CameraClock
from tests.footage import FOGGY


def retimed(stamps, arrivals, decoding=0.0):
    """Return each packet's time and whether reading was behind, given both in seconds."""
    now = 0.0

    def packets(stream):
        nonlocal now
        for stamp, arrival in zip(stamps, arrivals, strict=True):
            now = max(now, arrival)
            packet = av.Packet(b"x")
            packet.stream, packet.time_base = stream, Fraction(1, 1000)
            packet.pts = packet.dts = None if stamp is None else round(stamp * 1000)
            yield packet

    clock, results = CameraClock(lambda: now, trusted=True, live=True), []
    with av.open(str(FOGGY)) as container:
        source = packets(container.streams.video[0])
        while packet := clock.read(source):
            results.append((float(packet.pts * TIME_BASE), clock.is_behind()))
            now += decoding
    return np.transpose(results)


STEADY = np.arange(1, 601) / 10


def test_jitter_on_the_network_does_not_reach_the_timestamps():
    times, behind = retimed(STEADY + 500, STEADY + np.random.default_rng(0).uniform(0, 0.08, 600))
    assert np.diff(times) == pytest.approx(0.1, abs=1e-3)
    assert not behind.any()


@pytest.mark.parametrize("jump", [-3600, 3600])
def test_a_missing_stamp_and_a_jump(jump):
    times, _ = retimed([None, *STEADY[1:300], *STEADY[300:] + jump], STEADY)
    assert times == pytest.approx(STEADY, abs=0.11)


@pytest.mark.parametrize("speed", [0.8, 1.2])
def test_a_camera_whose_clock_is_wrong_still_plays_at_true_speed(speed):
    times, _ = retimed(STEADY * speed, STEADY)
    assert times == pytest.approx(STEADY, abs=1.2)
    assert (np.diff(times) > 0).all()


def test_a_decoder_that_cannot_keep_up_is_told_so():
    assert retimed(STEADY, STEADY, decoding=0.15)[1].any()
