"""The default method's kernels against slow, obvious versions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import correlate1d, map_coordinates, maximum_filter, minimum_filter
from scipy.special import expit

from streamdehaze.correction import BRIGHTEST_SHARE, MOST_GAIN, SAFE_MARGIN, STEEPEST_END, Curves
from streamdehaze.haze import reading
from streamdehaze.haze.scene import Scene, cell_for
from streamdehaze.kernels.curves.frame_pass import CurvePass, can_write_colours
from streamdehaze.kernels.grid.filters import (
    blurred,
    dilated,
    eroded,
    smoothed_within_edges,
    stretched,
)
from streamdehaze.kernels.grid.maps import SCRATCH_MAPS, Grid, new_maps
from streamdehaze.kernels.grid.thumbnail import ROWS_A_QUARTER
from streamdehaze.kernels.simd.tracing import traced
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
    seeds,
    sides,
)

EVERY_LAYOUT = [*LAYOUTS, "yuv440p", "nv24"]
widths = st.integers(1, 200)


@traced
def every_filter(maps, columns, radius, scratch, results, numbers):
    grid = Grid(scratch, columns)
    [source] = grid.given(maps, 1)
    filtered = [eroded(grid, source, radius), dilated(grid, source, radius)]
    filtered += blurred(grid, [source], radius) + smoothed_within_edges(grid, [source], radius, 0.3)
    grid.write(grid.given(results, 4), filtered)
    numbers[0], numbers[1] = grid.means(source)[0], grid.highest(source)
    numbers[2] = grid.quantile(source, 0.25, 1.0)


def filtered(values, radius):
    maps, scratch, results = (new_maps(count, *values.shape) for count in (1, SCRATCH_MAPS, 4))
    columns, numbers = values.shape[1], np.zeros(3, np.float32)
    maps[:] = scratch[:] = np.nan  # the padding must not matter
    maps[0, :, :columns] = values
    every_filter(maps, columns, radius, scratch, results, numbers)
    return *results[..., :columns], numbers


@given(sides, sides, st.integers(1, 20), seeds, fills)
def test_filters_and_statistics(rows, columns, radius, seed, fill):
    values, radius = filled((rows, columns), seed, fill), min(radius, columns)
    least, most, _, smooth, (mean, highest, quartile) = filtered(values, radius)
    assert_array_equal(least, minimum_filter(values, 2 * radius + 1, mode="nearest"))
    assert_array_equal(most, maximum_filter(values, 2 * radius + 1, mode="nearest"))
    assert ((least - 1e-6 <= smooth) & (smooth <= most + 1e-6)).all()
    assert (mean, highest) == pytest.approx((values.mean(), values.max()), abs=1e-4)
    assert np.mean(values < quartile - 1e-3) <= 0.25 <= np.mean(values < quartile + 1e-3)


def test_a_blur_is_a_tent():
    values, tent = filled((40, 50), 0), np.float32([*range(1, 9), *range(7, 0, -1)]) / 64
    expected = correlate1d(correlate1d(values, tent, 0), tent, 1)
    assert_allclose(filtered(values, 7)[2][7:-7, 7:-7], expected[7:-7, 7:-7], atol=1e-6)


def test_smoothing_stops_at_an_edge():
    step = np.where(np.arange(50) < 23, 0.1, 0.7)
    smooth = filtered(step + filled((40, 50), 0) / 10, 7)[3]
    assert_allclose(smooth[7:-7], np.tile(step + 0.05, (26, 1)), atol=0.03)


@given(st.integers(1, 5000), st.integers(1, 5000))
def test_a_grid_has_much_the_same_size_at_any_resolution(width, height):
    cell = cell_for(width, height)
    assert cell.bit_count() == 1
    assert min(width, height) / cell < 86
    assert cell == 4 or min(width, height) / cell >= 43


def obvious_quarters(frame, rows, columns, side):
    picture, means = frame_picture(frame), []
    for index, plane in enumerate(normalised(frame)):
        layout = picture.layout
        down, across = (layout.chroma_height, layout.chroma_width) if index else (1, 1)
        height, width = side // down, side // across
        ys, xs = np.arange(2 * rows * height), np.arange(2 * columns * width)
        blocks = plane.take(ys, 0, mode="clip").take(xs, 1, mode="clip")
        step = max(height // ROWS_A_QUARTER, 1)
        blocks = blocks.reshape(2 * rows, height, 2 * columns, width)[:, step // 2 :: step]
        means.append(blocks.mean((1, 3)))
    colours = np.tensordot(picture.coding.to_rgb, means, 1).clip(0, 1)
    return colours.reshape(3, rows, 2, columns, 2).transpose(0, 2, 4, 1, 3).reshape(12, rows, -1)


def check_thumbnail(frame, bands):
    picture = frame_picture(frame)
    scene = Scene(picture, (), bands)
    scene.look(picture)
    expected = obvious_quarters(frame, scene.rows, scene.columns, scene.cell // 2)
    assert_allclose(scene.quarters[..., : scene.columns], expected, atol=2e-5)


@pytest.mark.parametrize("layout", EVERY_LAYOUT)
@given(widths, sides, seeds, fills)
def test_thumbnail(layout, width, height, seed, fill):
    check_thumbnail(any_frame(layout, width, height, seed, fill), bands=1 + seed % 3)


@pytest.mark.parametrize("layout", ["yuv420p", "bgr24"])
@pytest.mark.parametrize("size", [(351, 401), (701, 690), (1400, 1381)])
def test_thumbnail_of_larger_cells(layout, size):
    check_thumbnail(any_frame(layout, *size, 0, "noise"), bands=2)


def any_curves(width, height, cell, seed):
    """Gains up to the limit, each about a level of its own, and unlike from cell to cell."""
    rows, columns = -(-height // cell), -(-width // cell)
    blue, red, pivot, gain, colour = filled((5, rows, columns), seed)
    gain = gain**2 * (MOST_GAIN + 0.7) - 0.7
    maps = new_maps(5, rows, columns) * np.nan
    maps[..., :columns] = (blue - 0.5) / 2, (red - 0.5) / 2, -pivot * gain, gain, 3 * colour
    return Curves(maps, columns, cell, 0.8)


def obvious_bend(lumas, blue, red, maps, weights, darkest_share):
    """Correct (sharers, rows, columns) lumas and their chroma, from 0 to 1."""
    blue_tint, red_tint, offset, gain, colour_gain = maps
    most = np.maximum(1 - SAFE_MARGIN - lumas.mean(0), 0) * STEEPEST_END
    blue, red = (
        chroma - np.median([chroma, tint.clip(-most, most), 0 * chroma], axis=0)
        for chroma, tint in ((blue, blue_tint), (red, red_tint))
    )
    colours = [red, -(weights[0] * red + weights[2] * blue) / weights[1], blue]
    lowest, highest = SAFE_MARGIN - np.min(colours, 0), 1 - SAFE_MARGIN - np.max(colours, 0)
    light, below, above = (np.maximum(d, 0) for d in (lumas, lumas - lowest, highest - lumas))
    lumas = lumas + np.clip(
        light * gain + offset,
        -np.minimum(below * darkest_share, above * STEEPEST_END),
        np.minimum(above * BRIGHTEST_SHARE, light * STEEPEST_END),
    )
    room = 0.75 * np.maximum(np.minimum(lumas.mean(0) - lowest, highest - lumas.mean(0)), 0)
    return lumas, *(c + np.clip(c * colour_gain, -room, room) for c in (blue, red))


def obvious_curves(curves, frame):
    """Return the components after correction, in float64, as samples before rounding."""
    picture, planes = frame_picture(frame), normalised(frame)
    coding, (height, width) = picture.coding, planes[0].shape
    down, across = picture.layout.chroma_height, picture.layout.chroma_width
    rows, columns = planes[1].shape
    maps = [
        enlarge(m[:, : curves.columns], curves.cell, (rows, -(-width // 2)), (down, 2))
        for m in curves.maps
    ]
    maps = [m.repeat(2 // across, 1)[:, :columns] for m in maps]  # a pair shares its maps
    weights = coding.luma.astype(float)
    if picture.layout.kind == "packed":
        red, _, blue = rgb = np.tensordot(coding.to_rgb, planes, 1)
        luma = np.tensordot(weights, rgb, 1)
        if picture.layout.channels == 1:  # which has no tint to lose
            red = blue = luma
        [luma], blue, red = obvious_bend(luma[None], blue - luma, red - luma, maps, weights, 0.8)
        green = -(weights[0] * red + weights[2] * blue) / weights[1]
        results = np.tensordot(coding.from_rgb, luma + np.stack([red, green, blue]), 1)
    else:
        whole = np.pad(planes[0], [(0, height % down), (0, width % across)], mode="edge")
        lumas = np.stack([whole[y::down, x::across] for y, x in np.ndindex(down, across)])
        per_u, per_v = 2 - 2 * weights[2], 2 - 2 * weights[0]
        lumas, blue, red = obvious_bend(
            lumas, planes[1] * per_u, planes[2] * per_v, maps, weights, 0.8
        )
        for luma, (y, x) in zip(lumas, np.ndindex(down, across), strict=True):
            whole[y::down, x::across] = luma
        results = whole[:height, :width], blue / per_u, red / per_v
    scales = zip(results, coding.span, coding.zero, strict=True)
    return [(result * span + zero).clip(0, coding.peak) for result, span, zero in scales]


@pytest.mark.parametrize("layout", EVERY_LAYOUT)
@given(widths, sides, st.sampled_from([4, 8, 16, 32, 64]), seeds, fills)
def test_curves_stay_within_two_levels_of_exact_arithmetic(layout, width, height, cell, seed, fill):
    frame = any_frame(layout, width, height, seed, fill)
    curves, source, result = (
        any_curves(width, height, cell, seed),
        frame_picture(frame),
        blank_like(frame),
    )
    CurvePass(source, cell, bands=1 + seed % 3).apply(curves, source, frame_picture(result))
    slack = 2 if source.layout.dtype == "uint8" else 0.5 + source.coding.peak * 1e-3
    for actual, expected in zip(components(result), obvious_curves(curves, frame), strict=True):
        # The last pixel of an odd row may take the maps of the pair before it.
        even = np.s_[:, : width - width % 2]
        assert_allclose(actual[even], expected[even], atol=slack, rtol=0)


@pytest.mark.parametrize("layout", EVERY_LAYOUT)
@given(widths, sides, seeds)
def test_curves_of_zeros_copy_every_pixel(layout, width, height, seed):
    frame = any_frame(layout, width, height, seed, "noise")
    curves, source, result = (
        any_curves(width, height, 4, seed),
        frame_picture(frame),
        blank_like(frame),
    )
    curves.maps[:] = 0
    CurvePass(source, 4, bands=1).apply(curves, source, frame_picture(result))
    for after, before in zip(components(result), components(frame), strict=True):
        assert_array_equal(after, before)


@pytest.mark.parametrize(
    ("layout", "order"),
    [("yuv420p", "bgr"), ("yuvj420p", "rgb"), ("nv12", "bgr"), ("yuv422p", "bgr")],
)
@given(st.integers(1, 100), sides, seeds, fills)
def test_curves_write_the_colours_of_the_yuv_that_they_would(
    layout, order, pairs, height, seed, fill
):
    frame = any_frame(layout, 2 * pairs, height, seed, fill)
    curves, source = any_curves(2 * pairs, height, 8, seed), frame_picture(frame)
    result, image = blank_like(frame), np.zeros((height, 2 * pairs, 3), np.uint8)
    assert can_write_colours(source)
    for target in frame_picture(result), array_picture(image, order):
        CurvePass(source, 8, bands=1 + seed % 3).apply(curves, source, target)
    luma, *chroma = normalised(result)
    chroma = [c.repeat(source.layout.chroma_height, 0)[:height].repeat(2, 1) for c in chroma]
    rgb = np.dstack([luma, *chroma]) @ source.coding.to_rgb.T
    expected = 255 * rgb.clip(0, 1)[..., ["rgb".index(colour) for colour in order]]
    assert_allclose(image, expected, atol=2.5, rtol=0)  # YUV's rounding is worth 1.7 levels of blue


def test_curves_write_nothing_past_a_row():
    for width in range(1, 140):
        memory = np.full(width * 3 + 400, 77, np.uint8)
        target = array_picture(memory[200:-200].reshape(1, width, 3), "bgr")
        source = array_picture(np.zeros((1, width, 3), np.uint8), "bgr")
        CurvePass(source, 4, bands=1).apply(any_curves(width, 1, 4, 0), source, target)
        assert_array_equal(memory, np.pad(np.zeros(width * 3), 200, constant_values=77))


def test_the_network():
    model = reading.Model()
    model.features[1:-1, 1:-1] = filled(model.features[1:-1, 1:-1].shape, 0) / 2 - 0.4
    *filters, hidden, verdict, gauge, veil = (
        layer.astype(float) for layer in np.load(reading.WEIGHTS_FILE).values()
    )
    image, units = model.features, []
    for weights, (_, stride) in zip(filters, reading.CONVOLUTIONS, strict=True):
        windows = np.lib.stride_tricks.sliding_window_view(image, (3, 3, image.shape[2]))
        windows = windows[::stride, ::stride]
        image = np.maximum(windows.reshape(*windows.shape[:2], -1) @ weights[:-1] + weights[-1], 0)
        units += [*image.mean((0, 1)), *image.max((0, 1))]
        image = np.pad(image, [(1, 1), (1, 1), (0, 0)])

    def dense(inputs, weights):
        return inputs @ weights[:-1] + weights[-1]

    units = dense(units, hidden).clip(0)
    places = np.dstack([np.broadcast_to(units, (6, 6, len(units))), image[1:-1, 1:-1]])
    blocks = expit(dense(dense(places, gauge).clip(0), veil))
    found, found_gauge = model.read()
    scores = dense(units, verdict)[: len(found)]
    scores[0] -= reading.NIGHT_CAUTION * found.glow
    assert_allclose(found, expit(scores), atol=1e-4)
    for index, (down, across) in enumerate(np.ndindex(2, 2)):
        assert_allclose(found_gauge[down::2, across::2], blocks[..., index], atol=1e-4)
    assert reading.WEIGHTS_FILE.stat().st_size < 600_000


@traced
def stretch(square, columns, box, scratch, result):
    grid = Grid(scratch, columns)
    grid.write(grid.given(result, 1), [stretched(grid, square, 12, box)])


@pytest.mark.parametrize("box", [(0, 0, 37, 21), (5, 3, 30, 20), (9, 4, 10, 5)])
def test_a_square_is_stretched_over_a_box(box):
    square, result = filled((12, 12), 0).astype(np.float32), new_maps(1, 21, 37)
    stretch(square, 37, box, new_maps(SCRATCH_MAPS, 21, 37), result)
    left, top, right, bottom = box
    rows, columns = np.indices((21, 37)) + 0.5
    at = (rows - top) * 12 / (bottom - top) - 0.5, (columns - left) * 12 / (right - left) - 0.5
    assert_allclose(
        result[0, :, :37], map_coordinates(square, at, order=1, mode="nearest"), atol=1e-4
    )
