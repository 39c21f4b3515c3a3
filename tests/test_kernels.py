"""Each kernel against a slow, obvious version."""

import os
import platform
import re
import subprocess
import sys
from dataclasses import replace

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from streamdehaze.correction import Correction
from streamdehaze.haze.guided import guided_maps
from streamdehaze.haze.lifting import lift, unlift
from streamdehaze.kernels.apply import apply
from streamdehaze.kernels.boxes import box_mean
from streamdehaze.kernels.extremes import maximum, minimum, weighted_minimum
from streamdehaze.kernels.nearest import nearest_valid
from streamdehaze.kernels.network import mean_response
from streamdehaze.kernels.pool import pool
from streamdehaze.kernels.shrink import shrink
from streamdehaze.kernels.veil import Restraint, veil_maps
from streamdehaze.kernels.weigh import weigh
from streamdehaze.media.arrays import array_picture
from streamdehaze.media.planes import blank_like, frame_picture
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


@given(sides, sides, st.integers(0, 80), seeds, fills)
def test_box_mean(height, width, radius, seed, fill):
    values = filled((height, width), seed, fill)
    assert_allclose(
        box_mean(values, radius), over_windows(values, radius, radius, np.mean), atol=1e-5
    )


@given(sides, sides, st.integers(1, 40), seeds, fills)
def test_minimum_and_maximum(height, width, side, seed, fill):
    values = filled((height, width), seed, fill)
    image, weights = filled((3, height, width), seed, fill), np.float32([1, 2, 0.5])
    darkest = (image * weights[:, None, None]).min(0)
    assert_array_equal(weighted_minimum(image, weights, side), minimum(darkest, side))
    for kernel, reduce in (minimum, np.min), (maximum, np.max):
        assert_array_equal(
            kernel(values, side), over_windows(values, side // 2, (side - 1) // 2, reduce)
        )


@given(
    st.integers(1, 20), st.integers(1, 20), st.integers(1, 8), st.sampled_from([1e-4, 1e-2]), seeds
)
def test_guided_filter_matches_a_regression_in_each_window(height, width, radius, eps, seed):
    guide, source = filled((2, height, width), seed)
    lines = np.empty((2, height, width))
    for y, x in np.ndindex(height, width):
        window = np.s_[max(y - radius, 0) : y + radius + 1, max(x - radius, 0) : x + radius + 1]
        g, p = guide[window].ravel(), source[window].ravel()
        design = np.vstack([np.column_stack([g, np.ones_like(g)]), [(eps * len(g)) ** 0.5, 0]])
        lines[:, y, x] = np.linalg.lstsq(design, np.append(p, 0))[0]
    a, b = (over_windows(line, radius, radius, np.mean) for line in lines)
    fast_a, fast_b = guided_maps(guide, source, radius, eps)
    assert_allclose(fast_a * guide + fast_b, a * guide + b, atol=2e-4)


def test_running_sums_do_not_drift_down_a_tall_picture():
    guide, source = 0.8 + filled((2, 8000, 20), 0) / 50
    whole = guided_maps(guide, source, 30, 1e-4)[:, -10:]
    end = guided_maps(guide[-100:], source[-100:], 30, 1e-4)[:, -10:]
    assert_allclose(whole[0] * guide[-10:] + whole[1], end[0] * guide[-10:] + end[1], atol=3e-4)


@given(sides, sides, seeds)
def test_lifting_inverts_exactly(height, width, seed):
    image = np.floor(filled((3, height, width), seed) * 65536)
    approximation, details = lift(image)
    assert_array_equal(unlift(approximation, details), image)
    padded = np.pad(image, [(0, 0), (0, height % 2), (0, width % 2)], mode="edge")
    assert_array_equal(
        approximation, padded.reshape(3, -1, 2, padded.shape[2] // 2, 2).mean((2, 4))
    )


@given(sides, sides, seeds, fills)
def test_pool(height, width, seed, fill):
    image, weights = filled((3, height, width), seed, fill), np.float32([0.3, 0.6, 0.1])
    padded = np.pad(image, [(0, 0), (0, 3), (0, 3)], mode="edge")
    grey, pooled = np.tensordot(weights, padded, 1), pool(image, weights)
    assert_allclose(weigh(weights, padded), grey, atol=1e-6)
    for row, column in np.ndindex(pooled.shape[1:]):
        block = padded[:, 2 * row :, 2 * column :][:, :2, :2]
        y = grey[2 * row :, 2 * column :]
        steps = [
            *(y[:2, 1] - y[:2, 0]),
            *(y[1, :2] - y[0, :2]),
            y[1, 2] - y[1, 1],
            y[2, 1] - y[1, 1],
        ]
        expected = [*block.mean((1, 2)), *block.min((1, 2)), y[:2, :2].mean(), np.abs(steps).max()]
        assert_allclose(pooled[:, row, column], expected, atol=1e-6)


@given(st.integers(1, 200), seeds)
def test_veil(count, seed):
    smooth, slope = 0.5 + filled((3, 2, count), seed) / 4, filled((2, count), seed + 1)
    airlight, weights = np.float32([0.6, 0.65, 0.7]), np.float32([0.3, 0.6, 0.1])
    offset = smooth - airlight[:, None, None]
    keep, sky = (
        np.interp(slope, [0.2, 0.7], [0, 1]),
        np.interp(abs(offset).max(0), [0, 0.1], [1, 0]),
    )
    restored = np.interp(np.ptp(smooth, axis=0), [0.02, 0.12], [0.4, 1]) * (1 - sky**2)
    tint = offset - np.tensordot(weights, offset, 1)
    found = veil_maps(smooth, slope, airlight, weights, Restraint(0.2, 0.7, 0.1, 0.02, 0.12, 0.4))
    assert_allclose(found[0], keep, atol=1e-5)
    assert_allclose(
        found[1], airlight[:, None, None] - (1 - keep) * smooth + (1 - restored) * tint, atol=1e-5
    )


@given(st.integers(1, 200), seeds)
def test_nearest_valid(count, seed):
    valid = filled((count % 13 + 1, count % 17 + 1), seed) > 0.8
    ys, xs = np.nonzero(valid)
    for (y, x), source in np.ndenumerate(nearest_valid(valid)):
        from_y, from_x = np.unravel_index(source, valid.shape)
        assert valid[from_y, from_x] == valid.any()
        assert abs(from_y - y) + abs(from_x - x) == min(abs(ys - y) + abs(xs - x), default=0)


@given(st.integers(1, 200), seeds)
def test_network(count, seed):
    shapes = (9, count), (12, 9), (12,), (5, 12), (5,)
    inputs, w1, b1, w2, b2 = (filled(shape, seed + n) - 0.4 for n, shape in enumerate(shapes))
    expected = np.maximum(np.maximum(inputs.T @ w1.T + b1, 0) @ w2.T + b2, 0).mean(0)
    assert_allclose(mean_response(inputs, w1, b1, w2, b2), expected, atol=1e-5)


@pytest.mark.parametrize("layout", LAYOUTS)
@given(sides, sides, st.integers(1, 20), seeds, fills)
def test_shrink(layout, width, height, cell, seed, fill):
    frame = any_frame(layout, width, height, seed, fill)
    picture = frame_picture(frame)
    means = np.empty((3, -(-height // cell), -(-width // cell)))
    for index, plane in enumerate(normalised(frame)):
        shared = (picture.layout.chroma_height, picture.layout.chroma_width) if index else (1, 1)
        for place in np.ndindex(means.shape[1:]):
            spans = [
                p * cell // n + np.arange(-(-cell // n)) for p, n in zip(place, shared, strict=True)
            ]
            means[index][place] = (
                plane.take(spans[0], 0, mode="clip").take(spans[1], 1, mode="clip").mean()
            )
    expected = np.tensordot(picture.coding.to_rgb, means, 1).clip(0, 1)
    assert_allclose(shrink(picture, cell, bands=1 + seed % 3), expected, atol=1e-5)


def any_correction(width, height, cell, seed):
    shape = -(-height // cell), -(-width // cell)
    a, b, keep, *veil = filled((6, *shape), seed)
    guided, airlight = np.stack([a * 0.4 - 0.2, b]), 0.5 + filled(3, seed) / 2
    return Correction(
        airlight,
        guided,
        cell,
        keep,
        np.stack(veil),
        cell,
        0.25,
        (1.03, 0.9),
        False,
        (-1, 1.5),
        lift=0.3,
    )


def enlarge(values, cell, shape, shared):
    for axis in 0, 1:
        at = (np.arange(shape[axis]) + 0.5) * shared[axis] / cell - 0.5
        values = np.apply_along_axis(
            lambda v, at=at: np.interp(at, np.arange(len(v)), v), axis, values
        )
    return values


def obvious_apply(fix, frame):
    """Return the components after correction, as samples before rounding."""
    picture, planes = frame_picture(frame), normalised(frame)
    coding, shape = picture.coding, planes[1].shape
    down, across = shared = picture.layout.chroma_height, picture.layout.chroma_width
    veil = np.tensordot(coding.from_rgb, fix.veil, 1)
    a, b, keep, *veil = (
        enlarge(m, fix.cell, shape, shared) for m in (*fix.guided, fix.keep, *veil)
    )
    weights = coding.luma @ coding.to_rgb
    first = np.pad(planes[0], [(0, frame.height % down), (0, frame.width % across)], mode="edge")
    corner = np.stack([first[::down, ::across], *planes[1:]])
    darkest = (np.tensordot(coding.to_rgb, corner, 1) / fix.airlight[:, None, None]).min(0)
    gains, exposures = [], []
    for y, x in np.ndindex(shared):
        pixel = np.stack([first[y::down, x::across], *planes[1:]])
        luma = np.tensordot(weights, pixel, 1)
        rise = (luma - np.tensordot(weights, corner, 1)) / (coding.luma @ fix.airlight)
        bounds = (
            fix.shadow_line[0] - fix.shadow_line[1] * (darkest + rise),
            np.polyval(fix.highlight_line[::-1], luma),
        )
        gains.append(1 / np.max([a * luma + b, *bounds], axis=0).clip(fix.t_min, 1) - 1)
        clear = pixel + (keep * pixel - veil) * gains[-1]
        exposures.append(np.maximum(1 + fix.lift * (1 - np.tensordot(weights, clear, 1)), 1))
        first[y::down, x::across] = clear[0] * exposures[-1]
    rest = (corner + (keep * corner - veil) * np.mean(gains, 0))[1:] * np.mean(exposures, 0)
    results = first[: frame.height, : frame.width], *rest
    return [
        (r * s + z).clip(0, coding.peak)
        for r, s, z in zip(results, coding.span, coding.zero, strict=True)
    ]


@pytest.mark.parametrize("layout", LAYOUTS)
@given(sides, sides, st.integers(1, 40), seeds, fills)
def test_apply(layout, width, height, cell, seed, fill):
    frame = any_frame(layout, width, height, seed, fill)
    fix, result = any_correction(width, height, cell, seed), blank_like(frame)
    if layout == "gray":
        fix = replace(fix, veil=fix.veil[[0, 0, 0]])
    apply(fix, frame_picture(frame), frame_picture(result), bands=1 + seed % 3)
    slack = 0.5 + frame_picture(frame).coding.peak * 1e-4
    for actual, expected in zip(components(result), obvious_apply(fix, frame), strict=True):
        assert_allclose(actual, expected, atol=slack, rtol=0)


def test_with_plain_maps_apply_is_the_textbook_equation():
    image, t, airlight = filled((9, 21, 3), 1), filled((9, 21), 2), np.float32([0.9, 0.8, 0.7])
    ones, result = np.ones((1, 1), np.float32), np.empty_like(image)
    fix = Correction(airlight, np.stack([0 * t, t]), 1, ones, airlight[:, None, None], 99, 0.1)
    apply(fix, array_picture(image, "rgb"), array_picture(result, "rgb"))
    expected = (image - airlight) / np.maximum(t, 0.1)[..., None] + airlight
    assert_allclose(result, expected.clip(0, 1), atol=1e-5)


def test_kernels_write_nothing_past_a_row():
    for width in range(1, 40):
        memory = np.full(width * 3 + 64, 77, np.uint8)
        target, source = memory[: width * 3].reshape(1, width, 3), np.zeros((1, width, 3), np.uint8)
        apply(
            any_correction(width, 1, 4, 0),
            array_picture(source, "bgr"),
            array_picture(target, "bgr"),
        )
        assert (memory[width * 3 :] == 77).all()
        assert not target.any()


ASSEMBLY = """
import av, numpy, streamdehaze
from streamdehaze.kernels import apply, shrink
from streamdehaze.picture import Layout
for layout, frame in [
    (Layout("planar", "uint8", 1, 2, 2), av.VideoFrame(64, 64, "yuv420p")),
    (Layout("packed", "uint8", 3), numpy.zeros((64, 64, 3), "uint8")),
]:
    streamdehaze.dehaze(frame, strength=1)
    for kernel in apply._kernel(layout, False, False), shrink._averager("uint8", layout.channels):
        print(*kernel.inspect_asm().values(), "=====")
"""


def test_hot_loops_use_vector_instructions(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}  # cached code shows no assembly
    text = subprocess.check_output([sys.executable, "-c", ASSEMBLY], env=environment, text=True)
    is_x86 = platform.machine().lower() in ("x86_64", "amd64")
    yuv, yuv_shrink, packed, packed_shrink, _ = text.split("=====")
    for listing in yuv, packed:
        assert re.search(r"divps" if is_x86 else r"fdiv.*\.4s", listing)
    for listing in yuv_shrink, packed_shrink:
        assert re.search(r"cvtu?dq2ps" if is_x86 else r"ucvtf.*\.4s", listing)
