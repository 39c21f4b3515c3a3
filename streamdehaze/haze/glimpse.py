"""A few hundred cells of a frame: enough to tell a cut from a pan, a new light or a passer-by."""

from typing import NamedTuple

import numpy as np

from streamdehaze.kernels.grid.maps import Grid, new_maps
from streamdehaze.kernels.simd.tracing import Buffer, steps, traced
from streamdehaze.kernels.simd.values import Number, larger, smaller, where
from streamdehaze.picture import Floats

_MAPS = 4  # red, green, blue, and the steepest step in green; each is one row
_TEXTURED = 2.5 / 255  # a step by which a cell could be recognised
_UNCHANGED = 2 / 255
_FEWEST_TEXTURED = 0.06  # of the cells; fewer may be a clock or a logo, which outlast a cut
_LARGEST_CHANGE = 0.25  # that needs telling from larger ones


class Change(NamedTuple):
    """How one glimpse differs from another. Levels run from 0 to 1."""

    movement: float  # the median change
    brightening: float  # the median change of green, with its sign
    exposure: float  # the ratio of the new brightness to the old
    unexplained: float  # the median change that is left once that ratio is allowed for
    kept: float  # the share of the textured cells that did not change


class Glimpse:
    """Some cells of a thumbnail."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.saturation = 0.0  # the mean
        self._maps = new_maps(_MAPS + 1, 1, count)  # with one to work in
        self._bytes = self._maps[:_MAPS].data.cast("B")  # to copy with: NumPy gives up the GIL
        self._results = np.zeros(len(Change._fields), np.float32)

    def take(self, quarters: Floats, cells: np.ndarray) -> None:
        """Look at the cells with these flat indices."""
        _take(quarters, cells, self._maps, self._results)
        self.saturation = self._results.item(0)

    def copy(self, other: "Glimpse") -> None:
        """Become like another of the same size."""
        self._bytes[:] = other._bytes
        self.saturation = other.saturation

    def change_since(self, earlier: "Glimpse") -> Change:
        """Compare with another of the same size."""
        _compare(earlier._maps, self._maps, self.count, self._results)
        return Change(*self._results.tolist())


def _take_glimpse(quarters: Buffer, cells: Buffer, maps: Buffer, results: Buffer) -> None:
    for index in steps(0, cells.shape[0]):
        values = [quarters[layer].load(cells[index], 0) for layer in range(12)]
        for channel in range(3):
            maps[channel][0][index] = sum(values[4 * channel : 4 * channel + 4]) * 0.25
        maps[3][0][index] = larger(*values[4:8]) - smaller(*values[4:8])
    grid = Grid(maps, cells.shape[0])
    colour = grid.given(maps, 3)
    results[0] = grid.means(larger(*colour) - smaller(*colour))[0]


def _compare_glimpses(earlier: Buffer, later: Buffer, count: Number, results: Buffer) -> None:
    grid = Grid(later, count)
    *old, old_step = grid.given(earlier, _MAPS)
    *new, new_step, spare = grid.given(later, _MAPS + 1)

    def change(exposure: Number) -> Number:
        return larger(
            *(abs(after - before * exposure) for before, after in zip(old, new, strict=True))
        )

    def median(values: Number) -> Number:
        grid.write([spare], [values])  # since each step of the search reads them all
        return grid.quantile(spare, 0.5, _LARGEST_CHANGE)

    textured = where(smaller(old_step, new_step) > _TEXTURED, 1.0, 0.0)
    was, now, textured_share, kept_share = grid.means(
        old[1], new[1], textured, where(change(1) < _UNCHANGED, textured, 0)
    )
    exposure = (now + 0.001) / (was + 0.001)
    middle = _LARGEST_CHANGE / 2
    findings = Change(
        median(change(1)),
        median(new[1] - old[1] + middle) - middle,
        exposure,
        median(change(exposure)),
        kept_share / larger(textured_share, _FEWEST_TEXTURED),
    )
    for index, finding in enumerate(findings):
        results[index] = finding


_take, _compare = traced(_take_glimpse, brief=True), traced(_compare_glimpses)
