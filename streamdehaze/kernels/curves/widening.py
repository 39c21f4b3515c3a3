"""Bilinear enlargement of the maps of `Curves`, a row at a time, inside a traced kernel.

Each row of the maps is widened once, to one value for each pair of pixels. A row of the frame gets
the widened row below it, and a share of the step from there to the one above.
"""

import numpy as np

from streamdehaze.correction import ALL_MAPS, BEND_MAPS, Bend, Curves
from streamdehaze.kernels.curves.bending import Units
from streamdehaze.kernels.grid.maps import new_maps
from streamdehaze.kernels.simd.fixed import REGISTER_WORDS, WORDS, Fixed, scaled, to_words
from streamdehaze.kernels.simd.processor import LANES
from streamdehaze.kernels.simd.tracing import Buffer, Variable, as_long_as, steps
from streamdehaze.kernels.simd.values import (
    FLOAT,
    INDEX,
    Number,
    clamp,
    interleaved,
    smaller,
    where,
)
from streamdehaze.picture import Array

_TINTS, _LEVELS = 2, 3  # the first maps are the tints, and with the offset they are levels
_NEARLY_ONE = 0.9999  # the largest factor that `scaled` takes


def new_rows(width: int, cell: int, dtype: str) -> Array:
    """Return the scratch memory for one thread: a widened row, its steps, and two to widen in."""
    pairs = (width + 4 * cell) // 2 + 4 * WORDS  # with the cells beyond its ends, and overrun
    if dtype == "uint8":
        return new_maps(4, ALL_MAPS, pairs // 2).view(np.int16)
    return new_maps(4, ALL_MAPS, pairs)


class Widened:
    """The first `count` maps at the frame's size. Call `move_to` for rows in order."""

    def __init__(
        self, curves: Curves, units: Units, rows: Buffer, width: Number, count: int
    ) -> None:
        self._curves, self._units, self._rows, self._count = curves, units, rows, count
        self._is_fixed = rows.element != FLOAT
        self._lanes = WORDS if self._is_fixed else LANES
        self._last_pair = (width >> 1) - self._lanes  # at which a vector starts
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
            self._widen(smaller(done.value, last))
        self._share_up = smaller(above + 1 - position, _NEARLY_ONE)

    def at(self, pair: Number, lanes: int) -> Bend:
        """Return the maps from a pair on. The tints are in the order of the frame's colours."""
        return Bend(*(self.map_at(index, pair, lanes) for index in range(BEND_MAPS)))

    def map_at(self, index: int, pair: Number, lanes: int) -> Number:
        """Return one of the maps from a pair on."""
        lower, step = (self._load(self._slot(pair)[index][part], 0, lanes) for part in (0, 1))
        return lower + scaled(step, self._share_up)

    def _slot(self, pair: Number) -> Buffer:
        """Return each map's lower values, and its steps up, for one of `rows.vectors_across`.

        They lie together, so that one register can point to all of them.
        """
        vector = (pair + (self._lanes - 1)) & -self._lanes
        return self._rows.part(vector * (2 * self._count), self._count, 2, self._lanes)

    def _widen(self, row: Number) -> None:
        """Make a row of the maps the lower one.

        Midpoints are put between its values, and again between those, until there is a value for
        each border between two pairs. A pair takes the mean of the two that it lies between.
        """
        lanes, columns, pairs_a_cell = self._lanes, self._curves.columns, self._curves.cell // 2
        self._copy(row, self._rows[2])
        density, latest = Variable(1, INDEX), Variable(2, INDEX)  # values a cell; where they are
        with as_long_as(lambda: density.value < pairs_a_cell):
            coarse, fine = self._rows[latest.value], self._rows[5 - latest.value]
            for x in steps(0, (columns + 1) * density.value + 1, lanes):
                for index in range(self._count):
                    both = self._load(coarse[index], x, lanes), self._midpoints(coarse[index], x)
                    fine[index].store(2 * x, interleaved([self._stored(part) for part in both]))
            density.value, latest.value = density.value * 2, 5 - latest.value
        borders = self._rows[latest.value]
        for x in steps(0, self._last_pair + lanes, lanes):
            pair = smaller(x, self._last_pair)
            for index in range(self._count):
                # The first value is that of a cell left of the frame, half a cell from its edge.
                lower = self._midpoints(borders[index], pair + (pairs_a_cell >> 1))
                slot = self._slot(pair)[index]
                upper = self._load(slot[0], 0, lanes)
                slot[0].store(0, self._stored(lower))
                slot[1].store(0, self._stored(upper - lower))

    def _copy(self, row: Number, lines: Buffer) -> None:
        """Copy a row of the maps in the frame's units, with one more cell at either end."""
        maps: Number = self._curves.maps
        columns = self._curves.columns
        for index in steps(0, self._count):
            swapped = index + self._units.red_is_first * (1 - 2 * index)
            values, line = maps[where(index < _TINTS, swapped, index)][row], lines[index]
            unit = where(index < _LEVELS, self._units.white, 1)
            for x in steps(0, columns, REGISTER_WORDS):
                levels = values.load(x, REGISTER_WORDS) * unit
                line.store(x + 1, to_words(levels) if self._is_fixed else levels)
            line[0], line[columns + 1] = line[1], line[columns]

    def _midpoints(self, line: Buffer, x: Number) -> Number:
        left, right = (self._load(line, x + side, self._lanes) for side in (0, 1))
        return left + scaled(right - left, 0.5)

    def _load(self, line: Buffer, x: Number, lanes: int) -> Number:
        return Fixed(line.load(x, lanes)) if self._is_fixed else line.load(x, lanes)

    def _stored(self, number: Number) -> Number:
        return number.words if self._is_fixed else number
