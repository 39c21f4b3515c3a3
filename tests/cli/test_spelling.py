"""Advice is valid where it is to be typed."""

import pytest

from streamdehaze import OptionError
from streamdehaze.media.containers import CONTAINERS
from streamdehaze.media.writing.encoders import choose_encoder
from streamdehaze.options.spelling import typed_in


@pytest.mark.parametrize(
    ("place", "advice"),
    [
        ("python", "encoder_option={'b': '4M'}"),
        ("command line", "--encoder-option b=4M"),
        ("site file", 'encoder_option = {b = "4M"}'),
    ],
)
def test_the_advice_of_a_bit_rate(place, advice):
    with typed_in(place), pytest.raises(OptionError) as refusal:
        choose_encoder(CONTAINERS["mp4"], {"codec": "h264_v4l2m2m", "crf": 20})
    assert str(refusal.value).endswith(advice)
