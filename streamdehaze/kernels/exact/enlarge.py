"""Bilinear enlargement of small maps, a row at a time, inside another kernel.

Two rows of the maps are kept widened to the frame's width. Each is widened once, and every row of
the frame between them is a blend of the two.
"""

from typing import NamedTuple

import numpy as np

from streamdehaze.kernels.simd.jit import inline, subroutine
from streamdehaze.kernels.simd.lanes import LANES, Lanes, lane_numbers, load, read, store, zeros
from streamdehaze.picture import Floats


class Grid(NamedTuple):
    """Maps with one value a block of pixels, taken to lie at the block's centre."""

    maps: Floats  # (maps, rows, columns)
    cell: int  # the block's side in pixels
    rows: Floats  # scratch (2, maps, width): the even and the odd row of the maps in use


@inline
def enlarged(rows: Floats, index: int, x: int, weight: float) -> Lanes:
    """Return one map's values from `x` on, in the row that `prepare_row` gave `weight` for."""
    even = load(rows[0, index], x)
    return even + (load(rows[1, index], x) - even) * weight


@subroutine
def prepare_row(grid: Grid, row: int, is_first: bool, across: int, down: int) -> float:
    """Widen what `row` needs, and return the weight of the odd row. Call it for rows in order.

    A sample of the frame covers `across` × `down` pixels.
    """
    last = grid.maps.shape[1] - 1
    position = min(max((row + 0.5) * down / grid.cell - 0.5, 0.0), float(last))
    above = int(position)
    held = -2 if is_first else int(min(max((row - 0.5) * down / grid.cell - 0.5, 0.0), float(last)))
    for needed in range(max(above, held + 2), above + 2):
        for index in range(grid.maps.shape[0]):
            values = grid.maps[index, min(needed, last)]
            _widen(values, grid.cell / across, grid.rows[needed % 2, index])
    return position - above if above % 2 == 0 else 1 - (position - above)


@inline
def _widen(values: Floats, stretch: float, wide: Floats) -> None:
    end = len(wide) - LANES
    if stretch == 1:
        for x in range(0, min(len(values), end), LANES):
            store(wide, x, read(values, x, 1)[0])
        return
    # From one centre to the next is a ramp, whose overrun the next one overwrites.
    x, left, rate = 0, values[0], np.float32(1 / stretch)
    step = int(stretch)
    if step == stretch and step <= LANES:  # the usual case: all ramps are alike
        store(wide, 0, zeros() + values[0])
        x, ramp = step // 2, (lane_numbers() + (1 - step % 2) / 2) * rate
        for column in range(1, min(len(values), end // step + 1)):
            right = values[column]
            store(wide, x, ramp * (right - left) + left)
            x, left = x + step, right
    else:
        for column in range(len(values)):
            right, centre = values[column], (column + 0.5) * stretch - 0.5
            stop = min(int(centre + 1), end)
            while x < stop:
                store(wide, x, (lane_numbers() + (x - centre)) * ((right - left) * rate) + right)
                x += LANES
            x, left = stop, right
    for rest in range(x, end, LANES):
        store(wide, rest, zeros() + left)
