"""What hardware encoders are opened with. No test here needs the hardware."""

from fractions import Fraction

import pytest

from streamdehaze import OptionError
from streamdehaze.media.containers import CONTAINERS
from streamdehaze.media.writing.encoders import choose_encoder


def chosen(codec, **options):
    return choose_encoder(CONTAINERS["mp4"], {"codec": codec, **options}, live=True)


@pytest.mark.parametrize(
    ("codec", "quality", "keyframes"),
    [
        ("h264_nvenc", "cq", "forced-idr"),
        ("hevc_nvenc", "cq", "forced-idr"),
        ("h264_qsv", "global_quality", "forced_idr"),
        ("h264_amf", "qp_p", "forced_idr"),
    ],
)
def test_a_quality_and_true_keyframes(codec, quality, keyframes):
    assert (chosen(codec).options[quality], chosen(codec).options[keyframes]) == ("23", "1")
    assert chosen(codec, crf=30).options[quality] == "30"
    by_rate = chosen(codec, encoder_option={"b": "4M"}).options
    assert (by_rate["b"], quality in by_rate) == ("4M", False)


def test_a_bit_rate_for_one_that_takes_no_quality():
    picture = 1920 * 1080, Fraction(30)
    assert 5e6 < int(chosen("h264_v4l2m2m").bit_rate(*picture)["b"]) < 10e6
    assert chosen("h264_v4l2m2m", encoder_option={"b": "4M"}).bit_rate(*picture) == {}
    assert chosen("h264").bit_rate(*picture) == {}
    with pytest.raises(OptionError, match="has no crf"):
        chosen("h264_v4l2m2m", crf=20)
