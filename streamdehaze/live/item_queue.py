"""The bounded queue between a camera and one of its outputs."""

import threading
import time
from collections import deque

from streamdehaze.live.arrivals import ChosenPacket, Gap, Item, PictureArrival
from streamdehaze.media.reading.connection import CameraPacket

_READ_AHEAD = 4  # frames of a file
_MOST_FRAMES, _MOST_ITEMS = 120, 2000  # that may wait, whatever their age


class ItemQueue:
    """Never holds up a live camera, and never drops a frame of a file.

    Args:
        patience: the seconds for which a live frame may wait; 0 keeps only the newest.
        is_urgent: if not, a live item wakes nobody, and waits for the end of a `get`'s timeout.
            Waking a thread costs more than storing a packet does.
    """

    def __init__(self, patience: float, *, is_urgent: bool = True) -> None:
        self.patience, self._is_urgent = patience, is_urgent
        self._is_woken = False
        self.dropped = 0  # frames
        self.is_closed = False
        self._items: deque[Item] = deque()
        self._frames = 0
        self._changed = threading.Condition()

    @property
    def is_spent(self) -> bool:
        """Whether it is closed and empty."""
        with self._changed:
            return self.is_closed and not self._items

    @property
    def is_full(self) -> bool:
        """Whether another frame would push out the oldest."""
        return self._frames >= _MOST_FRAMES

    def put(self, item: Item, *, live: bool) -> None:
        """Add an item. For a file, wait until there is room."""
        with self._changed:
            if not live:
                self._changed.wait_for(lambda: self._has_room() or self.is_closed)
            if self.is_closed:
                return
            self._items.append(item)
            self._frames += isinstance(item, PictureArrival)
            if live:
                self._drop_stale()
            if self._is_urgent or not live:
                self._changed.notify_all()

    def wake(self) -> None:
        """Make the present or the next `get` return at once."""
        with self._changed:
            self._is_woken = True
            self._changed.notify_all()

    def get(self, timeout: float | None = None) -> Item | None:
        """Return the next item, or None after `timeout` or once the queue is closed and empty."""
        with self._changed:
            self._changed.wait_for(lambda: self._items or self.is_closed or self._is_woken, timeout)
            self._is_woken = False
            if not self._items:
                return None
            item = self._items.popleft()
            self._frames -= isinstance(item, PictureArrival)
            self._changed.notify_all()
            return item

    def close(self, *, drain: bool = True) -> None:
        """Take no more items and, unless they are to `drain`, forget those that wait."""
        with self._changed:
            self.is_closed = True
            if not drain:
                self._items.clear()
            self._changed.notify_all()

    def _has_room(self) -> bool:
        return self._frames < _READ_AHEAD and len(self._items) < _MOST_ITEMS

    def _drop_stale(self) -> None:
        """Drop the oldest frames. Sound and packets are cheap, and stay up to a far limit."""
        while self._frames > 1:
            index, oldest = next(
                pair for pair in enumerate(self._items) if isinstance(pair[1], PictureArrival)
            )
            assert isinstance(oldest, PictureArrival)
            age = time.monotonic() - oldest.decoded_at
            if age < self.patience and self._frames <= _MOST_FRAMES:
                break
            del self._items[index]
            self._frames -= 1
            self.dropped += 1
        if len(self._items) > _MOST_ITEMS:
            lost = [self._items.popleft() for _ in range(_MOST_ITEMS // 2)]
            frames = sum(isinstance(item, PictureArrival) for item in lost)
            packets = sum(
                isinstance(item, CameraPacket | ChosenPacket) and item.is_video for item in lost
            )
            self._frames -= frames
            self.dropped += max(frames, packets)
            self._items.appendleft(Gap())
