"""Find what moves, on the grid.

A faint figure changes a pixel by less than the noise does. But over a window the noise averages
out, and the figure does not. So the thumbnail's changes are averaged through windows of three sizes
and in colour, and each is held against its own measured noise.
"""

from typing import NamedTuple

from streamdehaze.kernels.grid.filters import blurred
from streamdehaze.kernels.grid.maps import Grid, Stored
from streamdehaze.kernels.grid.thumbnail import ROWS_A_QUARTER
from streamdehaze.kernels.simd.tracing import Buffer
from streamdehaze.kernels.simd.values import (
    Number,
    clamp,
    larger,
    ramp,
    smaller,
    square_root,
    where,
)

_CHANCE, _MOTION = 2.8, 4.4  # changes, in a window's deviations, between which the past is let go
# Things move on from where they were. So beside the last frame's motion, a change counts this many
# deviations more. That keeps hold of a faint figure, while chance seldom raises an alarm elsewhere.
_ALERTNESS = 1.35
_BESIDE = 0.28  # of a cell's surroundings must have moved for all of that
_PLAIN = 2.7  # deviations, from which a square's change needs no wider window to be seen

# Of Gaussian noise's changes between `_SLIGHT` and `_FAR` deviations, this share is under `_NEAR`.
# Slighter ones are left out, since clipped areas and a codec's skipped blocks have no others.
_SLIGHT, _NEAR, _FAR, _NEAR_SHARE = 0.4, 1.0, 2.2, 0.562
_LEARNING_RATE = 1.5  # a deviation grows by this times the shortfall in that share, each frame

# A codec leaves a block alone, and then mends it in one step, which no learning foresees. So the
# windows allow for this much noise at least, where white is 1. More would fade faint figures.
_LEAST_NOISE = 2.0 / 255


class _Window(NamedTuple):
    """A kind of window, over which changes are averaged."""

    quarters: int  # that it averages, in effect
    # Its deviation is at most so many times that of white noise, since a sensor's grain is wider
    # than a pixel, and its blotches of colour wider still. More than that is motion.
    coarsest: int
    weight: float = 1.0  # of its changes


_QUARTER, _CHROMA = _Window(1, 3), _Window(4, 9)
# These weigh more, since they find the most figures for their false alarms.
_SQUARE, _NINE_CELLS = _Window(4, 3, 1.15), _Window(28, 3, 1.15)
WINDOWS = _QUARTER, _SQUARE, _NINE_CELLS, _CHROMA, _CHROMA


class Deviations(NamedTuple):
    """The standard deviation that one frame's noise gives each of `WINDOWS`."""

    of_windows: list[Number]
    learnt: Buffer  # which carries them from one frame to the next

    @classmethod
    def of(cls, learnt: Buffer, cell: Number, noise: Number, has_past: Number) -> "Deviations":
        """Return what has been learnt, as far as a pixel's `noise` makes it credible."""
        pixels = (cell >> 1) * smaller(cell >> 1, ROWS_A_QUARTER) * 1.0  # that a quarter averages
        deviations = []
        for index, window in enumerate(WINDOWS):
            white = larger(noise, _LEAST_NOISE) / square_root(pixels * window.quarters)
            deviations.append(clamp(learnt[index] * has_past, white, white * window.coarsest))
        return cls(deviations, learnt)

    @property
    def of_cell(self) -> Number:
        """That of a whole cell's luma."""
        return self.of_windows[WINDOWS.index(_SQUARE)]


def motion_of(
    grid: Grid, changes: list[Stored], scale: Number, last_motion: Stored, deviations: Deviations
) -> Number:
    """Return 1 where a cell has changed by more than chance, down to 0, and learn `deviations`.

    Args:
        changes: against the history, of each quarter's luma and then of the cell's two chromas.
        scale: the factor that leaves a change with just one frame's noise.
    """
    score = _score(grid, _means(grid, changes, deviations.of_cell), scale, deviations)
    [nearby] = blurred(grid, [last_motion], 1)
    return ramp(score + _ALERTNESS * ramp(nearby, 0, _BESIDE), _CHANCE, _MOTION)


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


def _score(grid: Grid, means: list[list[Number]], scale: Number, deviations: Deviations) -> Number:
    """Return the largest change of any window, in its deviations, and learn those anew.

    They are learnt from the small changes alone, so that traffic does not raise them.
    """
    scores, tallies = [], []
    for changes, deviation, window in zip(means, deviations.of_windows, WINDOWS, strict=True):
        factor = scale * (1.0 / deviation)
        scores.append(larger(*map(abs, changes)) * factor * window.weight)
        size = abs(changes[0]) * factor
        counts = where(size > _SLIGHT, 1.0, 0.0)
        tallies += [where(size < limit, counts, 0.0) for limit in (_NEAR, _FAR)]
    shares = grid.means(*tallies)
    for index, (near, far) in enumerate(zip(shares[::2], shares[1::2], strict=True)):
        shortfall = (_NEAR_SHARE * far - near) / (far + 1e-3)
        deviations.learnt[index] = deviations.of_windows[index] * (1 + _LEARNING_RATE * shortfall)
    return larger(*scores)
