"""Arithmetic on whole maps inside a traced kernel. It reads like NumPy, and compiles to few loops.

A map has one float for each cell of a grid. Operators on maps only build a formula. A loop is
emitted when formulas are stored or summed, and works all of them out at once, in registers.
"""

import math
import operator
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from streamdehaze.kernels.simd.fixed import as_written
from streamdehaze.kernels.simd.processor import LANES
from streamdehaze.kernels.simd.tracing import Buffer, Variable, steps
from streamdehaze.kernels.simd.values import (
    FLOAT,
    INDEX,
    Number,
    Traced,
    as_value,
    clamp,
    combine,
    constants,
    larger,
    where,
)
from streamdehaze.picture import Floats

SCRATCH_MAPS = 48  # that a kernel may hold at once

_CACHE_LINE = 16  # floats


def new_maps(count: int, rows: int, columns: int) -> Floats:
    """Return zeroed maps as (count, rows, pitch), with rows padded to whole vectors.

    There is a row's worth of memory on either side too, which `Stored.across` may read.
    """
    pitch = -(-columns // LANES) * LANES
    margin = -(-pitch // _CACHE_LINE) * _CACHE_LINE
    size = count * rows * pitch
    block = np.zeros(size + 2 * margin + _CACHE_LINE, np.float32)
    first = margin + -block.ctypes.data // block.itemsize % _CACHE_LINE
    return block[first : first + size].reshape(count, rows, pitch)


class _Place:
    """One vector's worth of cells, and what has been worked out for them."""

    def __init__(self, row: Number, column: Number, columns: Number) -> None:
        self.row, self.column = row, column  # of the first cell
        self.columns = columns  # of each cell, as floats; None where the edges do not matter
        self._known: dict[Map, Number] = {}

    def value_of(self, number: Number) -> Number:
        if isinstance(number, float | int) and number:
            # LLVM would build a constant anew for every vector, in two instructions.
            return as_written(as_value(number, FLOAT, LANES))
        if not isinstance(number, Map):
            return number
        if number not in self._known:
            self._known[number] = number.formula(self)
        return self._known[number]


class Map(Traced):
    """A formula for every cell."""

    rank = 2

    def __init__(self, formula: Callable[[_Place], Number], *, is_local: bool = False) -> None:
        self.formula = formula
        self.is_local = is_local  # whether a cell's value depends on neither its place nor others

    def carry_out(self, operation: str, operands: Sequence[Number]) -> "Map":
        """Extend the formula."""
        return Map(
            lambda place: combine(operation, *map(place.value_of, operands)),
            is_local=_are_local(operands),
        )


class Stored(Map):
    """A map in memory, so that a cell can see its neighbours. Its edges go on for ever."""

    def __init__(self, grid: "Grid", buffer: Buffer, row_mask: Number = -1) -> None:
        """With a `row_mask` such as 7, it holds only the last 8 rows that were written."""
        # Not through `self`, which would keep the map's memory from being freed at once.
        super().__init__(lambda place: buffer[place.row & row_mask].load(place.column, LANES))
        self.is_local = isinstance(row_mask, int) and row_mask == -1
        self.grid, self.buffer, self._row_mask = grid, buffer, row_mask

    def row(self, index: Number) -> Buffer:
        """Return the memory of one row."""
        line: Buffer = self.buffer[index & self._row_mask]
        return line

    def down(self, cells: Number, direction: int = 1) -> Map:
        """Return the map of what lies some cells below, or with a direction of −1, above."""

        def formula(place: _Place) -> Number:
            row = clamp(place.row + cells * direction, 0, self.grid.rows - 1)
            return self.row(row).load(place.column, LANES)

        return Map(formula)

    def across(self, cells: Number, direction: int = 1) -> Map:
        """The same to the right or the left, by no more cells than a row has."""

        def formula(place: _Place) -> Number:
            row, last = self.row(place.row), self.grid.columns - 1
            found = row.load(place.column + cells * direction, LANES)
            if place.columns is None:
                return found
            if direction < 0:
                return where(place.columns < cells, row[0], found)
            return where(place.columns > last - cells, row[last], found)

        return Map(formula)


class Grid:
    """The cells that a kernel's maps cover, and the memory for those that it stores."""

    def __init__(self, scratch: Buffer, columns: Number) -> None:
        self.rows, self.columns = scratch.shape[1], columns
        self._scratch = scratch
        self._free = list(reversed(range(SCRATCH_MAPS)))

    def given(self, maps: Buffer, count: int) -> list[Any]:
        """Return the maps in an argument that `new_maps` made."""
        return [Stored(self, maps[index]) for index in range(count)]

    def blank(self, row_mask: Number = -1) -> Stored:
        """Return a map to write to. Its memory is used again once no formula refers to it."""
        slot = self._free.pop()
        stored = Stored(self, self._scratch[slot], row_mask)
        weakref.finalize(stored, self._free.append, slot)
        return stored

    def store(self, *formulas: Number) -> list[Any]:
        """Work formulas out in one loop, and keep the results."""
        targets = [self.blank() for _ in formulas]
        self.write(targets, formulas)
        return targets

    def write(self, targets: Sequence[Stored], formulas: Sequence[Number]) -> None:
        """Like `store`, into given maps. The formulas must not look at a target's neighbours."""
        if _are_local([*targets, *formulas]):  # then all rows may count as one
            for cell in steps(0, self.rows * self._scratch.shape[2], LANES):
                _write_at(_Place(0, cell, None), targets, formulas)
            return
        for row in steps(0, self.rows):
            self.write_row(row, targets, formulas)

    def write_row(self, row: Number, targets: Sequence[Stored], formulas: Sequence[Number]) -> None:
        """Like `write`, for one row."""
        for place in self._places(row):
            _write_at(place, targets, formulas)

    def write_row_across(
        self, row: Number, targets: Sequence[Stored], formulas: Sequence[Number], reach: Number
    ) -> None:
        """Like `write_row`, but sooner, for formulas that look up to `reach` cells across.

        Only the vectors near the row's ends look out for its edges.
        """
        first = (reach + (LANES - 1)) & -LANES
        inner = larger(((self.columns - reach) & -LANES) - first, 0)
        for column in steps(first, first + inner, LANES):
            _write_at(_Place(row, column, None), targets, formulas)
        for outer in steps(0, self.columns - inner, LANES):
            column = where(outer < first, outer, outer + inner)
            _write_at(_Place(row, column, column + constants(range(LANES))), targets, formulas)

    def means(self, *formulas: Number) -> list[Number]:
        """Return each formula's mean over the grid."""
        return [
            total / (self.rows * self.columns) for total in self._fold(operator.add, 0.0, formulas)
        ]

    def highest(self, formula: Number) -> Number:
        """Return a formula's maximum over the grid."""
        return self._fold(larger, -math.inf, [formula])[0]

    def quantile(self, formula: Number, share: float, limit: float) -> Number:
        """Return the value that a share of the cells lie under, from 0 up to a limit."""
        return bisected(lambda value: self.means(where(formula < value, 1.0, 0.0))[0], share, limit)

    def span(self, share: float) -> Number:
        """Return the whole number of cells that is a share of the short side, and at least 1."""
        short_side = where(self.rows < self.columns, self.rows, self.columns)
        return larger((short_side * share + 0.5).to(INDEX), 1)

    def _fold(self, operation: Any, neutral: float, formulas: Sequence[Number]) -> list[Number]:
        totals = [Variable(neutral, FLOAT, LANES) for _ in formulas]
        for row in steps(0, self.rows):
            for place in self._places(row):
                for total, formula in zip(totals, formulas, strict=True):
                    found = where(place.columns < self.columns, place.value_of(formula), neutral)
                    total.value = operation(total.value, found)
        return [total.value.folded(operation) for total in totals]

    def _places(self, row: Number) -> Iterator[_Place]:
        columns = Variable(constants(range(LANES)), FLOAT, LANES)
        for column in steps(0, self.columns, LANES):
            yield _Place(row, column, columns.value)
            columns.value += LANES


def _are_local(numbers: Sequence[Number]) -> bool:
    return all(number.is_local for number in numbers if isinstance(number, Map))


def _write_at(place: _Place, targets: Sequence[Stored], formulas: Sequence[Number]) -> None:
    results = [as_value(place.value_of(formula), FLOAT, LANES) for formula in formulas]
    for target, result in zip(targets, results, strict=True):
        target.row(place.row).store(place.column, result)


def bisected(rising: Callable[[Number], Number], aim: Number, limit: float) -> Number:
    """Return where a rising function reaches `aim`, to within 1/2048 of the span up to `limit`."""
    guess, step = Variable(limit / 2), Variable(limit / 4)
    for _ in steps(0, 10):
        guess.value += where(rising(guess.value) < aim, step.value, -step.value)
        step.value *= 0.5
    return guess.value
