"""A camera's timestamps on our clock, with time simulated."""

import io
from fractions import Fraction

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamdehaze.media.reading.camera_clock import TIME_BASE, CameraClock


def retimed(stamps, arrivals, decoding=0.0, sound=()):
    """Return each packet's time and whether reading was behind, given both in seconds.

    `sound` has the indices of the packets that are not pictures. A stamp may be a pair: when the
    picture is shown, and when it is decoded.
    """
    now = 0.0

    def packets(video, audio):
        nonlocal now
        for index, (stamp, arrival) in enumerate(zip(stamps, arrivals, strict=True)):
            now = max(now, arrival)
            packet = av.Packet(b"x")
            packet.stream, packet.time_base = audio if index in sound else video, Fraction(1, 1000)
            pair = stamp if isinstance(stamp, tuple) else (stamp, stamp)
            packet.pts, packet.dts = (None if s is None else round(s * 1000) for s in pair)
            yield packet

    clock, results = CameraClock(lambda: now, trusted=True, live=True), []
    with av.open(io.BytesIO(), "w", "nut") as container:
        source = packets(container.add_stream("mjpeg"), container.add_stream("pcm_s16le"))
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


def test_a_first_picture_without_a_stamp_that_is_read_late_squeezes_no_others():
    stamps = [0, None, *STEADY[:20]]
    times, _ = retimed(stamps, [1, 1.35, *(1 + STEADY[:20])], sound=[0])
    assert np.diff(times[1:]) == pytest.approx(0.1, abs=1e-3)


@given(st.integers(1, 7), st.integers(1, 3), st.sampled_from([0.04, 0.1, 1.0]), st.booleans())
def test_the_first_pictures_with_b_frames_keep_their_times(between, depth, step, has_first):
    order = [0]
    for anchor in range(between + 1, 40, between + 1):
        order += [anchor, *range(anchor - between, anchor)]
    stamps = [
        (70 + number * step, 70 + (index - depth) * step if index > depth else None)
        for index, number in enumerate(order)
    ]
    stamps[0] = stamps[0] if has_first else (None, None)
    times, _ = retimed(stamps, np.arange(len(order)) * step)
    assert times - times[0] == pytest.approx(np.array(order) * step, abs=1e-3)


def test_pictures_that_never_have_a_stamp_are_timed_by_their_arrival():
    assert retimed([None] * 600, STEADY)[0] == pytest.approx(STEADY, abs=1e-3)


@pytest.mark.parametrize("slow_read", [1, 5, 15])
def test_a_slow_read_among_the_packets_that_probing_held_back_is_not_taken_for_drift(slow_read):
    arrivals = np.maximum(STEADY, 3)
    arrivals[slow_read] += 0.02
    times, _ = retimed(STEADY, arrivals)
    assert np.diff(times) == pytest.approx(0.1, abs=1e-3)


@pytest.mark.parametrize("speed", [0.8, 1.2])
def test_a_camera_whose_clock_is_wrong_still_plays_at_true_speed(speed):
    times, _ = retimed(STEADY * speed, STEADY)
    assert times == pytest.approx(STEADY, abs=1.2)
    assert (np.diff(times) > 0).all()


def test_a_decoder_that_cannot_keep_up_is_told_so():
    assert retimed(STEADY, STEADY, decoding=0.15)[1].any()
