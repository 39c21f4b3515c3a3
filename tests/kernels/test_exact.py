"""The published methods' kernels against a slow, obvious version."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from streamdehaze.correction import Correction
from streamdehaze.haze.methods.guided_filter import guided_maps
from streamdehaze.haze.methods.wavelet import lift, unlift
from streamdehaze.kernels.exact.box_means import box_mean
from streamdehaze.kernels.exact.extremes import maximum, minimum, weighted_minimum
from streamdehaze.kernels.exact.frame_pass import apply
from streamdehaze.kernels.exact.shrink import shrink
from streamdehaze.kernels.exact.weighted_sum import weighted_sum
from streamdehaze.kernels.nearest import nearest_valid
from streamdehaze.media.frames.arrays import array_picture
from streamdehaze.media.frames.planes import blank_like, frame_picture
from tests.noise import (
    LAYOUTS,
    any_frame,
    components,
    enlarge,
    filled,
    fills,
    normalised,
    over_windows,
    seeds,
    sides,
)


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


@given(sides, sides, seeds)
def test_weigh(height, width, seed):
    image, weights = filled((3, height, width), seed), np.float32([0.3, 0.6, 0.1])
    assert_allclose(weighted_sum(weights, image), np.tensordot(weights, image, 1), atol=1e-6)


@given(st.integers(1, 200), seeds)
def test_nearest_valid(count, seed):
    valid = filled((count % 13 + 1, count % 17 + 1), seed) > 0.8
    ys, xs = np.nonzero(valid)
    for (y, x), source in np.ndenumerate(nearest_valid(valid)):
        from_y, from_x = np.unravel_index(source, valid.shape)
        assert valid[from_y, from_x] == valid.any()
        assert abs(from_y - y) + abs(from_x - x) == min(abs(ys - y) + abs(xs - x), default=0)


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
        (-1, 1.5),
    )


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
    gains = []
    for y, x in np.ndindex(shared):
        pixel = np.stack([first[y::down, x::across], *planes[1:]])
        luma = np.tensordot(weights, pixel, 1)
        rise = (luma - np.tensordot(weights, corner, 1)) / (coding.luma @ fix.airlight)
        bounds = (
            fix.shadow_line[0] - fix.shadow_line[1] * (darkest + rise),
            np.polyval(fix.highlight_line[::-1], luma),
        )
        if picture.layout.kind == "packed":  # which is clipped instead
            bounds = bounds[1:]
        gains.append(1 / np.max([a * luma + b, *bounds], axis=0).clip(fix.t_min, 1) - 1)
        clear = pixel + (keep * pixel - veil) * gains[-1]
        first[y::down, x::across] = clear[0]
    rest = (corner + (keep * corner - veil) * np.mean(gains, 0))[1:]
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
