"""Keep global values steady from frame to frame, yet follow real changes at once.

A value's memory fades with time and with how much the scene changes. Change is the median over the
picture, so a pan, a fade or a new exposure is followed quickly, and a passing van is not.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

import numpy as np

from streamdehaze.picture import Floats

_Measured = TypeVar("_Measured")

_MEMORY = 2.5  # seconds: the time constant in a still scene
_FRESH = 0.075  # of a time constant, for which a measurement serves
_PATIENCE = 3.0  # seconds for which a sudden step in a still scene is taken for something passing
_FLASH = 0.5  # seconds within which a scene may come back and find its values kept

# Changes of the picture, in levels from 0 to 1.
_NOISE = 0.002  # a frame; no change at all
_TURNOVER = 0.25  # of movement, summed over frames, ages a value by one time constant
_RELIGHT = 0.05  # the same for a change in brightness
_CUT = 0.025  # a frame, and also...
_CUT_RATIO = 3.0  # ...so many times the recent movement
_MOVEMENT_MEMORY = 0.2  # seconds
_COLOURLESS, _COLOURED = 0.004, 0.012  # mean saturations either side of a day/night switch


@dataclass
class _Shot:
    """What is remembered between two cuts."""

    glimpse: Floats
    saturation: float
    movement: float = 0.0
    measurements: dict[str, tuple[object, float]] = field(default_factory=dict)  # with their ages
    values: dict[str, Any] = field(default_factory=dict)
    doubts: dict[str, float] = field(default_factory=dict)  # seconds that each has been far off


class Steadier:
    """Call `advance` once a frame, then `follow` for each value."""

    def __init__(self) -> None:
        self._shot: _Shot | None = None
        self._previous: _Shot | None = None
        self._since_cut = math.inf
        self._seconds = self._ageing = 0.0

    def advance(self, colour: Floats, seconds: float) -> None:
        """Take a frame's small (3, rows, columns) picture, `seconds` after the last one's."""
        step = max(min(colour.shape[1:]) // 16, 1)
        glimpse = colour[:, step // 2 :: step, step // 2 :: step].reshape(3, -1).copy()
        saturation = float((glimpse.max(axis=0) - glimpse.min(axis=0)).sum()) / glimpse.shape[1]
        self._seconds = seconds
        self._since_cut += seconds
        recent = self._previous if self._since_cut <= max(_FLASH, 2 * seconds) else None
        if self._continues(self._shot, glimpse, saturation):
            return
        if self._continues(recent, glimpse, saturation):  # it was a flash, not a cut
            self._shot, self._previous = recent, None
            return
        if recent is None:
            self._previous, self._since_cut = self._shot, 0.0
        # A second cut at once is a fast pan: raise the bar, so that it is followed smoothly.
        busy = recent is not None and self._shot is not None
        self._shot = _Shot(glimpse, saturation, movement=_CUT if busy else 0.0)

    def occasionally(self, name: str, measure: Callable[[], _Measured]) -> _Measured:
        """Return a costly measurement, taken anew only when the last has aged or after a cut."""
        assert self._shot is not None
        held, age = self._shot.measurements.get(name, (None, math.inf))
        age += self._ageing + self._seconds / _MEMORY
        if age >= _FRESH:
            held, age = measure(), 0.0
        self._shot.measurements[name] = held, age
        return cast(_Measured, held)

    def follow(self, name: str, value: Any, tolerance: float) -> Any:
        """Return a number or array steadied. A step beyond `tolerance` must last to be believed."""
        assert self._shot is not None
        values, doubts = self._shot.values, self._shot.doubts
        if name not in values:
            values[name], doubts[name] = value, 0.0
            return value
        step = value - values[name]
        size = abs(step) if isinstance(step, float) else float(np.abs(step).max())
        if size > tolerance:
            doubts[name] += self._seconds
        elif doubts[name] < _PATIENCE or size < tolerance / 2:
            doubts[name] = 0.0
        believed = not 0 < doubts[name] < _PATIENCE
        ageing = self._ageing + (self._seconds / _MEMORY if believed else 0.0)
        values[name] = values[name] + step * -math.expm1(-ageing)
        return values[name]

    def _continues(self, shot: _Shot | None, glimpse: Floats, saturation: float) -> bool:
        """Tell whether a frame belongs to a shot and, if it does, move the shot on to it."""
        if shot is None or shot.glimpse.shape != glimpse.shape:
            return False
        change = glimpse - shot.glimpse
        movement = _median(np.abs(change).max(axis=0))
        if movement > max(_CUT, _CUT_RATIO * shot.movement):
            return False
        low, high = sorted((saturation, shot.saturation))
        if low < _COLOURLESS and high > _COLOURED and high > 4 * low:
            return False
        relight = abs(_median(change[1]))
        self._ageing = max(movement - _NOISE, 0) / _TURNOVER + max(relight - _NOISE, 0) / _RELIGHT
        shot.movement += (movement - shot.movement) * -math.expm1(-self._seconds / _MOVEMENT_MEMORY)
        shot.glimpse, shot.saturation = glimpse, saturation
        return True


def _median(values: Floats) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])
