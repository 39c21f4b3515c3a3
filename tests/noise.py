"""Random maps and frames, and slow, obvious ways to work on them."""

import av
import numpy as np
from hypothesis import strategies as st

from streamdehaze.media.frames.planes import frame_picture
from tests.scenes import samples

sides = st.integers(1, 70)
seeds = st.integers(0, 2**31)
fills = st.sampled_from(["noise", "noise", "noise", 0.0, 1.0, 0.4])
LAYOUTS = [
    "yuv420p",
    "yuv422p",
    "yuv444p",
    "nv12",
    "yuv420p10le",
    "gray",
    "bgr24",
    "rgba",
    "rgb48le",
]


def filled(shape, seed, fill="noise"):
    values = np.random.default_rng(seed).random(shape) if fill == "noise" else np.full(shape, fill)
    return values.astype(np.float32)


def any_frame(layout, width, height, seed, fill):
    frame = av.VideoFrame(width, height, layout)
    picture = frame_picture(frame)
    for index, plane in enumerate(picture.planes):  # padding too, which must not matter
        plane[:] = filled(plane.shape, seed + index) * picture.coding.peak
    for index, plane in enumerate(samples(frame)):
        plane[:] = filled(plane.shape, seed + index, fill) * picture.coding.peak
    return frame


def components(frame):
    """Three maps of samples, chroma at its own size."""
    planes, layout = samples(frame), frame_picture(frame).layout
    if layout.kind == "packed":
        return [planes[0][:, c % layout.channels :: layout.channels] for c in range(3)]
    return planes if layout.kind == "planar" else [planes[0], planes[1][:, ::2], planes[1][:, 1::2]]


def normalised(frame):
    coding = frame_picture(frame).coding
    return [
        (c - zero) / span
        for c, zero, span in zip(components(frame), coding.zero, coding.span, strict=True)
    ]


def over_windows(values, before, after, reduce):
    result = np.empty(values.shape)
    for y, x in np.ndindex(values.shape):
        rows, columns = (
            slice(max(y - before, 0), y + after + 1),
            slice(max(x - before, 0), x + after + 1),
        )
        result[y, x] = reduce(values[rows, columns])
    return result


def enlarge(values, cell, shape, shared):
    for axis in 0, 1:
        at = (np.arange(shape[axis]) + 0.5) * shared[axis] / cell - 0.5
        values = np.apply_along_axis(
            lambda v, at=at: np.interp(at, np.arange(len(v)), v), axis, values
        )
    return values
