"""One H.264 and AAC encoder, whose MPEG-TS goes to any number of viewers."""

import contextlib
import io
import logging
import threading
import time
from collections.abc import Callable, Iterator
from fractions import Fraction

import av

from streamdehaze.errors import DehazeError
from streamdehaze.live.arrivals import Item, PictureArrival
from streamdehaze.live.outputs.output import ThreadedOutput
from streamdehaze.media.containers import CONTAINERS
from streamdehaze.media.frames.retiming import Retimer
from streamdehaze.media.reading.connection import Demand
from streamdehaze.media.writing.destination import Destination
from streamdehaze.media.writing.transport_stream import JoiningPoints
from streamdehaze.media.writing.writer import Writer
from streamdehaze.options.jobs import EncoderOptions
from streamdehaze.reports import Warnings

_PATIENCE = 0.3  # seconds that a frame may wait for the encoder
_LOST = 1.0  # seconds without a frame, after which a lost camera's viewers get black ones
_MOST_BEHIND = 16_000_000  # bytes that may wait for one viewer
# Every packet leaves at once, and says how long it is, so that no viewer waits for the next.
_NO_DELAY = {
    "flush_packets": "1",
    "max_interleave_delta": "1",
    "omit_video_pes_length": "0",
    "pes_payload_size": "0",
}

_log = logging.getLogger(__name__)


class Viewer:
    """What waits to be sent to one viewer. `notify` is called in the encoder's thread."""

    def __init__(self, notify: Callable[[], object]) -> None:
        self.has_begun = self.has_ended = False
        self._notify, self._lock, self._waiting = notify, threading.Lock(), bytearray()

    def take(self) -> bytes:
        """Return all that has come since the last call."""
        with self._lock:
            data, self._waiting = bytes(self._waiting), bytearray()
        return data

    def give(self, data: bytes) -> None:
        """Add to it. A viewer that falls too far behind is ended."""
        with self._lock:
            self.has_begun = True
            if len(self._waiting) > _MOST_BEHIND:
                self.has_ended = True
            elif not self.has_ended:
                self._waiting += data
        self._notify()

    def end(self) -> None:
        """Tell the viewer that no more will come."""
        self.has_ended = True
        self._notify()


class Broadcast(ThreadedOutput):
    """Encodes only while there are viewers, and makes a keyframe for each one that joins.

    While the camera is lost it sends black frames and silence: a recorder hangs up on a stream
    that falls silent, and the last picture, frozen, would mislead.
    """

    def __init__(self, name: str, options: EncoderOptions) -> None:
        super().__init__(_PATIENCE, Demand(), wants_pictures=False)
        self.frames = 0  # that it has encoded
        self.problem: str | None = None  # why its encoder has failed, until one works again
        self._name, self._options, self._warn = name, options, Warnings(name)
        self._viewers: list[Viewer] = []
        self._joining = threading.Lock()
        self._writer: Writer | None = None
        self._retimer = Retimer()

    @property
    def is_available(self) -> bool:
        """Whether a new viewer would get anything."""
        return not self.queue.is_closed and (self.camera.is_connected or self._writer is not None)

    @contextlib.contextmanager
    def viewer(self, notify: Callable[[], object]) -> Iterator[Viewer]:
        """Add a viewer for as long as the block lasts."""
        viewer = Viewer(notify)
        with self._joining:
            self._set_viewers([*self._viewers, viewer])
        try:
            yield viewer
        finally:
            with self._joining:
                self._set_viewers([other for other in self._viewers if other is not viewer])

    def take(self, item: Item) -> None:
        """Encode a frame or some sound."""
        with self._failure_ends_the_viewers():
            if isinstance(item, PictureArrival) and self._viewers:
                self._take_frame(item)
            elif (
                isinstance(item, av.AudioFrame)
                and self._writer
                and (item.time or 0) >= self._origin
            ):
                self._writer.write(self._retimer.sound(item, self._origin))
                self._send()

    def idle(self) -> None:
        """Let go of the encoder if nobody watches, or keep the viewers of a lost camera."""
        if not self._viewers:
            self._close_writer()
        elif (
            self._writer
            and not self.camera.is_connected
            and time.monotonic() > self._last_at + _LOST
        ):
            with self._failure_ends_the_viewers():
                self._send_black(self._writer)

    def finish(self) -> None:
        """End the viewers' streams."""
        self._close_writer()
        for viewer in self._viewers:
            viewer.end()

    def _set_viewers(self, viewers: list[Viewer]) -> None:
        self._viewers, self.wants_pictures = viewers, bool(viewers)
        self.demand = Demand(every_frame=bool(viewers), sound=bool(viewers))

    def _take_frame(self, item: PictureArrival) -> None:
        frame = item.dehazed().frame
        if self._writer is None:
            self._sink, self._points = io.BytesIO(), JoiningPoints()
            destination = Destination(
                self._name, self._sink, CONTAINERS["mpegts"], _NO_DELAY, live=True
            )
            self._writer = Writer(
                destination, frame, item.info, self._options, self._warn, item.sound
            )
            self._origin, self._sent_until = item.time, 0.0
        # After black frames, the camera's clock may stand a little behind the stream's.
        self._origin = min(self._origin, item.time - self._sent_until)
        self._last, self._last_at = item.time - self._origin, time.monotonic()
        self._size, self._sent_until = (frame.width, frame.height), self._last
        self._write(self._writer, self._retimer.picture(frame, self._origin))

    def _send_black(self, writer: Writer) -> None:
        black = av.VideoFrame(*self._size, "yuv420p")
        for plane, level in zip(black.planes, (16, 128, 128), strict=True):
            plane.update(bytes([level]) * plane.buffer_size)
        self._sent_until = self._last + time.monotonic() - self._last_at
        black.time_base, black.pts = Fraction(1, 1000), round(self._sent_until * 1000)
        writer.add_silence(self._sent_until)
        self._write(writer, black)

    def _write(self, writer: Writer, frame: av.VideoFrame) -> None:
        if not all(viewer.has_begun for viewer in self._viewers):
            writer.force_keyframe()
        writer.write(frame)
        self.frames, self.problem = self.frames + 1, None
        self._send()

    def _send(self) -> None:
        data = self._sink.getvalue()
        self._sink.seek(0)
        self._sink.truncate()
        opening = self._points.opening_in(data)
        for viewer in self._viewers:
            if part := data if viewer.has_begun else opening:
                viewer.give(part)

    def _close_writer(self) -> None:
        writer, self._writer = self._writer, None
        if writer:
            writer.abandon()

    @contextlib.contextmanager
    def _failure_ends_the_viewers(self) -> Iterator[None]:
        """Later viewers get a new encoder, which may work."""
        try:
            yield
        except DehazeError as error:
            _log.error("%s", error)
            self.problem = str(error)
            self.finish()
