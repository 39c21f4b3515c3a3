"""Give back the light that went with the veil, and add contrast to what is still faint."""

from typing import NamedTuple

from streamdehaze.haze.methods.auto.conditions import UNKNOWN_LIFT, Conditions
from streamdehaze.kernels.grid.filters import dilated
from streamdehaze.kernels.grid.maps import Grid
from streamdehaze.kernels.simd.tracing import Buffer
from streamdehaze.kernels.simd.values import Number, blend, clamp, larger, ramp, smaller, where

LAST_FRAME_MAPS = 3  # luma, and each cell's two terms of the lift

_LIGHT_HAZE, _DENSE_HAZE = 0.35, 0.7  # strengths between which relighting comes in

_MID_GREY = 0.38  # what was darker gets all its light back, and some more
_PALE_SHARE = 0.4  # of its brightness above that, what was paler gets back
_SHADOW_BONUS = 0.87  # the "some more", at black
_MOST_LIFT = 3.0
_MOVED = 4 / 255, 12 / 255  # changes of a cell from frame to frame: of smoke, and of things
_NEARBY_SHARE = 1 / 8  # of the largest change within reach, which counts as a cell's own
_EVEN_SHARE = 0.3  # of the way to its own aim that a place goes, whatever the lift; more is misty
_BRIGHTEST = 1.2  # times as bright as it was, so that near things, which lost nothing, stay dark
_SKY_SHARE = 0.6  # of the way from the airlight to white, where the lift has faded to nothing

_FAINT_GAIN = 3.9  # that faint detail gets at least
_MOST_DETAIL_GAIN = 6.0

_PHYSICAL_DARKENING, _RELIT_DARKENING = 0.93, 0.78  # see `Curves.darkest_share`


class Unlit(NamedTuple):
    """A picture whose veil has come off, before any light is given back."""

    luma: Number  # as it came
    base: Number  # the same
    cleared: Number  # the base without the veil
    transmission: Number
    airlight: Number

    @property
    def aim(self) -> Number:
        """How bright each place should become."""
        bonus = _SHADOW_BONUS * larger(1 - self.base * (1 / _MID_GREY), 0)
        return smaller(self.base * (1 + bonus), blend(_MID_GREY, self.base, _PALE_SHARE))

    @property
    def top(self) -> Number:
        """The level at which the lift has faded to nothing."""
        return blend(self.airlight, 1, _SKY_SHARE)


def darkest_share(conditions: Conditions) -> float:
    """Return `Curves.darkest_share`. Relit detail has more gain, so shadows need more guarding."""
    relit: float = conditions.relight * conditions.strength
    return _PHYSICAL_DARKENING + (_RELIT_DARKENING - _PHYSICAL_DARKENING) * relit


def chosen_lift(
    grid: Grid,
    unlit: Unlit,
    reach: Number,
    conditions: Conditions,
    last_frame: Buffer,
    lifts: Buffer,
) -> Number:
    """Return the lift that brings veiled, dark places back to their aim.

    A passing van must not change it, so it is steadied. But the veil comes off at once, and so must
    the lift follow at once when the veil changes, as by drifting smoke or a new strength. So it is
    moved by whatever has changed since `last_frame` in the cells where the scene stood still.
    Those within `reach` of the van do not count, as it has a share in their base and their veil.

    `lifts` gets the lift that this frame alone asks for, and that move.
    """
    aim, weight = unlit.aim, (1 - unlit.transmission) * larger(1 - unlit.base / unlit.airlight, 0)
    lack, room = grid.store(
        (aim - unlit.cleared) * weight, unlit.cleared * larger(1 - aim / unlit.top, 0) * weight
    )
    last_luma, last_lack, last_room = remembered = grid.given(last_frame, LAST_FRAME_MAPS)
    moved = abs(unlit.luma - last_luma)
    is_still = 1 - ramp(larger(moved, _NEARBY_SHARE * dilated(grid, moved, reach)), *_MOVED)
    all_lack, all_room, more_lack, more_room = grid.means(
        lack, room, (lack - last_lack) * is_still, (room - last_room) * is_still
    )
    grid.write(remembered, [unlit.luma, lack, room])

    def lift_for(lack: Number, room: Number) -> Number:
        return clamp(lack / (larger(room, 0) + 1e-5), 0, _MOST_LIFT)

    wanted = lift_for(all_lack, all_room)
    move = wanted - lift_for(all_lack - more_lack, all_room - more_room)
    lifts[0], lifts[1] = wanted, move
    is_known = conditions.lift > UNKNOWN_LIFT
    return where(is_known, clamp(conditions.lift + move, 0, _MOST_LIFT), wanted)


def exposure_map(grid: Grid, unlit: Unlit, lift: Number, conditions: Conditions) -> Number:
    """Return the factor by which to brighten the cleared base.

    It is `1 + lift` at black and falls to 1 near white, along a curve that always rises. The map
    follows outlines because the base does. The lift is one number, since a lift that varied would
    put a glow round dark things.
    """
    base, cleared, share = unlit.base, unlit.cleared, relit_share(conditions)
    curve = (1 + share * lift) / (1 + share * lift * smaller(cleared / unlit.top, 1))
    evened = blend(curve, larger(unlit.aim / (cleared + 1e-3), 1), _EVEN_SHARE * share)
    return grid.store(smaller(evened, _BRIGHTEST * (base + 1e-3) / (cleared + 1e-3)))[0]


def detail_gain(clearing: Number, exposure: Number, conditions: Conditions) -> Number:
    """Return the gain on faint detail: at least `clearing`, which is 1/t."""
    faint_gain = blend(1, _FAINT_GAIN * (1 + conditions.extra_detail), relit_share(conditions))
    return clamp(clearing * exposure, smaller(faint_gain, _MOST_DETAIL_GAIN), _MOST_DETAIL_GAIN)


def relit_share(conditions: Conditions) -> Number:
    """Return how far to go beyond the physical estimate, from 0 to 1.

    Light haze took little light, and a wrong verdict is always a light one.
    """
    return conditions.relight * ramp(conditions.strength, _LIGHT_HAZE, _DENSE_HAZE)
