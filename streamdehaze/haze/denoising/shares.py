"""Decide how much each cell's pixels take of their past, and of their neighbours.

The thumbnail is given a history just as the pixels are. What has changed against it has moved.
"""

from typing import NamedTuple

from streamdehaze.correction import ALL_MAPS, AROUND_SHARE_MAP, GAIN_MAP, PAST_SHARE_MAP
from streamdehaze.haze.cells import Triple, luma_of
from streamdehaze.haze.denoising.motion import Deviations, motion_of
from streamdehaze.haze.denoising.panning import camera_motion
from streamdehaze.kernels.grid.maps import Grid
from streamdehaze.kernels.grid.thumbnail import QUARTER_MAPS
from streamdehaze.kernels.simd.tracing import Buffer, traced
from streamdehaze.kernels.simd.values import Number, blend, clamp, larger, smaller, square_root

# The history's four quarters of luma and two chromas; its variance; the last motion; a backdrop.
MEMORY_MAPS = 9

# Shares of what a cell needs of the past, between which its pixels stop taking from their
# neighbours in its place. That takes time, which is not spent on every slight doubt.
_TOO_LITTLE, _ENOUGH = 0.5, 0.8
# Times the noise, that the blur of a creeping view counts for at most. Pixels on a steeper slope
# differ from their past so plainly that they guard themselves.
_MOST_BLUR = 0.5
_BACKDROP_SHARE = 0.9  # of the past in the backdrop, which lags so far that a slow pan shows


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
    panning: Buffer,
    curves: Buffer,
    removed: Buffer,
) -> None:
    """Renew the two shares in the maps of `Curves`, for the gain that the last frame had there.

    `removed` gets what cleaning will take off each cell's mean luma. `memory`, the deviations
    `learnt` and `panning` carry the rest from one frame to the next.
    """
    grid, aim = Grid(scratch, columns), Aim(*aim_fields)
    *history, last_variance, last_motion, backdrop = grid.given(memory, MEMORY_MAPS)
    maps = grid.given(curves, ALL_MAPS)
    deviations = Deviations.of(learnt, cell, aim.noise, aim.has_past)

    now = _components(grid, quarters, luma_weights)
    steps = [(new - old) * aim.has_past for new, old in zip(now, history, strict=True)]
    # A change holds this frame's noise and the history's, whose variance is a share of a frame's.
    variance = blend(1, last_variance, aim.has_past)
    luma, scale, *changes = grid.store(sum(now[:4]) * 0.25, 1 / square_root(1 + variance), *steps)
    motion = motion_of(grid, changes, scale, last_motion, deviations)

    change, drift = sum(changes[:4]) * 0.25, (luma - backdrop) * aim.has_past
    was_panning = panning[0]  # then the last frame's pixels may not have been remembered
    panning[0], blur = camera_motion(grid, luma, change, drift, cell, deviations.of_cell)
    steady = (1 - larger(panning[0], was_panning)) * aim.has_past

    # In the long run, a share s leaves (1 − s)/(1 + s) of the noise's variance.
    left = aim.bearable / (aim.noise * (1 + larger(maps[GAIN_MAP], 0)))
    needed = clamp((1 - left * left) / (1 + left * left), 0, aim.most_share)
    # As in a Kalman filter, the past earns its share by how much less error it has than the frame.
    blur = smaller(blur * (1.0 / aim.noise), _MOST_BLUR)
    earned = 1 / (1 + variance + blur * blur)
    share = smaller(needed, earned) * (1 - motion) * steady
    around_share = clamp((_ENOUGH * needed - share) * (1 / (_ENOUGH - _TOO_LITTLE)), 0, needed)

    renewed = [
        (maps[PAST_SHARE_MAP], share),
        (maps[AROUND_SHARE_MAP], around_share * aim.trust),
        (grid.given(removed, 1)[0], change * share),
        (last_variance, share * share * variance + (1 - share) * (1 - share)),
        (last_motion, motion),
        (backdrop, luma - drift * _BACKDROP_SHARE),
        *((old, new - step * share) for old, new, step in zip(history, now, changes, strict=True)),
    ]
    grid.write(*zip(*renewed, strict=True))


def _components(grid: Grid, quarters: Buffer, luma_weights: Triple) -> list[Number]:
    """Return the luma of each quarter, and the whole cell's blue and red less luma."""
    maps = grid.given(quarters, QUARTER_MAPS)
    red, green, blue = maps[:4], maps[4:8], maps[8:]
    lumas = [luma_of(colour, luma_weights) for colour in zip(red, green, blue, strict=True)]
    return [*lumas, *((sum(channel) - sum(lumas)) * 0.25 for channel in (blue, red))]
