"""Find where the scene is still, on the grid, and so how much of the past each cell may take.

A faint figure changes a pixel by less than the noise does. But over a window the noise averages
out, and the figure does not. So the thumbnail is given a history just as the pixels are, and the
two are compared through windows of three sizes and in colour, each against its own measured noise.
"""

from typing import NamedTuple

from streamdehaze.correction import ALL_MAPS, AROUND_SHARE_MAP, GAIN_MAP, PAST_SHARE_MAP
from streamdehaze.haze.cells import Triple, luma_of
from streamdehaze.haze.panning import panning_of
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

_CHANCE, _MOTION = 2.6, 4.0  # changes, in a window's deviations, between which the past is let go
# Things move on from where they were. So beside the last frame's motion, a change counts this many
# deviations more. That keeps hold of a faint figure, while chance seldom raises an alarm elsewhere.
_ALERTNESS = 1.0
_BESIDE = 0.25  # of a cell's surroundings must have moved for all of that
_PLAIN = 3.5  # deviations, from which a square's change needs no wider window to be seen
# Shares of what a cell needs of the past, between which its pixels stop taking from their
# neighbours in its place. That takes time, which is not spent on every slight doubt.
_TOO_LITTLE, _ENOUGH = 0.3, 0.6

# Of Gaussian noise's changes between `_SLIGHT` and `_FAR` deviations, this share is under `_NEAR`.
# Slighter ones are left out, since clipped areas and a codec's skipped blocks have no others.
_SLIGHT, _NEAR, _FAR, _NEAR_SHARE = 0.4, 1.0, 2.2, 0.562
# A codec leaves a block alone, and then mends it in one step, which no learning foresees. So the
# windows allow for this much noise at least, where white is 1.
_LEAST_NOISE = 2.0 / 255
_LEARNING_RATE = 1.5  # a deviation grows by this times the shortfall in that share, each frame

_BACKDROP_SHARE = 0.9  # of the past in the backdrop, which lags so far that a slow pan shows


class _Window(NamedTuple):
    """A kind of window, over which changes are averaged."""

    quarters: int  # that it averages, in effect
    # Its deviation is at most so many times that of white noise, since a sensor's grain is wider
    # than a pixel, and its blotches of colour wider still. More than that is motion.
    coarsest: int


_QUARTER, _SQUARE, _NINE_CELLS = _Window(1, 3), _Window(4, 3), _Window(28, 3)
_CHROMA = _Window(4, 9)
WINDOWS = _QUARTER, _SQUARE, _NINE_CELLS, _CHROMA, _CHROMA


class Aim(NamedTuple):
    """How hard to clean. Floats outside the kernel, and traced values inside."""

    noise: Number  # a pixel's standard deviation, where white is 1
    bearable: Number  # the noise that may be left after the gain, on the same scale
    most_share: Number  # of the past in a pixel, or of its neighbours
    trust: Number  # in the noise, from 0 to 1; the neighbours' share is scaled by it
    has_past: Number  # 1, or 0 to start afresh


@traced
def weigh_past(
    quarters: Buffer,
    columns: Number,
    cell: Number,
    luma_weights: Triple,
    aim_fields: tuple[Number, ...],
    scratch: Buffer,
    memory: Buffer,
    learnt: Buffer,
    curves: Buffer,
    panning: Buffer,
) -> None:
    """Renew the past's and the neighbours' shares in the maps of `Curves`, and `panning`.

    `memory` and the deviations `learnt` for `WINDOWS` carry the rest from one frame to the next.
    """
    grid, aim = Grid(scratch, columns), Aim(*aim_fields)
    *history, last_motion, backdrop = grid.given(memory, MEMORY_MAPS)
    maps = grid.given(curves, ALL_MAPS)
    share, gain = maps[PAST_SHARE_MAP], 1 + larger(maps[GAIN_MAP], 0)
    deviations = _deviations(learnt, cell, aim)
    cell_deviation = deviations[WINDOWS.index(_SQUARE)]

    now = _components(grid, quarters, luma_weights)
    steps = [(new - old) * aim.has_past for new, old in zip(now, history, strict=True)]
    # A change holds this frame's noise, and as much of the history's as its share has left there.
    luma, scale, *changes = grid.store(sum(now[:4]) * 0.25, 1 / square_root(2 - share), *steps)
    means = _means(grid, changes, cell_deviation)
    score = _score(grid, means, scale, deviations, learnt)
    [nearby] = blurred(grid, [last_motion], 1)
    motion = ramp(score + _ALERTNESS * ramp(nearby, 0, _BESIDE), _CHANCE, _MOTION)

    drift = (luma - backdrop) * aim.has_past
    was_panning = panning[0]  # then the last frame's pixels may not have been remembered
    panning[0] = panning_of(grid, luma, sum(changes[:4]) * 0.25, drift, cell, cell_deviation)
    steady = (1 - larger(panning[0], was_panning)) * aim.has_past

    # A share s leaves (1 − s)/(1 + s) of the noise's variance.
    left = aim.bearable / (aim.noise * gain)
    needed = clamp((1 - left * left) / (1 + left * left), 0, aim.most_share)
    earned = 1 / (2 - share)  # a half, two thirds and so on, as a plain mean of frames has it
    new_share = smaller(needed, earned) * (1 - motion) * steady
    around_share = clamp((_ENOUGH * needed - new_share) * (1 / (_ENOUGH - _TOO_LITTLE)), 0, needed)
    kept = [new - change * new_share for new, change in zip(now, changes, strict=True)]
    grid.write(
        [share, maps[AROUND_SHARE_MAP], last_motion, backdrop, *history],
        [new_share, around_share * aim.trust, motion, luma - drift * _BACKDROP_SHARE, *kept],
    )


def _deviations(learnt: Buffer, cell: Number, aim: Aim) -> list[Number]:
    """Return the standard deviation of each of `WINDOWS` in one frame."""
    pixels = (cell >> 1) * smaller(cell >> 1, ROWS_A_QUARTER) * 1.0  # that a quarter averages
    deviations = []
    for index, window in enumerate(WINDOWS):
        white = larger(aim.noise, _LEAST_NOISE) / square_root(pixels * window.quarters)
        deviations.append(clamp(learnt[index] * aim.has_past, white, white * window.coarsest))
    return deviations


def _components(grid: Grid, quarters: Buffer, luma_weights: Triple) -> list[Number]:
    """Return the luma of each quarter, and the whole cell's blue and red less luma."""
    maps = grid.given(quarters, QUARTER_MAPS)
    red, green, blue = maps[:4], maps[4:8], maps[8:]
    lumas = [luma_of(colour, luma_weights) for colour in zip(red, green, blue, strict=True)]
    return [*lumas, *((sum(channel) - sum(lumas)) * 0.25 for channel in (blue, red))]


def _means(grid: Grid, changes: list[Stored], cell_deviation: Number) -> list[list[Number]]:
    """Return, for each kind of `WINDOWS`, the mean changes in those that touch a cell."""
    top_left, top_right, bottom_left, bottom_right, blue, red = changes
    top, bottom = top_left + top_right, bottom_left + bottom_right
    # A figure may straddle cells, so the squares also lie across their right and lower borders.
    top_across, bottom_across, top, bottom = grid.store(
        top_right + top_left.across(1), bottom_right + bottom_left.across(1), top, bottom
    )
    sums = [
        top + bottom,
        top_across + bottom_across,
        bottom + top.down(1),
        bottom_across + top_across.down(1),
    ]
    squares = [total * 0.25 for total in sums]
    # The widest window is for what is too faint for the others. A plain change in one cell must
    # not pass for motion in all that lie around it.
    plain = _PLAIN * cell_deviation
    widest = blurred(grid, [clamp(squares[0], -plain, plain)], 1)
    return [[top_left, top_right, bottom_left, bottom_right], squares, widest, [blue], [red]]


def _score(
    grid: Grid, means: list[list[Number]], scale: Number, deviations: list[Number], learnt: Buffer
) -> Number:
    """Return the largest change of any window, in its deviations, and learn those anew.

    They are learnt from the small changes alone, so that traffic does not raise them.
    """
    scores, tallies = [], []
    for changes, deviation in zip(means, deviations, strict=True):
        factor = scale * (1.0 / deviation)
        scores.append(larger(*map(abs, changes)) * factor)
        size = abs(changes[0]) * factor
        counts = where(size > _SLIGHT, 1.0, 0.0)
        tallies += [where(size < limit, counts, 0.0) for limit in (_NEAR, _FAR)]
    shares = grid.means(*tallies)
    for index, (near, far) in enumerate(zip(shares[::2], shares[1::2], strict=True)):
        shortfall = (_NEAR_SHARE * far - near) / (far + 1e-3)
        learnt[index] = deviations[index] * (1 + _LEARNING_RATE * shortfall)
    return larger(*scores)
