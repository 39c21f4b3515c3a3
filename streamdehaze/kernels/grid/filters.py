"""Filters on the maps of a traced kernel.

Each reaches far in few steps: a pass combines every cell with two others, across or down, and the
two lie further apart with each pass (the "à trous" scheme).
"""

from collections.abc import Callable, Sequence
from typing import Any

from streamdehaze.kernels.grid.maps import Grid, Map
from streamdehaze.kernels.simd.processor import LANES
from streamdehaze.kernels.simd.tracing import (
    Buffer,
    Variable,
    as_long_as,
    stack_buffer,
    steps,
    when,
)
from streamdehaze.kernels.simd.values import (
    FLOAT,
    INDEX,
    Number,
    blend,
    clamp,
    constants,
    larger,
    smaller,
)

_ROOT_OF_WEIGHT = 0.3**0.5  # that a neighbour of the same value has in smoothing within edges

_Three = tuple[Map, Map, Map]  # a map's values before a cell, at it, and after it
_Pass = Callable[[Sequence[_Three]], Sequence[Map]]


def eroded(grid: Grid, source: Map, radius: Number) -> Any:
    """Return the minimum within a square."""
    return _filtered(grid, [source], radius, 2, lambda taps: [smaller(*taps[0])])[0]


def dilated(grid: Grid, source: Map, radius: Number) -> Any:
    """Return the maximum within a square."""
    return _filtered(grid, [source], radius, 2, lambda taps: [larger(*taps[0])])[0]


def blurred(grid: Grid, sources: Sequence[Map], radius: Number) -> list[Any]:
    """Return means whose weights fall off like a tent's sides."""

    def means(taps: Sequence[_Three]) -> list[Map]:
        return [(before + after) * 0.25 + own * 0.5 for before, own, after in taps]

    return _filtered(grid, sources, radius, 1, means)


def smoothed_within_edges(
    grid: Grid, sources: Sequence[Map], radius: Number, edge: Number
) -> list[Any]:
    """Like `blurred`, but nothing crosses a step of `edge` or more in the first source.

    This is the edge-avoiding wavelet of Dammertz et al. (HPG 2010), with weights that reach 0.
    """
    sharpness = _ROOT_OF_WEIGHT / (edge * edge)

    def means(taps: Sequence[_Three]) -> list[Map]:
        def weight(step: Number) -> Number:
            likeness = larger(_ROOT_OF_WEIGHT - step * step * sharpness, 0)
            return likeness * likeness

        guide_before, guide, guide_after = taps[0]
        back, forth = weight(guide_before - guide), weight(guide_after - guide)
        return [own + (before - own) * back + (after - own) * forth for before, own, after in taps]

    return _filtered(grid, sources, radius, 1, means)


def stretched(grid: Grid, square: Buffer, side: int, box: tuple[Number, ...]) -> Any:
    """Return a small square of values laid bilinearly over a box of cells. Its edges go on."""
    left, top, right, bottom = box
    result = grid.blank()
    for column in steps(0, grid.columns, LANES):
        centres = column.to(FLOAT) + constants(range(LANES)) + 0.5
        across = clamp((centres - left) * side / (right - left) - 0.5, 0, side - 1)
        tents = [larger(1 - abs(across - index), 0) for index in range(side)]
        lines = stack_buffer(side + 1, LANES)
        for line in steps(0, side + 1):
            values = square[smaller(line, side - 1)]
            lines[line].store(0, sum(tent * values[index] for index, tent in enumerate(tents)))
        for row in steps(0, grid.rows):
            down = clamp((row + 0.5 - top) * side / (bottom - top) - 0.5, 0, side - 1)
            above = down.to(INDEX)
            upper, lower = (lines[line].load(0, LANES) for line in (above, above + 1))
            result.buffer[row].store(column, blend(upper, lower, down - above))
    return result


def _filtered(
    grid: Grid, sources: Sequence[Map], radius: Number, growth: int, one_pass: _Pass
) -> list[Any]:
    """Repeat passes until they reach `radius`. A step is `growth` times the reach so far, and 1."""
    results, reach = grid.store(*sources), Variable(0, INDEX)
    with as_long_as(lambda: reach.value < radius):
        step = smaller(reach.value * growth + 1, radius - reach.value)
        # The pass across runs just ahead of the pass down, so the rows between stay in the cache.
        halfway = [grid.blank(_all_ones(2 * step)) for _ in sources]
        across = one_pass([(m.across(step, -1), m, m.across(step)) for m in results])
        down = one_pass([(m.down(step, -1), m, m.down(step)) for m in halfway])
        for ahead in steps(0, grid.rows + step):
            with when(ahead < grid.rows):
                grid.write_row_across(ahead, halfway, across, step)
            with when(ahead > step - 1):
                grid.write_row(ahead - step, results, down)
        reach.value += step
    return results


def _all_ones(number: Number) -> Number:
    """Return the least of 1, 3, 7, 15 and so on that is no smaller than a 16-bit number."""
    for bits in 1, 2, 4, 8:
        number |= number >> bits
    return number
