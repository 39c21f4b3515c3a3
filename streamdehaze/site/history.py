"""The last day's haze at each camera, for the site's page. It is kept in memory only."""

from collections import deque
from collections.abc import Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from streamdehaze.site.member import Member

STEP = 300  # seconds that one point stands for; a day then has about a point for each pixel
POINTS = 24 * 3600 // STEP


def haze_at(member: "Member") -> float | None:
    """Return a camera's reading, or None while there is no picture to read."""
    return member.camera.dehazing.haze if member.is_up and member.player.shown else None


class HazeHistory:
    """The mean reading of each `STEP`, by the camera's name, so it outlasts a reload.

    Times are seconds on a clock that never goes back.
    """

    def __init__(self) -> None:
        self._cameras: dict[str, deque[tuple[int, float, int]]] = {}  # step, sum, readings

    def add(self, readings: Mapping[str, float | None], now: float) -> None:
        """Take every camera's reading, or None from a lost one. Other cameras are forgotten."""
        self._cameras = {name: self._cameras.get(name, deque(maxlen=POINTS)) for name in readings}
        step = int(now // STEP)
        for name, haze in readings.items():
            if haze is not None:
                points = self._cameras[name]
                _, total, count = points.pop() if points and points[-1][0] == step else (0, 0, 0)
                points.append((step, total + haze, count + 1))

    def last_day(self, now: float) -> dict[str, list[float | None]]:
        """Return `POINTS` means for each camera, up to now. A step without a reading is None."""
        steps = range(int(now // STEP) - POINTS + 1, int(now // STEP) + 1)
        days = {}
        for name, points in self._cameras.items():
            means = {step: round(total / count, 2) for step, total, count in points}
            days[name] = [means.get(step) for step in steps]
        return days
