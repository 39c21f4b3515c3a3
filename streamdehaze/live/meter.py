"""Count frames, and how fast they have come lately."""

import time
from collections import deque

_WINDOW = 2.0  # seconds


class Meter:
    """One thread ticks it, and any may read it."""

    def __init__(self) -> None:
        self.count = 0
        self._moments: deque[float] = deque(maxlen=120)

    def tick(self) -> None:
        """Count a frame."""
        self.count += 1
        self._moments.append(time.monotonic())

    @property
    def rate(self) -> float:
        """Frames a second."""
        since = time.monotonic() - _WINDOW
        recent = [moment for moment in self._moments.copy() if moment > since]
        return (len(recent) - 1) / max(recent[-1] - recent[0], 1e-6) if len(recent) > 1 else 0.0
