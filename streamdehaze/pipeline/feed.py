"""A thread that reads any source, reconnects a lost camera, and never lets delay build up."""

import logging
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import closing
from typing import Any, NamedTuple

import av

from streamdehaze.errors import AuthenticationError, InputError
from streamdehaze.media.address import Address
from streamdehaze.media.camera import Connection, Forbidden, Tap
from streamdehaze.media.info import VideoInfo
from streamdehaze.media.reader import Reader, decoded
from streamdehaze.media.sound import SoundFormat
from streamdehaze.pipeline.job import open_file

_FIRST_WAIT, _LONGEST_WAIT = 0.25, 2.0  # seconds between attempts; the picture is back within 5
_READ_AHEAD = 4  # frames of a file
_MOST_FRAMES, _MOST_ITEMS = 120, 2000  # that may wait, whatever their age

_log = logging.getLogger(__name__)


class Arrival(NamedTuple):
    """A decoded frame, timed in seconds since the feed began."""

    frame: av.VideoFrame | av.AudioFrame
    info: VideoInfo  # a new one for each connection
    sound: SoundFormat | None
    decoded_at: float  # by `time.monotonic`


def back_off() -> Iterator[float]:
    """Yield the seconds to wait before each new attempt."""
    wait = _FIRST_WAIT
    while True:
        yield wait
        wait = min(2 * wait, _LONGEST_WAIT)


class Feed:
    """Iterate for arrivals, with None where a camera is lost. A file drops nothing.

    Args:
        backlog: the seconds for which a live frame may wait; 0 keeps only the newest.
        sound: whether to decode that too.
        patient: whether to retry a first connection that fails.
    """

    def __init__(
        self,
        address: Address,
        options: Any,
        *,
        backlog: float = 0,
        sound: bool = False,
        patient: bool = False,
        tap: Tap | None = None,
    ) -> None:
        self._address, self._options = address, options
        self.backlog, self._sound, self._patient, self._tap = backlog, sound, patient, tap
        self.is_live = address.is_camera
        self.connected = False
        self.dropped = self.reconnects = 0
        self._waiting: deque[Arrival | None] = deque()
        self._frames_waiting = 0
        self._changed = threading.Condition()
        self._stop = threading.Event()
        self._ended = self._ever_connected = False
        self._error: BaseException | None = None
        self._origin: float | None = None
        self._thread = threading.Thread(
            target=self._run, name=f"streamdehaze {address}", daemon=True
        )
        self._thread.start()

    def wait_for_picture(self) -> None:
        """Wait for the first frame, or raise the reason why there is none."""
        with self._changed:
            self._changed.wait_for(lambda: self._ever_connected or self._ended)
        if self._error and not self._ever_connected:
            self.close()
            raise self._error

    def __iter__(self) -> Iterator[Arrival | None]:
        return self

    def __next__(self) -> Arrival | None:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._ended or self._stop.is_set())
            if self._waiting:
                arrival = self._waiting.popleft()
                self._frames_waiting -= _is_picture(arrival)
                self._changed.notify_all()
                return arrival
        if self._error and not self._stop.is_set():
            raise self._error
        raise StopIteration

    def stop(self, *, drain: bool = False) -> None:
        """End the iteration, from any thread; with `drain`, after what has already arrived."""
        with self._changed:
            self._stop.set()
            if not drain:
                self._waiting.clear()
            self._changed.notify_all()

    def close(self) -> None:
        """Stop, and wait for the thread. A stalled camera holds it for up to its timeout."""
        self.stop()
        self._thread.join(None if self._address.kind != "pipe" else 1)

    def _run(self) -> None:
        try:
            self._watch() if self._address.is_camera else self._read_file()
        except BaseException as error:
            self._error = error
        with self._changed:
            self._ended, self.connected = True, False
            self._changed.notify_all()

    def _read_file(self) -> None:
        with closing(open_file(self._address, self._options)) as reader:
            tracks = reader.container.streams.audio if isinstance(reader, Reader) else ()
            sound = SoundFormat.of(tracks[0]) if self._sound and tracks else None
            for item in reader.items():
                frames: list[Any] = [item]
                if isinstance(item, av.Packet):
                    frames = decoded(item) if sound and item.stream is tracks[0] else []
                for frame in frames:
                    self._put(Arrival(frame, reader.info, sound, time.monotonic()))
                if self._stop.is_set():
                    return
            if damage := reader.damage.describe():
                _log.warning("%s: %s", self._address, damage)

    def _watch(self) -> None:
        waits, reported = back_off(), False
        while not self._stop.is_set():
            try:
                for arrival in self._arrivals():
                    if reported and _is_picture(arrival):
                        self.reconnects += self._ever_connected
                        state = "is back" if self._ever_connected else "is up"
                        _log.warning("%s: %s", self._address, state)
                        waits, reported = back_off(), False
                    self._put(arrival)
                return
            except InputError as error:
                if not self._is_worth_retrying(error):
                    raise
                if not reported and not self._stop.is_set():
                    plan = "reconnecting" if self._ever_connected else "retrying"
                    _log.warning("%s; %s", error, plan)
                    reported, self.connected = True, False
                    self._put(None)
            self._stop.wait(next(waits))

    def _is_worth_retrying(self, error: InputError) -> bool:
        if isinstance(error, AuthenticationError):  # repeating a wrong password locks the account
            return isinstance(error, Forbidden) and self._ever_connected
        return self.is_live and (self._ever_connected or self._patient)

    def _arrivals(self) -> Iterator[Arrival]:
        connection = Connection(self._address, self._options, self._now)
        latest = 0.0
        try:
            if self._ever_connected and not connection.is_live:  # a playlist that has been closed
                raise InputError(f"{self._address}: the stream ended")
            self.is_live = connection.is_live
            for frame in connection.frames(self._stop, sound=self._sound, tap=self._tap):
                with self._changed:
                    self.dropped, connection.skipped = self.dropped + connection.skipped, 0
                if connection.info is not None:
                    latest = max(latest, frame.time or 0)
                    yield Arrival(frame, connection.info, connection.sound, time.monotonic())
            if connection.info is None and not self._stop.is_set():
                raise InputError(f"{self._address}: holds no frame that can be decoded")
        finally:
            if self._tap:
                self._tap.disconnected()
            connection.close()
            if self._origin:  # a camera's time may run ahead of ours, and must not go back
                self._origin -= max(latest - self._now(), 0)

    def _now(self) -> float:
        self._origin = self._origin or time.monotonic()
        return time.monotonic() - self._origin

    def _put(self, arrival: Arrival | None) -> None:
        with self._changed:
            if not self.is_live:
                self._changed.wait_for(lambda: self._has_room() or self._stop.is_set())
            if self._stop.is_set():
                return
            self._waiting.append(arrival)
            if _is_picture(arrival):
                self._frames_waiting += 1
                self.connected = self._ever_connected = True
            if self.is_live:
                self._drop_stale()
            self._changed.notify_all()

    def _has_room(self) -> bool:
        return self._frames_waiting < _READ_AHEAD and len(self._waiting) < _MOST_ITEMS

    def _drop_stale(self) -> None:
        """Drop the oldest pictures. Sound is cheap, and stays."""
        while self._frames_waiting > 1:
            index, oldest = next(
                (i, a) for i, a in enumerate(self._waiting) if a and _is_picture(a)
            )
            if (
                time.monotonic() - oldest.decoded_at < self.backlog
                and self._frames_waiting <= _MOST_FRAMES
            ):
                break
            del self._waiting[index]
            self._frames_waiting -= 1
            self.dropped += 1
        while len(self._waiting) > _MOST_ITEMS:
            self._frames_waiting -= _is_picture(self._waiting.popleft())


def _is_picture(arrival: Arrival | None) -> bool:
    return arrival is not None and isinstance(arrival.frame, av.VideoFrame)
