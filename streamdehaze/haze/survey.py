"""What changes slowly in a scene: its airlight, its noise, and the features for the model."""

from streamdehaze.haze.cells import Cells, Triple, luma_of
from streamdehaze.kernels.grid.filters import blurred, eroded
from streamdehaze.kernels.grid.maps import Grid, Stored
from streamdehaze.kernels.simd.processor import LANES
from streamdehaze.kernels.simd.tracing import Buffer, steps, traced
from streamdehaze.kernels.simd.values import (
    INDEX,
    Number,
    blend,
    clamp,
    larger,
    ramp,
    smaller,
    square_root,
)

DIMMEST = 0.02  # the airlight divides the picture, so it is never 0
FEATURE_SIDE, FEATURE_COUNT = 48, 8  # the model sees every picture as a square of this side

_WIDE = 0.11  # of the short side, each way: wider than captions, lamps, the sun and most vehicles
_NEARLY_HAZIEST = 0.94  # of the haziest wide area's level; these areas share in the airlight
_OUTLIER_STEP = 0.15  # this much brighter than its window's darkest, a spot is a thing, not haze
_BLANK_SHARE = 0.15  # of a hazy picture is blank at least, so that its slope is noise
_MOST_NOISE = 8 / 255
_DARKEST_LEVEL = 0.06  # added to the level that features are relative to, or night is all noise


@traced
def survey(
    quarters: Buffer,
    columns: Number,
    luma_weights: Triple,
    scratch: Buffer,
    sources: Buffer,
    findings: Buffer,
) -> None:
    """Write the airlight and the noise to `findings`, and the airlight's weights to `sources`."""
    grid = Grid(scratch, columns)
    cells = Cells.of(grid, quarters, luma_weights)
    airlight = _airlight(grid, cells, grid.given(sources, 1)[0])
    for index, finding in enumerate(
        [*airlight, grid.quantile(cells.slope, _BLANK_SHARE, _MOST_NOISE)]
    ):
        findings[index] = finding


@traced
def describe(
    quarters: Buffer,
    columns: Number,
    luma_weights: Triple,
    scratch: Buffer,
    between_bars: tuple[Number, Number, Number, Number],
    airlight: Triple,
    features: Buffer,
) -> None:
    """Write the features for the model."""
    grid = Grid(scratch, columns)
    cells = Cells.of(grid, quarters, luma_weights)
    _resample(grid, _features(grid, cells, airlight, luma_weights), between_bars, features)


def _airlight(grid: Grid, cells: Cells, weights: Stored) -> Triple:
    """Return the mean colour of the palest areas that are wide, not merely white."""
    pale = (cells.luma + smaller(*cells.colour)) * 0.5
    wide = eroded(grid, pale, grid.span(_WIDE))
    top = grid.highest(wide)
    haziest = ramp(wide, _NEARLY_HAZIEST * top - 0.002, top)
    grid.write([weights], [haziest * (1.001 - ramp(pale - wide, 0, _OUTLIER_STEP))])
    total, *sums = grid.means(weights, *(weights * channel for channel in cells.colour))
    red, green, blue = (larger(channel / total, DIMMEST) for channel in sums)
    return red, green, blue


def _features(grid: Grid, cells: Cells, airlight: Triple, luma_weights: Triple) -> list[Stored]:
    """Return maps of about −1 to 1. All but the first are relative, so exposure hardly matters."""
    per_level = 1.0 / (luma_of(airlight, luma_weights) + _DARKEST_LEVEL)
    darkest = smaller(cells.darkest(airlight), 1.5)
    red, _, blue = cells.colour

    def chroma(channel: Number) -> Number:
        difference = (channel - cells.luma) * per_level
        return difference * 1.5 / (abs(difference) + 0.4)

    def roughness(step: Number) -> Number:
        return square_root(square_root(smaller(step * per_level, 1) + 0.002)) * 3.5 - 1.7

    return blurred(
        grid,
        [
            square_root(cells.luma) * 2.5 - 1.5,
            smaller(cells.luma * per_level, 2) * 2 - 1.5,
            darkest * 2 - 1.2,
            square_root(eroded(grid, darkest, 1)) * 2.5 - 1.5,
            chroma(blue),
            chroma(red),
            roughness(cells.slope),
            roughness(cells.twist),
        ],
        1,
    )


def _resample(grid: Grid, maps: list[Stored], box: tuple[Number, ...], features: Buffer) -> None:
    """Stretch a box of cells over the square of features, inside its border."""
    left, top, right, bottom = box
    lines = [grid.blank() for _ in maps]  # of each, one row is used

    def between(index: Number, first: Number, end: Number) -> tuple[Number, Number, Number]:
        at = clamp(first + (index + 0.5) * (end - first) / FEATURE_SIDE - 0.5, first, end - 1)
        before = at.to(INDEX)
        return before, smaller(before + 1, end - 1), at - before

    for y in steps(0, FEATURE_SIDE):
        above, below, down = between(y, top, bottom)
        for column in steps(0, grid.columns, LANES):
            for stored, line in zip(maps, lines, strict=True):
                upper, lower = (stored.row(row).load(column, LANES) for row in (above, below))
                line.row(0).store(column, blend(upper, lower, down))
        for x in steps(0, FEATURE_SIDE):
            before, after, across = between(x, left, right)
            for index, line in enumerate(lines):
                values = line.row(0)
                features[y + 1][x + 1][index] = blend(values[before], values[after], across)
