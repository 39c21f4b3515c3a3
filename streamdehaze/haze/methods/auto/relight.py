"""Give back the light that went with the veil, and add contrast to what is still faint."""

from streamdehaze.haze.methods.auto.conditions import Conditions
from streamdehaze.kernels.grid.filters import blurred
from streamdehaze.kernels.grid.maps import Grid
from streamdehaze.kernels.simd.tracing import Buffer
from streamdehaze.kernels.simd.values import Number, blend, clamp, larger, ramp, smaller, where

_LIGHT_HAZE, _DENSE_HAZE = 0.35, 0.7  # strengths between which relighting comes in

_MID_GREY = 0.38  # what was darker gets all its light back, and some more
_PALE_SHARE = 0.38  # of its brightness above that, what was paler gets back
_SHADOW_BONUS = 0.5  # the "some more", at black
_MOST_LIFT = 3.0
_EVEN_SHARE = 0.3  # of the way to its own aim that a place goes, whatever the lift; more is misty
_BRIGHTEST = 1.2  # times as bright as it was, so that near things, which lost nothing, stay dark
_SKY_SHARE = 0.6  # of the way from the airlight to white, where the lift has faded to nothing

_FAINT_GAIN = 3.0  # that faint detail gets at least
_MOST_DETAIL_GAIN = 4.5
_PLAIN_CONTRAST = 0.38  # mean detail over brightness, which needs no more than the physical gain
_CONTRAST_REACH = 0.05  # of the short side

_PHYSICAL_DARKENING, _RELIT_DARKENING = 0.93, 0.78  # see `Curves.darkest_share`


def darkest_share(conditions: Conditions) -> float:
    """Return `Curves.darkest_share`. Relit detail has more gain, so shadows need more guarding."""
    relit: float = conditions.relight * conditions.strength
    return _PHYSICAL_DARKENING + (_RELIT_DARKENING - _PHYSICAL_DARKENING) * relit


def exposure_map(
    grid: Grid,
    base: Number,
    cleared: Number,
    transmission: Number,
    airlight: Number,
    conditions: Conditions,
    wanted_lift: Buffer,
) -> Number:
    """Return the factor by which to brighten the `cleared` base.

    It is `1 + lift` at black and falls to 1 near white, along a curve that always rises. The map
    follows outlines because the base does. The lift is one number, since a lift that varied would
    put a glow round dark things. It is chosen to bring veiled, dark places back to their aim.
    """
    top = blend(airlight, 1, _SKY_SHARE)
    bonus = _SHADOW_BONUS * larger(1 - base * (1 / _MID_GREY), 0)
    aim = smaller(base * (1 + bonus), blend(_MID_GREY, base, _PALE_SHARE))
    weight = (1 - transmission) * larger(1 - base / airlight, 0)
    lack, room = grid.means((aim - cleared) * weight, cleared * larger(1 - aim / top, 0) * weight)
    wanted_lift[0] = wanted = clamp(lack / (room + 1e-5), 0, _MOST_LIFT)
    lift = _share(conditions) * where(
        conditions.lift < 0, wanted, smaller(conditions.lift, _MOST_LIFT)
    )
    curve = (1 + lift) / (1 + lift * smaller(cleared / top, 1))
    evened = blend(curve, larger(aim / (cleared + 1e-3), 1), _EVEN_SHARE * _share(conditions))
    return grid.store(smaller(evened, _BRIGHTEST * (base + 1e-3) / (cleared + 1e-3)))[0]


def detail_gain(
    grid: Grid,
    detail: Number,
    lit: Number,
    clearing: Number,
    exposure: Number,
    conditions: Conditions,
) -> Number:
    """Return the gain on detail: at least `clearing`, which is 1/t, and more where it is faint."""
    [spread] = blurred(grid, [abs(detail)], grid.span(_CONTRAST_REACH))
    wanted = larger(clearing * exposure, blend(1, _FAINT_GAIN, _share(conditions)))
    room = smaller(lit, 1.3 - lit)  # to black, or to a little past white
    enough = larger(_PLAIN_CONTRAST * room / (spread + 0.003), clearing)
    return grid.store(smaller(wanted, enough, _MOST_DETAIL_GAIN))[0]


def _share(conditions: Conditions) -> Number:
    """Light haze took little light, and a wrong verdict is always a light one."""
    return conditions.relight * ramp(conditions.strength, _LIGHT_HAZE, _DENSE_HAZE)
