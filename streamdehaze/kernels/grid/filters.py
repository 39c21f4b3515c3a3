"""Filters on the maps of a traced kernel.

Each reaches far in few steps: a pass combines every cell with two others, across or down, and the
two lie further apart with each pass (the "à trous" scheme).
"""

from collections.abc import Callable, Sequence
from typing import Any

from streamdehaze.kernels.grid.maps import Grid, Map
from streamdehaze.kernels.simd.tracing import Variable, as_long_as
from streamdehaze.kernels.simd.values import INDEX, Number, larger, smaller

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
    sharpness = 1.0 / (edge * edge)

    def means(taps: Sequence[_Three]) -> list[Map]:
        def weight(step: Number) -> Number:
            likeness = larger(1 - step * step * sharpness, 0)
            return likeness * likeness * 0.3

        guide_before, guide, guide_after = taps[0]
        back, forth = weight(guide_before - guide), weight(guide_after - guide)
        return [own + (before - own) * back + (after - own) * forth for before, own, after in taps]

    return _filtered(grid, sources, radius, 1, means)


def _filtered(
    grid: Grid, sources: Sequence[Map], radius: Number, growth: int, one_pass: _Pass
) -> list[Any]:
    """Repeat passes until they reach `radius`. A step is `growth` times the reach so far, and 1."""
    results, halfway = grid.store(*sources), [grid.blank() for _ in sources]
    reach = Variable(0, INDEX)
    with as_long_as(lambda: reach.value < radius):
        step = smaller(reach.value * growth + 1, radius - reach.value)
        grid.write(halfway, one_pass([(m.across(step, -1), m, m.across(step)) for m in results]))
        grid.write(results, one_pass([(m.down(step, -1), m, m.down(step)) for m in halfway]))
        reach.value += step
    return results
