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
from streamdehaze.haze.methods.auto.relight import (
    Unlit,
    chosen_lift,
    detail_gain,
    exposure_map,
    relit_share,
)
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
_BASE_REACH = 0.16
_LAMP = 0.03  # what is smaller is a lamp, and what is larger its glow

_OMEGA = 0.88  # the share of the dark channel that counts as haze
# 1 − t at most, for each unit of strength: in light haze, whose reading is less sure, and in dense.
_LIGHT_VEIL, _THICKEST_VEIL = 0.6, 0.88
MOST_VEIL = 0.75  # whatever the strength; at a higher gain, video has only blocks to show
_MOST_GAUGED = 0.66  # the gauge is right that a sky is all veil, but there is only grain behind it
_NIGHT_VEIL = 0.6  # less, because there is more noise
_DEEPEST = 0.8  # of a cell's own brightness that the veil is taken to be, at most
_OUTLINE, _DIMMEST_OUTLINE = 0.25, 0.03  # a step in luma: this share of the airlight's, plus this

_GLOW_FLOOR = 0.6  # of the airlight; smooth light above it is glow
_GLOW_SHARE = 0.75  # of the glow that comes off; with all of it, lamps would float in the dark

_BLANK = 1.5 / 255  # a roughness below which there are only grain, blocks and bands
_NOISE_MARGIN = 1.05  # times the noise's slope, if that is more
_TEXTURED = 1.7  # times the blank roughness, from which detail gets all its gain
_OWN_STEPS = 2.0  # times its own step that a cell is rough at most, even beside an outline
_VISIBLE = 8 / 255  # that fine steps grow by at most, beyond 1/t; more would only cost bits
_SHAPES_VISIBLE = 30 / 255  # the same for the gain on shapes, which would flicker with more
_BUSY = 0.4  # of the neighbourhood is textured, where even blank cells belong to some thing
_LIGHTER_SHARE = 0.7  # of the gain that such a cell gets, if it is lighter than its base
_DARKER_SHARE = 0.25  # of the gain that a darker one gets, even with nothing around it
_MOST_DEEPENING = 0.6  # of its base that gain takes from a dark thing, or its own detail is lost
_MOST_LIGHTENING = 0.5  # of its way to the airlight that gain takes a light thing
_LEEWAY = 0.1  # beyond that, where the sky sets no bound
_SOME_RELIGHT = 0.25  # from which there is gain enough to need that bound

_SKY_DEPTH = 0.15  # of the airlight; only so far below it does a gradient get all of 1/t
_SKY = 0.7, 0.85  # of the airlight, between which a smooth area comes to be taken for sky
_BAND_STEPS = 1 / 255, 2 / 255  # mean steps, between which there comes to be more than bands
_BAND_FADE = 0.2  # of a band's step that is taken off; a faint wire loses as much, so no more

_STEADY_SPREAD = 0.025  # of luma over 3 × 3 cells, beyond which the cells themselves set the slope
_OUTLINE_SPREAD = 0.15  # the same, at which a cell holds two things and its mean says little
_MOST_MISS = 4 / 255  # that is made good; more would show the grid
_FLATTEST = -0.7  # the least gain, so that every curve rises
_MOST_COLOUR_GAIN = 3.0


class _Layers(NamedTuple):
    """A picture taken apart."""

    base: Number
    detail: Number
    transmission: Number
    steps: Number  # see `_steps`
    banded: Number  # 1 where there is nothing but a sky's bands, to 0
    textured: Number  # 0 where a cell is blank, to 1
    busy: Number  # the same for its neighbourhood


def thickest_veil(strength: Number, glow: Number) -> Number:
    """Return the veil to believe everywhere, at a strength."""
    return blend(blend(_LIGHT_VEIL, _THICKEST_VEIL, strength), _NIGHT_VEIL, glow) * strength


@traced
def fit_curves(
    quarters: Buffer,
    removed: Buffer,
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
    # Shapes get their gain through the maps, which would bring back noise that the pixels lose.
    cells = Cells.of(grid, quarters, luma_weights, grid.given(removed, 1)[0])
    level = luma_of(conditions.airlight, luma_weights)

    luma, darkest, airlight = _without_glow(grid, cells, level, conditions)
    gauged = stretched(grid, gauge, GAUGE_SIDE, between_bars) * conditions.gauge_share
    believed = larger(smaller(gauged, _MOST_GAUGED), conditions.least_veil)
    layers = _layers(grid, cells, luma, darkest, believed, airlight, conditions, stages)
    del luma, darkest, gauged, believed
    base, clearing = layers.base, 1.0 / layers.transmission
    relit = relit_share(conditions)
    # A thin veil steepens a sky little, so gentleness comes in later than the rest of relighting.
    [cleared] = grid.store(_cleared(base, clearing, airlight, relit * relit))
    unlit = Unlit(cells.luma, base, cleared, layers.transmission, airlight)
    lift = chosen_lift(grid, unlit, grid.span(_BASE_REACH), conditions, last_frame, lifts)
    exposure = exposure_map(grid, unlit, lift, conditions)
    lit = cleared * exposure
    gain = detail_gain(clearing, exposure, conditions)

    # Broad detail gets its gain with care: a bright rim on blank sky or round a lamp is a halo.
    lamplit = ramp(cells.luma, 1.1 * level + 0.03, 1.6 * level + 0.1)
    busy = ramp(layers.busy, 0, _BUSY)
    trust = where(
        layers.detail > 0,
        blend(_LIGHTER_SHARE * (1 - conditions.glow) * busy, 1, layers.textured) * (1 - lamplit),
        blend(_DARKER_SHARE, 1, busy) * (1 - 0.5 * lamplit),
    )
    # Among high steps a cell's mean jumps as things cross the grid, and gain makes that a blotch.
    per_step = 1.0 / (layers.steps + 1e-5)
    shapes_gain = smaller(gain, clearing + _SHAPES_VISIBLE * per_step)
    fine_gain = smaller(gain, clearing + _VISIBLE * per_step)
    # Fog between dark things is lighter than its base, but must not come to outshine the open sky.
    # In lamplight there is no such sky, and the physical estimate gives it no more than its due.
    room = _MOST_LIGHTENING * larger(airlight - cells.luma, 0)
    leeway = _LEEWAY * larger(conditions.glow, 1 - ramp(conditions.relight, 0, _SOME_RELIGHT))
    lightest = larger(layers.detail, 0) + room + leeway
    deepest = smaller(layers.detail, -_MOST_DEEPENING * lit)
    change = (
        lit + clamp(blend(1, shapes_gain, trust) * layers.detail, deepest, lightest) - cells.luma
    )
    offset, slope = _lines(grid, cells.luma, change, fine_gain - 1, layers, relit)

    # A codec's blocks differ in colour more than in luma, so blank areas get no colour gain either.
    # The square keeps it for a thing's blank middle, and from the sky beside the thing.
    is_thing = larger(layers.textured, busy * busy)
    restored = (clearing * square_root(exposure) - 1) * (1 - lamplit) * is_thing
    blue_tint, red_tint, colour_gain = colour_maps(
        grid, cells, base, lit, restored, level, conditions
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
    steps, roughness = _steps(grid, cells)
    blank = larger(_NOISE_MARGIN * conditions.noise, _BLANK)
    textured = ramp(smaller(roughness, _OWN_STEPS * cells.slope), blank, _TEXTURED * blank)
    base, veil, busy = smoothed_within_edges(
        grid, [luma, coarse, textured], grid.span(_BASE_REACH), _outline(airlight)
    )
    shown = grid.given(stages, STAGE_MAPS)
    grid.write(shown, [dark, 1 - coarse, 1 - smaller(veil, _DEEPEST * base / airlight)])
    # A wire's steps are few, but higher than a band's.
    smooth = 1 - ramp(larger(steps, cells.slope * (1 / _OWN_STEPS)), *_BAND_STEPS)
    banded = smooth * ramp(base * (1.0 / airlight), *_SKY)
    return _Layers(base, luma - base, shown[-1], steps, banded, textured, busy)


def _cleared(base: Number, clearing: Number, airlight: Number, gentleness: Number) -> Number:
    """Return J = (I − A)/t + A. What is brighter than the airlight is a light, and stays.

    That steepens a sky's gradient, and with it the bands. So with a `gentleness` of 1 the gain
    rises evenly from 1 at the airlight to 1/t a little below. Darker things keep the veil that this
    leaves, since taking it off would steepen some other gradient, and they need less light back.
    Only brightness says what is sky: if texture did, the sky would be darker round every pole.
    """
    depth, sky_depth = larger(airlight - base, 0), _SKY_DEPTH * airlight
    shallow = smaller(depth, sky_depth)
    kept = shallow * (gentleness - shallow * (gentleness * 0.5 / sky_depth))
    return base - (depth - kept) * (clearing - 1)


def _outline(airlight: Number) -> Number:
    """Return the step in luma that no smoothing crosses."""
    return _OUTLINE * airlight + _DIMMEST_OUTLINE


def _steps(grid: Grid, cells: Cells) -> list[Number]:
    """Return the steps in luma around each cell, and its roughness: those less an even gradient's.

    It is their mean and not the largest: the edge of a band or a block is one low step among flat
    cells, whereas a thing has several, or a high one.
    """
    luma = cells.luma
    across, down = luma.across(2) - luma.across(2, -1), luma.down(2) - luma.down(2, -1)
    gradient = larger(abs(across), abs(down)) * (1 / 8)  # four cells are eight quarters
    return blurred(grid, [cells.slope, cells.slope - gradient], 1)


def _lines(
    grid: Grid, luma: Number, change: Number, gain: Number, layers: _Layers, thrift: Number
) -> tuple[Number, Number]:
    """Return the offset and the slope of `change` as a line in luma, for each 3 × 3 cells.

    This is a guided filter (He, Sun and Tang, 2010) whose slope is drawn to `gain` instead of to 0.
    Across an outline the line passes through both sides, so the frame's edges stay sharp. Elsewhere
    it gives the gain to the detail that is finer than a cell.

    That detail is what an encoder pays for, whereas shapes of a cell or more cost little. So with a
    `thrift` of 1 the slope never exceeds `gain`, and the offset makes good what the line then
    misses of a textured cell's own change.

    Any change that varies over a clean sky is rounded into new steps of one level, even with no
    gain at all. There the slope is a little under 0, so that the old steps make room for them.
    """
    [change] = grid.store(change)
    mean, mean_change, square, product, gain = blurred(
        grid, [luma, change, luma * luma, luma * change, gain * layers.textured], 1
    )
    variance, covariance = larger(square - mean * mean, 0), product - mean * mean_change
    weight = _STEADY_SPREAD**2
    slope = clamp((covariance + weight * gain) / (variance + weight), _FLATTEST, MOST_GAIN)
    slope = blend(slope, smaller(slope, gain) - _BAND_FADE * layers.banded, thrift)
    miss = clamp(change - mean_change - slope * (luma - mean), -_MOST_MISS, _MOST_MISS)
    trust = thrift * layers.textured * (1 - ramp(variance, 0, _OUTLINE_SPREAD**2))
    return mean_change - slope * mean + miss * trust, slope
