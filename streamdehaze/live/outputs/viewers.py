"""Those who take a camera's feed, and the packets that a new one is given at once."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import NamedTuple

from av.stream import Stream

from streamdehaze.live.feed import VIDEO_CLOCK, Description, FeedPacket

_MOST_BEHIND = 16_000_000  # bytes that may wait for one viewer
# Of the packets that are kept since the camera's last keyframe. Cameras usually send one every 1 to
# 10 s, and a player that is given a longer past would lag by as much.
_MOST_KEPT_BYTES, _MOST_KEPT_SECONDS = 8_000_000, 12


class Opening(NamedTuple):
    """All that a muxer must know in order to begin at a keyframe."""

    description: Description
    video: Stream
    sound: Stream | None


class Viewer:
    """What waits for one viewer. It is a `Subscription`."""

    def __init__(self, notify: Callable[[], object]) -> None:
        self.opening: Opening | None = None
        self.description: Description | None = None
        self.has_ended = False
        self._notify, self._lock = notify, threading.Lock()
        self._waiting: list[FeedPacket] = []
        self._bytes = self._first_sample = 0

    def take(self) -> list[FeedPacket]:
        """Return all that has come since the last call."""
        with self._lock:
            packets, self._waiting, self._bytes = self._waiting, [], 0
        return packets

    def begin(self, opening: Opening, packets: list[FeedPacket]) -> None:
        """Give it its first packets, of which the very first is a keyframe."""
        self.opening, self.description = opening, opening.description
        if sound := opening.description.sound:
            self._first_sample = -(-packets[0].dts * sound.rate // VIDEO_CLOCK)
        self.give(packets)

    def give(self, packets: list[FeedPacket]) -> None:
        """Add to it. A viewer that falls too far behind is ended."""
        with self._lock:
            was_waiting = bool(self._waiting)  # in which case it has been told already
            if self._bytes > _MOST_BEHIND:
                self.has_ended, self._waiting = True, []
            for packet in () if self.has_ended else packets:
                if packet.is_video or packet.pts >= self._first_sample:
                    self._waiting.append(packet)
                    self._bytes += len(packet.data)
        if self.has_ended or not was_waiting:
            self._notify()

    def end(self) -> None:
        """Tell the viewer that no more will come."""
        self.has_ended = True
        self._notify()


class Viewers:
    """One thread sends to them, and any may add one."""

    def __init__(self) -> None:
        self.lock = threading.RLock()  # while it is held, none comes or goes
        self._all: list[Viewer] = []
        self._is_closed = False
        self._opening: Opening | None = None  # of the packets that are kept
        self._kept: list[FeedPacket] = []
        self._kept_bytes = 0

    def __bool__(self) -> bool:
        return bool(self._all)

    @property
    def await_keyframe(self) -> bool:
        """Whether any has been given nothing yet."""
        return any(viewer.opening is None for viewer in self._all)

    def kept_pictures(self) -> list[bytes]:
        """Return those that a new viewer would be given."""
        return [packet.data for packet in self._kept if packet.is_video]

    @contextlib.contextmanager
    def joined(self, notify: Callable[[], object]) -> Iterator[Viewer]:
        """Add a viewer for as long as the block lasts."""
        viewer = Viewer(notify)
        with self.lock:
            if self._is_closed:
                viewer.end()
            else:
                if self._opening:
                    viewer.begin(self._opening, self._kept)
                self._all = [*self._all, viewer]
        try:
            yield viewer
        finally:
            with self.lock:
                self._all = [other for other in self._all if other is not viewer]

    def send_keyframe(self, packet: FeedPacket, opening: Opening, *, keep: bool) -> None:
        """Send a picture that viewers can begin at, and perhaps `keep` all from here on."""
        with self.lock:
            self.forget()
            if keep:
                self._opening, self._kept, self._kept_bytes = opening, [packet], len(packet.data)
            for viewer in self._all:
                viewer.give([packet]) if viewer.opening else viewer.begin(opening, [packet])

    def send(self, packet: FeedPacket) -> None:
        """Send any other packet."""
        with self.lock:
            if self._opening:
                self._keep(packet)
            for viewer in self._all:
                if viewer.opening:
                    viewer.give([packet])

    def forget(self) -> None:
        """Let new viewers wait for the next keyframe."""
        with self.lock:
            self._opening, self._kept = None, []

    def end(self, *, for_good: bool = False) -> None:
        """End the streams of those who are there, and `for_good` of all who come later."""
        with self.lock:
            ended, self._all = self._all, []
            self._is_closed |= for_good
            self.forget()
        for viewer in ended:
            viewer.end()

    def _keep(self, packet: FeedPacket) -> None:
        self._kept.append(packet)
        self._kept_bytes += len(packet.data)
        age = (packet.dts - self._kept[0].dts) / VIDEO_CLOCK if packet.is_video else 0
        if self._kept_bytes > _MOST_KEPT_BYTES or age > _MOST_KEPT_SECONDS:
            self.forget()
