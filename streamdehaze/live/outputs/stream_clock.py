"""The times of a stream that goes on while its camera is silent."""

import math

# All in seconds.
PAUSE = 1.0  # without a picture, after which a stream is filled
_FILLER_LAG = (
    0.75  # behind the present, so that a picture that is a little late still has its place
)
_LEAD = 0.25  # by which delayed pictures may run ahead of the present before they lose their delay
_LEAST_STEP = 0.002


class StreamClock:
    """Gives times that only rise, and that keep pace with `time.monotonic` across any silence.

    A camera that resumes may be behind the fillers, so its pictures are delayed. If it then sends
    its backlog or catches up, the delay is taken back, or each silence would add to it.

    Args:
        moment: the time of a picture on the camera's clock.
        arrived_at: when that picture came.
        began_at: when the stream begins.
    """

    def __init__(self, moment: float, arrived_at: float, began_at: float) -> None:
        self.latest = -math.inf  # the last time that was given out
        self._origin = moment + began_at - arrived_at
        self._began_at, self._delay, self._is_filling = began_at, 0.0, False

    def sound(self, moment: float, now: float) -> float:
        """Return the time of the camera's sound. Its backlog may come before the pictures'."""
        self._take_delay_back(moment - self._origin, now)
        return moment - self._origin + self._delay

    def picture(self, moment: float, arrived_at: float) -> float:
        """Return the time of one of the camera's pictures. Those of a backlog come in a rush."""
        own, earliest = moment - self._origin, max(self.latest + _LEAST_STEP, 0)
        self._take_delay_back(own, arrived_at)
        if self._is_filling:
            self._delay = max(self._delay, earliest - own)
        if not self._delay:
            self._began_at = arrived_at - own
        self.latest, self._is_filling = max(own + self._delay, earliest), False
        return self.latest

    def filler(self, now: float) -> float:
        """Return the time of a picture that stands in for the camera's."""
        self.latest = max(now - self._began_at - _FILLER_LAG, self.latest + _LEAST_STEP, 0)
        self._is_filling = True
        return self.latest

    def _take_delay_back(self, own: float, now: float) -> None:
        self._delay = min(self._delay, max(now - self._began_at + _LEAD - own, 0))
