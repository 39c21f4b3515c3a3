"""One H.264 and AAC encoder, whose MPEG-TS goes to any number of viewers."""

import contextlib
import io
import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from fractions import Fraction

import av

from streamdehaze.errors import DehazeError
from streamdehaze.live.arrivals import Item, PictureArrival
from streamdehaze.live.outputs.output import ThreadedOutput
from streamdehaze.live.outputs.stream_clock import PAUSE, StreamClock
from streamdehaze.media.containers import CONTAINERS
from streamdehaze.media.frames.retiming import Retimer
from streamdehaze.media.reading.connection import Demand
from streamdehaze.media.writing.destination import Destination
from streamdehaze.media.writing.transport_stream import JoiningPoints
from streamdehaze.media.writing.writer import Writer
from streamdehaze.options.jobs import EncoderOptions
from streamdehaze.reports import Warnings

_PATIENCE = 0.3  # seconds that a frame may wait for the encoder
_RETRY = 5.0  # seconds between trials of an encoder that has failed, while nobody watches
_SOUND_PAUSE = 2.0  # seconds without sound before silence takes its place; some comes in big pieces
_FILLER_PERIOD = 0.2  # seconds at least between the pictures that fill a silence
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

    A recorder hangs up on a stream that falls silent, so a pause is filled with the last picture.
    That would mislead once the camera is lost or long overdue, so then the filler is black.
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
        self._latest: PictureArrival | None = None  # kept even while nobody watches
        # By `time.monotonic`: since when viewers have had no picture of the camera's, or no sound.
        self._picture_at = self._sound_at = -math.inf
        self._filled_at = self._failed_at = -math.inf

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

    def wants(self, item: Item) -> bool:
        """Note the camera's latest picture too, for a viewer that joins while it is silent."""
        if isinstance(item, PictureArrival):
            self._latest = item
        return super().wants(item)

    def take(self, item: Item) -> None:
        """Encode a frame or some sound."""
        with self._failure_ends_the_viewers():
            if isinstance(item, PictureArrival) and self._viewers:
                self._take_frame(item)
            elif isinstance(item, av.AudioFrame) and self._writer:
                self._take_sound(self._writer, item)
        self.idle()  # sound without pictures never lets the queue rest

    def idle(self) -> None:
        """Fill a silence, let go of the encoder if nobody watches, or try one that has failed."""
        now = time.monotonic()
        if self._viewers:
            is_due = now - self._picture_at >= PAUSE and now - self._filled_at >= _FILLER_PERIOD
        else:
            self._close_writer()
            is_due = self.problem is not None and now - self._failed_at >= _RETRY
        if is_due and self._latest:
            with self._failure_ends_the_viewers():
                self._fill(self._latest, now)

    def finish(self) -> None:
        """End the viewers' streams."""
        self._close_writer()
        for viewer in self._viewers:
            viewer.end()

    def _set_viewers(self, viewers: list[Viewer]) -> None:
        if not self._viewers:
            self._picture_at = time.monotonic()
        self._viewers, self.wants_pictures = viewers, bool(viewers)
        self.demand = Demand(every_frame=bool(viewers), sound=bool(viewers))

    def _take_frame(self, item: PictureArrival) -> None:
        frame = item.dehazed().frame
        writer = self._writer or self._open_writer(item, item.decoded_at)
        if (moment := self._clock.picture(item.time, item.decoded_at)) is not None:
            self._write(writer, self._retimer.picture(frame, item.time - moment))
            self._picture_at = time.monotonic()

    def _take_sound(self, writer: Writer, sound: av.AudioFrame) -> None:
        own, now = sound.time or 0, time.monotonic()
        if (moment := self._clock.sound(own, now)) >= 0:
            self._sound_at = now
            writer.write(self._retimer.sound(sound, own - moment))
            self._send()

    def _fill(self, latest: PictureArrival, now: float) -> None:
        writer = self._writer or self._open_writer(latest, now)
        moment, frame = self._clock.filler(now), latest.dehazed().frame
        cadence = self.camera.cadence
        is_overdue = max(cadence.silence, now - self._picture_at) > cadence.longest_healthy
        if self.camera.is_live and (is_overdue or not self.camera.is_connected):
            frame = _black(frame.width, frame.height, moment)
        else:
            frame = self._retimer.picture(frame, latest.time - moment)
        self._filled_at = now
        self._write(writer, frame)

    def _open_writer(self, first: PictureArrival, began_at: float) -> Writer:
        self._sink, self._points = io.BytesIO(), JoiningPoints()
        destination = Destination(
            self._name, self._sink, CONTAINERS["mpegts"], _NO_DELAY, live=True
        )
        self._writer = Writer(
            destination, first.dehazed().frame, first.info, self._options, self._warn, first.sound
        )
        self._clock = StreamClock(first.time, first.decoded_at, began_at)
        self._sound_at = time.monotonic()
        return self._writer

    def _write(self, writer: Writer, frame: av.VideoFrame) -> None:
        if time.monotonic() - self._sound_at >= _SOUND_PAUSE:
            writer.add_silence(self._clock.latest)
        if not all(viewer.has_begun for viewer in self._viewers):
            writer.force_keyframe()
        writer.write(frame)
        self.frames += bool(self._viewers)
        if self.problem:
            _log.warning("%s: the encoder of stream.ts works again", self._name)
            self.problem = None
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
            if str(error) != self.problem:  # a recorder comes back every few seconds
                _log.error("%s", error)
            self.problem, self._failed_at = str(error), time.monotonic()
            self.finish()


def _black(width: int, height: int, moment: float) -> av.VideoFrame:
    black = av.VideoFrame(width, height, "yuv420p")
    for plane, level in zip(black.planes, (16, 128, 128), strict=True):
        plane.update(bytes([level]) * plane.buffer_size)
    black.time_base, black.pts = Fraction(1, 1000), round(moment * 1000)
    return black
