"""What a keeper remembers of its disk's past, so that small deletions cannot add up to a wipe."""

import math
from collections import deque
from collections.abc import Hashable, Mapping

_HOUR, _DAY = 3600, 86400  # seconds
_AHEAD = 5.0  # seconds of recording that must fit; several of the keeper's looks
_LEAST_ROOM = 500_000  # bytes; a new segment's first fragment, when no rate is known yet
_FIRST_WAIT, _WAIT_GROWTH = 5.0, 4  # seconds between gifts of room, which grow up to an hour


class Peak:
    """The most that the archive has held within a day of running time."""

    def __init__(self) -> None:
        # For each hour, the size of each camera's files when their total was greatest.
        self._hours: dict[float, dict[Hashable, int]] = {}

    def note(self, sizes: Mapping[Hashable, int], now: float) -> None:
        """Take the present size of each camera's files."""
        for past in self._hours.values():  # a camera that joins is taken to have been there
            past |= {**sizes, **past}
        best = self._hours.setdefault(now // _HOUR, dict(sizes))
        if sum(sizes.values()) > sum(best[camera] for camera in sizes):
            best |= sizes

    def of(self, cameras: set[Hashable], now: float) -> int:
        """Return it in bytes, for the cameras that record now."""
        self._hours = {h: past for h, past in self._hours.items() if (h + 1) * _HOUR > now - _DAY}
        totals = (sum(past.get(camera, 0) for camera in cameras) for past in self._hours.values())
        return max(totals, default=0)


class Allowance:
    """The bytes that may be deleted to make room below the floor: those that have been recorded.

    A program that goes on filling the disk takes whatever is freed, so deleting until there is
    room would wipe the archive. Only a trial shows whether it has stopped, so a little is given
    now and then without having been recorded, ever more rarely.
    """

    def __init__(self) -> None:
        self.left = math.inf
        self._writes: deque[tuple[float, int]] = deque()  # when, and how many bytes
        self._given_at, self._wait = -math.inf, _FIRST_WAIT

    @property
    def just_written(self) -> int:
        """The bytes of the last few seconds."""
        return sum(size for _, size in self._writes)

    @property
    def room(self) -> int:
        """The free bytes that new segments need."""
        return max(self.just_written, _LEAST_ROOM)

    def earn(self, written: int, now: float) -> None:
        """Count what the cameras have written since the last call."""
        self._writes.append((now, written))
        while self._writes[0][0] < now - _AHEAD:
            self._writes.popleft()
        self.left = min(self.left + written, self.room)

    def spend(self, deleted: int, now: float) -> None:
        """Count a file that was deleted to make room."""
        if now > self._given_at + 2 * _HOUR:
            self._wait = _FIRST_WAIT
        self.left, self._given_at = self.left - deleted, now

    def plead(self, now: float) -> None:
        """Note that cameras want to record and have no room."""
        if self.left <= 0 and now >= self._given_at + self._wait:
            self.left, self._wait = self.room, min(self._wait * _WAIT_GROWTH, _HOUR)
