"""The arrays that the pass writes for `stream` itself, against those of FFmpeg's converter."""

import itertools

import av
import numpy as np
import pytest

from streamdehaze import Dehazer, stream
from streamdehaze.media.frames.conversion import ArrayMaker
from streamdehaze.media.frames.orientation import Orientation, display_matrix
from tests.footage import FOGGY, ffmpeg
from tests.scenes import levels_apart


def clip(folder, *options):
    ffmpeg("-i", FOGGY, "-frames:v", 2, "-s", "320x180", *options, path := folder / "a.mp4")
    return path


def converted_afterwards(path, order):
    with av.open(path) as video:
        frame = next(video.decode(video=0))
    arrays = ArrayMaker(Orientation.of_matrix(display_matrix(frame)))
    return arrays.array(Dehazer().process(frame), f"{order}24")


@pytest.mark.parametrize(
    ("order", "options"),
    [
        ("bgr", ["-colorspace", "bt709"]),
        ("rgb", ["-colorspace", "bt470bg"]),
        ("bgr", ["-pix_fmt", "yuvj420p"]),
    ],
)
def test_they_have_the_colours_of_the_dehazed_frame(tmp_path, order, options):
    path = clip(tmp_path, "-vf", "eq=saturation=3", *options)
    with stream(path, channel_order=order) as frames:
        frame = next(frames)
    assert levels_apart(frame.image, frame.original) > 5
    # FFmpeg cuts off fractions where the pass rounds them.
    assert np.abs(frame.image.astype(int) - converted_afterwards(path, order)).max() <= 4


def test_they_are_upright_and_the_callers_to_keep(tmp_path):
    turned = tmp_path / "turned.mp4"
    ffmpeg("-i", FOGGY, "-t", 0.4, "-c", "copy", "-metadata:s:v", "rotate=90", turned)
    with stream(turned) as frames:
        assert levels_apart(next(frames).image, converted_afterwards(turned, "bgr")) < 2
    with stream(FOGGY) as frames:
        images = [(frame.image, frame.image.copy()) for frame in itertools.islice(frames, 5)]
    assert all(np.array_equal(*pair) for pair in images)


def test_what_is_left_alone_matches_the_original_exactly(tmp_path):
    path = clip(tmp_path)
    with stream(path, ignore=[(0, 0, 64, 32)]) as frames:
        frame = next(frames)
    assert np.array_equal(frame.image[:30, :62], frame.original[:30, :62])
    with stream(path, strength=0) as frames:
        frame = next(frames)
    assert np.array_equal(frame.image, frame.original)
