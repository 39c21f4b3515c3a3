"""Learn how long a camera usually pauses between pictures, to tell a pause from a failure."""

import time

# In seconds.
_LEAST_ALARM = 5.0  # any camera may hesitate for this long on a poor network
_HALF_LIFE = 60.0  # of the memory of a long pause

_MARGIN = 3  # times the usual pause


class Cadence:
    """One thread ticks it, and any may read it."""

    def __init__(self) -> None:
        self.begin(0)

    @property
    def longest_healthy(self) -> float:
        """The seconds without a picture that are no cause for alarm."""
        return max(_MARGIN * self._usual, _LEAST_ALARM)

    @property
    def silence(self) -> float:
        """The seconds since the last picture arrived."""
        return time.monotonic() - self._last

    def begin(self, expected: float) -> None:
        """Start a connection, whose pauses are `expected` to last so many seconds."""
        self._expected = self._usual = expected
        self._last = time.monotonic()

    def tick(self) -> None:
        """Note that a picture has arrived. An outage teaches no more than a long pause would."""
        pause = self.silence
        remembered = self._usual * 0.5 ** (pause / _HALF_LIFE)
        self._usual = max(remembered, min(pause, self.longest_healthy), self._expected)
        self._last += pause
