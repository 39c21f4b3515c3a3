"""Find where the scene is still, on the grid, and so how much of the past each cell may take.

A faint figure changes a pixel by less than the noise does. But over a window the noise averages
out, and the figure does not. So the thumbnail is given a history just as the pixels are, and the
two are compared through windows of three sizes and in colour, each against its own measured noise.
"""

from typing import NamedTuple

from streamdehaze.correction import GAIN_MAP, PAST_SHARE_MAP
from streamdehaze.haze.cells import Triple, luma_of
from streamdehaze.kernels.grid.filters import blurred
from streamdehaze.kernels.grid.maps import Grid, Stored
from streamdehaze.kernels.grid.thumbnail import QUARTER_MAPS, ROWS_A_QUARTER
from streamdehaze.kernels.simd.tracing import Buffer, traced
from streamdehaze.kernels.simd.values import (
    Number,
    clamp,
    larger,
    ramp,
    smaller,
    square_root,
    where,
)

MEMORY_MAPS = 8  # the history's four quarters of luma and two chromas; the last motion; a backdrop
WINDOW_KINDS, _SQUARES = 5, 1  # see `_windows`; the index of those as large as a cell

_CHANCE, _MOTION = 2.4, 3.3  # changes, in a window's deviations, between which the past is let go

# A window's deviation lies between that of white noise and so many times as much, since a sensor's
# grain is wider than a pixel and its blotches of colour wider still. More than that is motion.
_COARSEST_GRAIN, _COARSEST_BLOTCHES = 3, 9
_LEAST_DEVIATION = 0.2 / 255  # or every waver of the light would count as motion
# Of the changes that Gaussian noise keeps under `_FAR` deviations, this share is under `_NEAR`.
_NEAR, _FAR, _NEAR_SHARE = 0.7, 2.0, 0.541
_NO_CHANGE = 0.01  # deviations; a clipped or frozen area says nothing about the noise
_LEARNING_RATE = 1.5  # a deviation grows by this times the shortfall in that share, each frame

_BACKDROP_SHARE = 0.9  # of the past in the backdrop, which lags so far that a slow pan shows
_LEAST_DRIFT = 0.5 / 255  # a cell's deviation from it at least, as a codec mends its picture
_CORNER = 4.0  # deviations, by which the cells either side of one differ, both across and down
_DRIFTED = 0.1  # of that contrast, which a corner changes by in moving a fifth of a cell
_FEW_CORNERS = 0.02  # of the cells; so few may all belong to one car in blank fog
_TRAFFIC, _PAN = 0.42, 0.55  # shares of the corners that drift in a busy street, and in a pan


class Aim(NamedTuple):
    """How hard to clean. Floats outside the kernel, and traced values inside."""

    noise: Number  # a pixel's standard deviation, where white is 1
    bearable: Number  # the noise that may be left after the gain, on the same scale
    most_share: Number  # of the past in a pixel
    has_past: Number  # 1, or 0 to start afresh


class _Kind(NamedTuple):
    """The windows of one size that touch a cell."""

    changes: list[Number]  # the mean change in each
    quarters: int  # that a window averages, in effect
    coarsest: int = _COARSEST_GRAIN


@traced
def weigh_past(
    quarters: Buffer,
    columns: Number,
    cell: Number,
    luma_weights: Triple,
    aim_fields: tuple[Number, ...],
    scratch: Buffer,
    memory: Buffer,
    deviations: Buffer,
    curves: Buffer,
    panning: Buffer,
) -> None:
    """Renew the past's share in the maps of `Curves`, and say if the camera is `panning`.

    `memory` and `deviations` carry the rest from one frame to the next.
    """
    grid, aim = Grid(scratch, columns), Aim(*aim_fields)
    *history, last_motion, backdrop = grid.given(memory, MEMORY_MAPS)
    maps = grid.given(curves, PAST_SHARE_MAP + 1)
    share, gain = maps[PAST_SHARE_MAP], 1 + larger(maps[GAIN_MAP], 0)

    now = _components(grid, quarters, luma_weights)
    steps = [(new - old) * aim.has_past for new, old in zip(now, history, strict=True)]
    luma, *changes = grid.store(sum(now[:4]) * 0.25, *steps)
    motion = _motion(grid, _windows(grid, changes, deviations[_SQUARES]), cell, aim, deviations)
    drift = (luma - backdrop) * aim.has_past
    panning[0] = _panning(grid, luma, drift, deviations[_SQUARES])

    # A share s leaves (1 − s)/(1 + s) of the noise's variance.
    left = aim.bearable / (aim.noise * gain)
    needed = clamp((1 - left * left) / (1 + left * left), 0, aim.most_share)
    earned = 1 / (2 - share)  # a half, two thirds and so on, as a plain mean of frames has it
    # What moved through a cell in the last frame is still in its history.
    stillness = (1 - larger(motion, last_motion)) * (1 - panning[0]) * aim.has_past
    new_share = smaller(needed, earned) * stillness
    kept = [new - change * new_share for new, change in zip(now, changes, strict=True)]
    grid.write(
        [share, last_motion, backdrop, *history],
        [new_share, motion, luma - drift * _BACKDROP_SHARE, *kept],
    )


def _components(grid: Grid, quarters: Buffer, luma_weights: Triple) -> list[Number]:
    """Return the luma of each quarter, and the whole cell's blue and red less luma."""
    maps = grid.given(quarters, QUARTER_MAPS)
    red, green, blue = maps[:4], maps[4:8], maps[8:]
    lumas = [luma_of(colour, luma_weights) for colour in zip(red, green, blue, strict=True)]
    return [*lumas, *((sum(channel) - sum(lumas)) * 0.25 for channel in (blue, red))]


def _windows(grid: Grid, changes: list[Stored], square_deviation: Number) -> list[_Kind]:
    """Return the changes of quarters, of squares of four, of 3 × 3 cells, and of the chromas."""
    top_left, top_right, bottom_left, bottom_right, blue, red = changes
    top, bottom = top_left + top_right, bottom_left + bottom_right
    # A figure may straddle cells, so the squares also lie across their right and lower borders.
    top_across, bottom_across, top, bottom = grid.store(
        top_right + top_left.across(1), bottom_right + bottom_left.across(1), top, bottom
    )
    squares = [
        top + bottom,
        top_across + bottom_across,
        bottom + top.down(1),
        bottom_across + top_across.down(1),
    ]
    means = [square * 0.25 for square in squares]
    # The widest window is for what is too faint for the others. A plain change in one cell must
    # not pass for motion in all that lie around it.
    plain = _MOTION * larger(square_deviation, _LEAST_DEVIATION)
    return [
        _Kind([top_left, top_right, bottom_left, bottom_right], 1),
        _Kind(means, 4),
        _Kind(blurred(grid, [clamp(means[0], -plain, plain)], 1), 28),
        _Kind([blue], 4, _COARSEST_BLOTCHES),
        _Kind([red], 4, _COARSEST_BLOTCHES),
    ]


def _motion(grid: Grid, kinds: list[_Kind], cell: Number, aim: Aim, deviations: Buffer) -> Number:
    """Return 1 where some window has changed by more than chance, and renew their `deviations`.

    Those are learnt from the small changes alone, so that traffic does not raise them.
    """
    pixels = (cell >> 1) * smaller(cell >> 1, ROWS_A_QUARTER) * 1.0  # that a quarter averages
    scores, tallies = [], []
    for index, kind in enumerate(kinds):
        white = aim.noise / square_root(pixels * kind.quarters)
        learnt = clamp(deviations[index] * aim.has_past, white, white * kind.coarsest)
        deviations[index] = deviation = larger(learnt, _LEAST_DEVIATION)
        sizes = [abs(change) * (1.0 / deviation) for change in kind.changes]
        scores += sizes
        counts = where(sizes[0] > _NO_CHANGE, 1.0, 0.0)
        tallies += [where(sizes[0] < limit, counts, 0.0) for limit in (_NEAR, _FAR)]
    shares = grid.means(*tallies)
    for index, (near, far) in enumerate(zip(shares[::2], shares[1::2], strict=True)):
        deviations[index] *= 1 + _LEARNING_RATE * (_NEAR_SHARE * far - near) / (far + 1e-3)
    return ramp(larger(*scores), _CHANCE, _MOTION)


def _panning(grid: Grid, luma: Stored, drift: Number, deviation: Number) -> Number:
    """Return 1 if the camera moves, or has just cut: if most of the plain corners have drifted.

    No window could tell, where a texture is fainter than the noise. A straight edge is no witness,
    since it may slide along itself.
    """
    across, down = luma.across(1) - luma.across(1, -1), luma.down(1) - luma.down(1, -1)
    contrast = smaller(abs(across), abs(down))
    deviation = larger(deviation, _LEAST_DRIFT)
    is_corner = where(contrast > _CORNER * deviation, 1.0, 0.0)
    has_drifted = abs(drift) > larger(_CHANCE * deviation, _DRIFTED * contrast)
    corners, drifted = grid.means(is_corner, where(has_drifted, is_corner, 0.0))
    return ramp(drifted / (corners + _FEW_CORNERS), _TRAFFIC, _PAN)
