"""The parts of the switch that need no camera: the bit rate's limit and the framing of H.264."""

from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamdehaze.live.bit_rate import BitRate
from streamdehaze.media.nal_units import AnnexB, between_start_codes, is_idr, with_start_codes
from streamdehaze.media.packets import PacketCopy
from streamdehaze.media.writing.encoders import sets_quality

SPS, PPS, DELIMITER = b"\x67old", b"\x68old", b"\x09\xf0"
RECORD = b"\1\x64\0\x1f\xfd\xe1\0\4" + SPS + b"\1\0\4" + PPS  # with lengths of two bytes
payloads = st.lists(st.integers(1, 255), min_size=1, max_size=40).map(bytes)


@given(st.integers(10, 300), st.integers(1000, 100_000), st.integers(10, 3000), st.booleans())
def test_the_limit_is_steady_within_a_gop_and_ignores_outages(gop, keyframe, other, is_lost):
    rate, true = BitRate(), 8 * (keyframe + (gop - 1) * other) / (gop / 10)
    for number in range(4 * gop):
        if is_lost and number == 2 * gop:
            rate.interrupt()
        moment, is_key = number + 6000 * (is_lost and number >= 2 * gop), number % gop == 0
        data = bytes(keyframe if is_key else other)
        rate.add(PacketCopy(data, moment, moment, 1, Fraction(1, 10), is_key))
        if number >= gop:
            assert rate.per_second == pytest.approx(true)
    assert true < rate.limit() < 1.5 * true
    assert rate.allows(rate.limit()) and not rate.allows(round(1.5 * true))


@given(st.lists(payloads, min_size=1, max_size=4), st.booleans(), st.booleans())
def test_every_keyframe_brings_the_latest_parameter_sets_once(slices, has_lengths, has_new):
    def framed(units):
        with_lengths = b"".join(len(unit).to_bytes(2) + unit for unit in units)
        return with_lengths if has_lengths else with_start_codes(units)

    header = RECORD if has_lengths else with_start_codes([SPS, PPS])
    track, new = AnnexB(header), [b"\x67new", b"\x68new"] * has_new
    idr, plain = ([kind + data for data in slices] for kind in (b"\x65", b"\x41"))
    for units in [DELIMITER, *new, *idr], idr:
        sent = track.picture(framed(units), is_keyframe=True)
        assert between_start_codes(sent) == (new or [SPS, PPS]) + idr
    assert between_start_codes(track.picture(framed(plain), is_keyframe=False)) == plain
    assert is_idr("h264", header, framed(idr)) and not is_idr("h264", header, framed(plain))


def test_which_options_set_a_quality():
    for given_option in {"b": "2M"}, {"qp": 20}, {"x264-params": "ref=1:crf=18"}:
        assert sets_quality({"encoder_option": given_option})
    assert not sets_quality({"encoder_preset": "fast", "encoder_option": {"profile": "main"}})
