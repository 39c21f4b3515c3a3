"""Keep global values steady from frame to frame, yet follow real changes at once.

A value's memory fades with time and with how much the scene changes. Change is the median over the
picture, so a pan, a fade or a new exposure is followed quickly, and a passing van is not. Nor is a
wiper or a person at the lens, however large, while part of the old view still shows behind it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

from streamdehaze.haze.glimpse import Glimpse
from streamdehaze.kernels.simd.tracing import Buffer, steps, traced
from streamdehaze.kernels.simd.values import Number
from streamdehaze.picture import Floats

_Measured = TypeVar("_Measured")

AIRLIGHT_STEP = 0.02  # a sudden change of the airlight beyond this has to last to be believed

_MEMORY = 2.5  # seconds: the time constant in a still scene
_SOONEST = 0.15  # seconds for which a measurement serves, however fast the scene changes
_HASTE = 0.5  # how much that change ages a measurement, against a value
_PATIENCE = 3.0  # seconds for which a sudden step in a still scene is taken for something passing
_FLASH = 0.5  # seconds within which a scene may come back and find its values kept

# Changes of the picture, in levels from 0 to 1.
_NOISE = 0.002  # a frame; no change at all
_TURNOVER = 0.25  # of movement, summed over frames, ages a value by one time constant
_RELIGHT = 0.04  # the same for a change in brightness
_CUT = 0.025  # a frame, and also...
_CUT_RATIO = 3.0  # ...so many times the recent movement
_STILL_IN_VIEW = 0.2  # of the textured cells; with more unchanged, something only came between
_NEW_LIGHT = 1.8  # times as bright or as dark, and otherwise alike, it is still the same shot
_MOVEMENT_MEMORY = 0.2  # seconds
_COLOURLESS, _COLOURED = 0.004, 0.012  # mean saturations either side of a day/night switch


@dataclass
class _Measurement:
    """A result that is used until it has aged."""

    result: object
    age: float = 0.0  # in time constants
    seconds: float = 0.0
    brightening: float = 0.0  # of the scene since then

    def is_stale(self, lifetime: float, soonest: float) -> bool:
        has_aged = self.age >= lifetime / _MEMORY and self.seconds >= soonest
        # What can wait longer can also bear more change of light.
        return has_aged or abs(self.brightening) > AIRLIGHT_STEP * soonest / _SOONEST


@dataclass(slots=True)
class _Followed:
    """A number or array on its way to the last measurement.

    That stays the same for many frames, and meanwhile only the share that is `left` changes.
    """

    aim: Any
    way: Any  # to the aim, from where the value stood when that was set
    size: float = 0.0  # of the way's longest part
    left: float = 1.0
    doubt: float = 0.0  # seconds for which it has been far off

    @property
    def value(self) -> Any:
        return self.aim - self.way * self.left

    def turn_to(self, aim: Any) -> None:
        way = aim - self.aim + self.way * self.left
        self.aim, self.way, self.left = aim, way, 1.0
        self.size = abs(way) if isinstance(way, float) else float(abs(way).max())


def _step_back_from(aim: Buffer, way: Buffer, left: Number, result: Buffer) -> None:
    for index in steps(0, math.prod(aim.shape)):
        result.store(index, aim.load(index, 0) - way.load(index, 0) * left)


# Used once a frame, NumPy's arithmetic has always left the cache, and takes four times as long.
_step_back = traced(_step_back_from, brief=True)


@dataclass
class _Shot:
    """What is remembered between two cuts."""

    glimpse: Glimpse
    movement: float = 0.0
    measurements: dict[str, _Measurement] = field(default_factory=dict)
    followed: dict[str, _Followed] = field(default_factory=dict)
    settled: dict[str, float] = field(default_factory=dict)  # what `with_slack` holds


class Steadier:
    """Call `advance` once a frame, then `follow` for each value."""

    def __init__(self) -> None:
        self._shot: _Shot | None = None
        self._previous: _Shot | None = None
        self._since_cut = math.inf
        self._seconds = self._ageing = self._brightening = 0.0

    def advance(self, glimpse: Glimpse, seconds: float) -> None:
        """Take a glimpse of a frame, `seconds` after the last one's."""
        self._seconds = seconds
        self._since_cut += seconds
        recent = self._previous if self._since_cut <= max(_FLASH, 2 * seconds) else None
        if self._continues(self._shot, glimpse):
            return
        if self._continues(recent, glimpse):  # it was a flash, not a cut
            self._shot, self._previous = recent, None
            return
        if recent is None:
            self._previous, self._since_cut = self._shot, 0.0
        # A second cut at once is a fast pan: raise the bar, so that it is followed smoothly.
        busy = recent is not None and self._shot is not None
        self._shot = _Shot(Glimpse(glimpse.count), movement=_CUT if busy else 0.0)
        self._shot.glimpse.copy(glimpse)

    def occasionally(
        self, name: str, measure: Callable[[], _Measured], seconds: float, soonest: float = _SOONEST
    ) -> _Measured:
        """Return a costly measurement, taken anew after a cut or once the last has aged.

        In a still scene that takes `seconds`, and however fast it moves at least `soonest`.
        """
        assert self._shot is not None
        held = self._shot.measurements.get(name)
        if held is not None:
            held.age += _HASTE * self._ageing + self._seconds / _MEMORY
            held.seconds += self._seconds
            held.brightening += self._brightening
        if held is None or held.is_stale(seconds, soonest):
            held = self._shot.measurements[name] = _Measurement(measure())
        return cast(_Measured, held.result)

    def held(self, name: str, otherwise: float) -> float:
        """Return a number as `follow` last gave it, if it has since the last cut."""
        assert self._shot is not None
        followed = self._shot.followed.get(name)
        return otherwise if followed is None else float(followed.value)

    def forget(self, name: str) -> None:
        """Let `follow` start a value afresh, as after a cut."""
        assert self._shot is not None
        self._shot.followed.pop(name, None)

    def shift(self, name: str, step: float) -> None:
        """Move a number that `follow` holds at once, by a change that is known to be real."""
        assert self._shot is not None
        if followed := self._shot.followed.get(name):
            followed.aim += step

    def with_slack(self, name: str, value: float, slack: float) -> float:
        """Return a number that rises with `value`, but ignores a fall of up to `slack`."""
        assert self._shot is not None
        held = self._shot.settled.get(name, value)
        held = self._shot.settled[name] = min(max(held, value), value + slack)
        return held

    def follow(
        self, name: str, value: Any, tolerance: float, pace: float = 1.0, out: Floats | None = None
    ) -> Any:
        """Return a number or array steadied. A step beyond `tolerance` must last to be believed.

        `pace` says how much a change of the scene hastens it. An array is read when it is first
        given, so give a new one in place of changing it. A contiguous array of float32 is steadied
        sooner with an `out` like it, which may then hold the result.
        """
        assert self._shot is not None
        if (followed := self._shot.followed.get(name)) is None:
            self._shot.followed[name] = _Followed(value, value - value)
            return value
        if value is not followed.aim:
            followed.turn_to(value)
        size, doubt = followed.size * followed.left, followed.doubt
        if size > tolerance:
            followed.doubt = doubt = doubt + self._seconds
        elif doubt and (doubt < _PATIENCE or size < tolerance / 2):
            followed.doubt = doubt = 0.0
        ageing = pace * self._ageing + (0.0 if 0.0 < doubt < _PATIENCE else self._seconds / _MEMORY)
        followed.left = left = followed.left * math.exp(-ageing)
        if out is None:
            return value - followed.way * left
        _step_back(value, followed.way, left, out)
        return out

    def _continues(self, shot: _Shot | None, glimpse: Glimpse) -> bool:
        """Tell whether a frame belongs to a shot and, if it does, move the shot on to it."""
        if shot is None or shot.glimpse.count != glimpse.count:
            return False
        low, high = glimpse.saturation, shot.glimpse.saturation
        if low > high:
            low, high = high, low
        if low < _COLOURLESS and high > _COLOURED and high > 4 * low:
            return False
        change = glimpse.change_since(shot.glimpse)
        movement, brightening = change.movement, change.brightening
        is_new_light = (
            1 / _NEW_LIGHT < change.exposure < _NEW_LIGHT and change.unexplained < _CUT / 2
        )
        if movement > _CUT and change.kept > _STILL_IN_VIEW:
            movement = brightening = 0.0
        elif movement > max(_CUT, _CUT_RATIO * shot.movement) and not is_new_light:
            return False
        self._brightening = brightening
        self._ageing = max(movement - _NOISE, 0) / _TURNOVER
        self._ageing += max(abs(brightening) - _NOISE, 0) / _RELIGHT
        shot.movement += (movement - shot.movement) * -math.expm1(-self._seconds / _MOVEMENT_MEMORY)
        shot.glimpse.copy(glimpse)
        return True
