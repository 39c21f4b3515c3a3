"""Bilinear enlargement of the maps of `Curves`, a row at a time, inside a traced kernel.

Two rows of the maps are kept widened to one value for each pair of pixels. Each is widened once,
and every row of the frame between them is a blend of the two.
"""

import numpy as np

from streamdehaze.correction import Bend, Curves
from streamdehaze.kernels.curves.bending import Units
from streamdehaze.kernels.grid.maps import new_maps
from streamdehaze.kernels.simd.fixed import WORDS, Fixed, scaled, to_words
from streamdehaze.kernels.simd.processor import LANES
from streamdehaze.kernels.simd.tracing import Buffer, Variable, as_long_as, steps
from streamdehaze.kernels.simd.values import (
    FLOAT,
    INDEX,
    Number,
    as_value,
    clamp,
    constants,
    smaller,
    where,
)
from streamdehaze.picture import Array

_MAPS = len(Bend._fields)
_TINTS, _LEVELS = 2, 3  # the first maps are the tints, and with the offset they are levels
_RAMP = 16  # lanes
_NEARLY_ONE = 0.9999  # the largest factor that `scaled` takes


def new_rows(width: int, cell: int, dtype: str) -> Array:
    """Return the scratch memory for one thread: two widened rows, and a third to stage them in."""
    rows = new_maps(3, _MAPS, (width + 3 * cell) // 2 + 2 * WORDS)
    return rows.view(np.int16) if dtype == "uint8" else rows


class Widened:
    """The maps at the frame's size. Call `move_to` for rows in order."""

    def __init__(self, curves: Curves, units: Units, rows: Buffer) -> None:
        self._curves, self._units, self._rows = curves, units, rows
        self._stretch: Number = curves.cell // 2
        self._last_widened = Variable(-1, INDEX)

    def move_to(self, y: Number) -> None:
        """Prepare for a row whose centre lies `y` pixels below the frame's top edge."""
        maps: Number = self._curves.maps
        last, done = maps.shape[1] - 1, self._last_widened
        position = clamp(y / self._curves.cell - 0.5, 0, last)
        above = position.to(INDEX)
        done.value = clamp(done.value, above - 1, above + 1)
        with as_long_as(lambda: done.value < above + 1):
            done.value += 1
            for index in steps(0, _MAPS):
                swapped = index + self._units.red_is_first * (1 - 2 * index)
                values = maps[where(index < _TINTS, swapped, index)][smaller(done.value, last)]
                unit = where(index < _LEVELS, self._units.white, 1)
                self._widen(values, unit, self._rows[done.value & 1][index])
        self._upper, self._lower = self._rows[above & 1], self._rows[(above + 1) & 1]
        self._weight = smaller(position - above, _NEARLY_ONE)

    def at(self, pair: Number, lanes: int) -> Bend:
        """Return the maps from a pair on. The tints are in the order of the frame's colours."""

        def blended(index: int) -> Number:
            upper, lower = (
                self._number(row[index].load(pair + self._stretch, lanes))
                for row in (self._upper, self._lower)
            )
            return upper + scaled(lower - upper, self._weight)

        return Bend(*map(blended, range(_MAPS)))

    def _widen(self, values: Buffer, unit: Number, wide: Buffer) -> None:
        """Write ramps from each cell's centre to the next. The frame starts a cell into `wide`."""
        columns, stretch, is_fixed = self._curves.columns, self._stretch, wide.element != FLOAT
        staged = self._rows[2].part(LANES, columns)
        for x in steps(0, columns, LANES):
            levels = values.load(x, LANES) * unit
            staged.store(x, to_words(levels) if is_fixed else levels)
        staged[-1], staged[columns] = staged[0], staged[columns - 1]
        for part in steps(0, stretch, _RAMP):
            shares = smaller((constants(range(_RAMP)) + part + 0.5) / stretch, _NEARLY_ONE)
            for column in steps(0, columns + 1):  # each overwrites the overrun of the one before
                left, right = (
                    self._number(as_value(staged[column + side], wide.element, _RAMP))
                    for side in (-1, 0)
                )
                ramp = left + scaled(right - left, shares)
                wide.store(
                    column * stretch + (stretch >> 1) + part, ramp.words if is_fixed else ramp
                )

    def _number(self, stored: Number) -> Number:
        return stored if self._rows.element == FLOAT else Fixed(stored)
