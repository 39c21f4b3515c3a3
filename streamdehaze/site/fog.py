"""Whether there is fog at a camera: a verdict steady enough to switch lamps or send messages by."""

from typing import NamedTuple

# Readings. Clear air reads exactly 0, and footage of real fog, smog and dust over 0.5. A reading
# between the two limits speaks for neither verdict, so one that wavers round a limit does nothing.
FOGGY, CLEAR = 0.3, 0.1
# Seconds of readings against a verdict that overturn it. Fog has to outlast headlights or a van
# before the lens, and its end has to outlast a gap between two banks of it.
ONSET, CLEARING = 60.0, 300.0
_LONGEST_STEP = 5.0  # seconds that one reading may stand for, as after the machine was suspended


class FogVerdict(NamedTuple):
    """It starts unknown, or from the verdict of the site's last run."""

    is_foggy: bool | None = None
    doubt: float = 0.0  # seconds of readings against it, less those for it since

    def after(self, haze: float | None, seconds: float) -> "FogVerdict":
        """Return the verdict once a reading has lasted so long. A lost camera's reading is None."""
        if haze is None:
            return self
        if self.is_foggy is None:
            return FogVerdict(haze >= FOGGY)
        if CLEAR < haze < FOGGY:
            return self
        seconds = min(seconds, _LONGEST_STEP)
        if (haze >= FOGGY) == self.is_foggy:
            return FogVerdict(self.is_foggy, max(self.doubt - seconds, 0.0))
        if self.doubt + seconds >= (CLEARING if self.is_foggy else ONSET):
            return FogVerdict(not self.is_foggy)
        return FogVerdict(self.is_foggy, self.doubt + seconds)
