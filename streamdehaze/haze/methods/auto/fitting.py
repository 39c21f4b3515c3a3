"""The default method: the dark channel prior, made safe to leave on.

All of it works on the grid, in one traced kernel, and ends in `Curves`. So a new idea for the
picture costs a thumbnail's time, and the pass over the frame never changes.

Luma is split into a base, which is smooth between outlines, and the detail on it. The veil comes
off the base, and light is given back to it. The detail gets the gain that both steps imply.
"""

from typing import NamedTuple

from streamdehaze.correction import MOST_GAIN, Bend
from streamdehaze.haze.cells import Cells, Triple, luma_of
from streamdehaze.haze.methods.auto.colour import colour_maps
from streamdehaze.haze.methods.auto.conditions import Conditions
from streamdehaze.haze.methods.auto.relight import Unlit, chosen_lift, detail_gain, exposure_map
from streamdehaze.haze.reading import GAUGE_SIDE
from streamdehaze.kernels.grid.filters import (
    blurred,
    dilated,
    eroded,
    smoothed_within_edges,
    stretched,
)
from streamdehaze.kernels.grid.maps import Grid
from streamdehaze.kernels.simd.tracing import Buffer, traced, when
from streamdehaze.kernels.simd.values import (
    Number,
    blend,
    clamp,
    larger,
    ramp,
    smaller,
    square_root,
    where,
)

STAGE_MAPS = 3  # the dark channel, the coarse transmission and the refined one

# Radii, as shares of the short side.
_PATCH = 0.08  # of the dark channel
_BASE_REACH = 0.18
_LAMP = 0.03  # what is smaller is a lamp, and what is larger its glow

_OMEGA = 0.88  # the share of the dark channel that counts as haze
# 1 − t at most, for each unit of strength: in light haze, whose reading is less sure, and in dense.
_LIGHT_VEIL, _THICKEST_VEIL = 0.6, 0.88
MOST_VEIL = 0.75  # whatever the strength; at a higher gain, video has only blocks to show
_MOST_GAUGED = 0.66  # the gauge is right that a sky is all veil, but there is only grain behind it
_NIGHT_VEIL = 0.6  # less, because there is more noise
_DEEPEST = 0.8  # of a cell's own brightness that the veil is taken to be, at most
_OUTLINE, _DIMMEST_OUTLINE = 0.18, 0.03  # a step in luma: this share of the airlight's, plus this

_GLOW_FLOOR = 0.6  # of the airlight; smooth light above it is glow
_GLOW_SHARE = 0.75  # of the glow that comes off; with all of it, lamps would float in the dark

_BLANK = 1 / 255  # a roughness below which there are only grain, blocks and bands
_NOISE_MARGIN = 1.15  # times the noise's slope, if that is more
_TEXTURED = 1.7  # times the blank roughness, from which detail gets all its gain
_PLAIN = 4 / 255  # a roughness that is seen as it is; gain beyond 1/t would only cost bits
_BUSY = 0.4  # of the neighbourhood is textured, where even blank cells belong to some thing
_BLANK_SHARE = 0.4  # of the gain that broad shading gets elsewhere

_STEADY_SPREAD = 0.025  # of luma over 3 × 3 cells, beyond which the cells themselves set the slope
_FLATTEST = -0.7  # the least gain, so that every curve rises
_MOST_COLOUR_GAIN = 3.0


class _Layers(NamedTuple):
    """A picture taken apart."""

    base: Number
    detail: Number
    transmission: Number
    roughness: Number  # see `_roughness`
    textured: Number  # 0 where a cell is blank, to 1
    busy: Number  # the same for its neighbourhood


def thickest_veil(strength: Number, glow: Number) -> Number:
    """Return the veil to believe everywhere, at a strength."""
    return blend(blend(_LIGHT_VEIL, _THICKEST_VEIL, strength), _NIGHT_VEIL, glow) * strength


@traced
def fit_curves(
    quarters: Buffer,
    columns: Number,
    luma_weights: Triple,
    condition_fields: tuple[Number, ...],
    gauge: Buffer,
    between_bars: tuple[Number, Number, Number, Number],
    scratch: Buffer,
    stages: Buffer,
    curves: Buffer,
    last_frame: Buffer,
    lifts: Buffer,
) -> None:
    """Write the maps of `Curves`, and the stages behind them. `chosen_lift` renews the last two."""
    grid, conditions = Grid(scratch, columns), Conditions(*condition_fields)
    cells = Cells.of(grid, quarters, luma_weights)
    level = luma_of(conditions.airlight, luma_weights)

    luma, darkest, airlight = _without_glow(grid, cells, level, conditions)
    gauged = stretched(grid, gauge, GAUGE_SIDE, between_bars) * conditions.gauge_share
    believed = larger(smaller(gauged, _MOST_GAUGED), conditions.least_veil)
    layers = _layers(grid, cells, luma, darkest, believed, airlight, conditions, stages)
    del luma, darkest, gauged, believed
    base, clearing = layers.base, 1.0 / layers.transmission
    # J = (I − A)/t + A, except that what is brighter than the airlight is a light, and stays.
    [cleared] = grid.store(base + smaller(base - airlight, 0) * (clearing - 1))
    unlit = Unlit(cells.luma, base, cleared, layers.transmission, airlight)
    lift = chosen_lift(grid, unlit, conditions, last_frame, lifts)
    exposure = exposure_map(grid, unlit, lift, conditions)
    lit = cleared * exposure
    gain = detail_gain(grid, layers.detail, lit, clearing, exposure, conditions)

    # Broad detail gets its gain with care: a bright rim on blank sky or round a lamp is a halo.
    lamplit = ramp(cells.luma, 1.1 * level + 0.03, 1.6 * level + 0.1)
    busy = ramp(layers.busy, 0, _BUSY)
    trust = where(
        layers.detail > 0,
        blend(_BLANK_SHARE * busy, 1, layers.textured) * (1 - lamplit),
        blend(_BLANK_SHARE, 1, busy) * (1 - 0.5 * lamplit),
    )
    change = lit + blend(1, gain, trust) * layers.detail - cells.luma
    fine_gain = blend(smaller(clearing, gain), gain, _PLAIN / larger(layers.roughness, _PLAIN))
    offset, slope = _lines(grid, cells.luma, change, (fine_gain - 1) * layers.textured)

    # A codec's blocks differ in colour more than in luma, so blank areas get no colour gain either.
    restored = (
        (clearing * square_root(exposure) - 1) * (1 - lamplit) * larger(layers.textured, busy)
    )
    blue_tint, red_tint, colour_gain = colour_maps(
        grid, cells, base, lit, restored, busy, level, conditions
    )
    bend = Bend(
        clamp(blue_tint, -1, 1),
        clamp(red_tint, -1, 1),
        clamp(offset, -MOST_GAIN, 1),
        slope,
        clamp(colour_gain, 0, _MOST_COLOUR_GAIN),
    )
    grid.write(grid.given(curves, len(bend)), bend)


def _without_glow(grid: Grid, cells: Cells, level: Number, conditions: Conditions) -> Triple:
    """Return luma without the glow of lamps, its darkest channel, and the airlight that is left.

    At night the airlight varies over the picture. A morphological opening follows the glow but not
    the lamp. Taking off a share of it keeps brightness falling away from the lamp: no dark ring.
    """
    luma, darkest = grid.store(cells.luma, cells.darkest(conditions.airlight))
    share = _GLOW_SHARE * conditions.glow * conditions.strength
    with when(conditions.glow > 0):
        lamp = grid.span(_LAMP)
        # Dark things must not dent it, or the sky beside them would keep its glow as a halo.
        opened = eroded(grid, dilated(grid, eroded(grid, cells.luma, lamp), lamp + 1), 1)
        [glow] = smoothed_within_edges(grid, [opened], lamp, _outline(level))
        excess = larger(smaller(glow, cells.luma) - _GLOW_FLOOR * level, 0)
        # Each lamp has a colour of its own, so no one channel is the dark one.
        colourless = blend(darkest, cells.luma / level, conditions.glow)
        grid.write([luma, darkest], [cells.luma - share * excess, colourless])
    return luma, darkest, level * (1 - (1 - _GLOW_FLOOR) * share)


def _layers(
    grid: Grid,
    cells: Cells,
    luma: Number,
    darkest: Number,
    believed: Number,
    airlight: Number,
    conditions: Conditions,
    stages: Buffer,
) -> _Layers:
    """Find the transmission, and smooth it and the luma between the same outlines."""
    # The patch spreads each dark thing over its background, which the dilation undoes. Its extra
    # cell takes out wires and poles, which would lend their clearness to the sky around them.
    patch = grid.span(_PATCH)
    dark = eroded(grid, dilated(grid, eroded(grid, darkest, patch), patch + 1), 1)
    # A high dark channel may be a pale surface and no thick veil, so only so much is believed.
    coarse = smaller(_OMEGA * dark, believed, MOST_VEIL)
    roughness, blank = _roughness(grid, cells), larger(_NOISE_MARGIN * conditions.noise, _BLANK)
    textured = ramp(roughness, blank, _TEXTURED * blank)
    base, veil, busy = smoothed_within_edges(
        grid, [luma, coarse, textured], grid.span(_BASE_REACH), _outline(airlight)
    )
    shown = grid.given(stages, STAGE_MAPS)
    grid.write(shown, [dark, 1 - coarse, 1 - smaller(veil, _DEEPEST * base / airlight)])
    return _Layers(base, luma - base, shown[-1], roughness, textured, busy)


def _outline(airlight: Number) -> Number:
    """Return the step in luma that no smoothing crosses."""
    return _OUTLINE * airlight + _DIMMEST_OUTLINE


def _roughness(grid: Grid, cells: Cells) -> Number:
    """Return the steps in luma around each cell, less what an even gradient accounts for.

    It is their mean and not the largest: the edge of a band or a block is one low step among flat
    cells, whereas a thing has several, or a high one.
    """
    luma = cells.luma
    across, down = luma.across(2) - luma.across(2, -1), luma.down(2) - luma.down(2, -1)
    gradient = larger(abs(across), abs(down)) * (1 / 8)  # four cells are eight quarters
    return blurred(grid, [cells.slope - gradient], 1)[0]


def _lines(grid: Grid, luma: Number, change: Number, gain: Number) -> tuple[Number, Number]:
    """Return the offset and the slope of `change` as a line in luma, for each 3 × 3 cells.

    This is a guided filter (He, Sun and Tang, 2010) whose slope is drawn to `gain` instead of to 0.
    Across an outline the line passes through both sides, so the frame's edges stay sharp. Elsewhere
    it gives the gain to the detail that is finer than a cell.
    """
    mean, mean_change, square, product, gain = blurred(
        grid, [luma, change, luma * luma, luma * change, gain], 1
    )
    variance, covariance = larger(square - mean * mean, 0), product - mean * mean_change
    weight = _STEADY_SPREAD**2
    slope = clamp((covariance + weight * gain) / (variance + weight), _FLATTEST, MOST_GAIN)
    return mean_change - slope * mean, slope
