"""One camera's recording: the dehazed segments, and the originals beside them."""

import logging
import math
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import av

from streamdehaze.errors import DehazeError, InputError, OutputError
from streamdehaze.media.address import Address
from streamdehaze.media.camera import Connection
from streamdehaze.media.faults import WriteFailure, writing
from streamdehaze.media.live_clock import TIME_BASE
from streamdehaze.media.segments import Segment
from streamdehaze.media.sound import holds_codec
from streamdehaze.media.writer import Muxer, Writer
from streamdehaze.pipeline.feed import Arrival, Feed
from streamdehaze.pipeline.job import end_of, new_dehazer, shift
from streamdehaze.pipeline.report import Recording, Warnings
from streamdehaze.recipes import speed_notice

_BACKLOG = 1.0  # seconds that a frame may wait; a crash loses these and one fragment
_RETRY = 2.0  # seconds between attempts on a disk that failed
_NAG = 60.0  # seconds between warnings of dropped frames

_log = logging.getLogger(__name__)


class _Reel:
    """A run of segments. A disk that fails is reported once, and tried again until it works."""

    def __init__(self, name: str, folder: Path, options: Any, closed: Callable[[], None]) -> None:
        self._name, self._folder, self._options, self._closed = name, folder, options, closed
        self.segment: Segment | None = None
        self.count = 0
        self.error: OutputError | None = None  # the first
        self._file: Writer | Muxer | None = None
        self._origin = 0.0  # of the open segment, on the feed's clock
        self._retry_at = 0.0

    def close(self) -> None:
        file, self._file = self._file, None
        segment, self.segment = self.segment, None
        try:
            try:
                if file:
                    file.close()
            finally:
                if segment and segment.settle():
                    self.count += 1
                    self._closed()
        except OutputError as error:
            self._fail(error)

    def _is_due(self, time_now: float) -> bool:
        if self._file is None:
            return time.monotonic() >= self._retry_at
        return bool(time_now - self._origin >= self._options["segment"] - 1e-3)

    def _attempt(self, step: Callable[[], None]) -> None:
        try:
            step()
            if self.segment:
                self.segment.name_if_playable()
                if self.segment.is_named and self._retry_at:
                    _log.warning("%s: recording again", self._name)
                    self._retry_at = 0.0
        except WriteFailure as error:
            self._fail(error)
            if self._file:
                self._file.abandon()
            self._file = None
            self.close()

    def _fail(self, error: OutputError) -> None:
        if not self._retry_at:
            _log.error("%s; trying again", error)
        self.error, self._retry_at = self.error or error, time.monotonic() + _RETRY
        self._closed()


class _Dehazed(_Reel):
    """Cut between any two frames, since each segment has an encoder of its own."""

    def __init__(self, name: str, folder: Path, options: Any, closed: Callable[[], None]) -> None:
        super().__init__(name, folder, options, closed)
        self.warn = Warnings(name)

    def write(self, arrival: Arrival) -> None:
        self._attempt(lambda: self._write(arrival))

    def _write(self, arrival: Arrival) -> None:
        frame = arrival.frame
        if isinstance(frame, av.VideoFrame):
            size = frame.width, frame.height
            if self._is_due(frame.time) or (self._file and size != self._size):
                self.close()
                self.segment, self._origin = Segment(self._folder, self._name), frame.time
                self._size: tuple[int, int] = size
                destination, info = self.segment.destination, arrival.info
                self._file = Writer(
                    destination, frame, info, self._options, self.warn, arrival.sound
                )
        if isinstance(self._file, Writer) and shift(frame, self._origin):
            self._file.write(frame)


class _Originals(_Reel):
    """The camera's own packets, cut at keyframes. A `Tap`, so no drop of ours can reach them."""

    def packet(self, connection: Connection, packet: av.Packet) -> None:
        self._attempt(lambda: self._write(connection, packet))

    def disconnected(self) -> None:
        self.close()

    def _write(self, connection: Connection, packet: av.Packet) -> None:
        moment = float((packet.dts or 0) * packet.time_base)
        can_begin = packet.stream is connection.video and packet.is_keyframe and connection.info
        if can_begin and self._is_due(moment):
            self.close()
            self._open(connection)
            self._origin = moment
        if isinstance(self._file, Muxer) and moment >= self._origin:
            ticks = round(self._origin / packet.time_base)
            packet.pts, packet.dts = (packet.pts or 0) - ticks, (packet.dts or 0) - ticks
            packet.stream = self._streams[packet.stream_index]
            self._file.mux([packet])

    def _open(self, connection: Connection) -> None:
        audio = connection.audio if connection.sound else None
        fits_mp4 = connection.video.codec_context.codec.canonical_name in (
            "h264",
            "hevc",
            "av1",
            "vp9",
        )
        fits_mp4 = fits_mp4 and (audio is None or holds_codec("mp4", audio))
        ending = ".original.mp4" if fits_mp4 else ".original.mov"  # which holds G.711 and MJPEG
        self.segment = Segment(self._folder, self._name, ending)
        self._file = muxer = Muxer(self.segment.destination)
        self._streams = {}
        for stream in filter(None, (connection.video, audio)):
            with writing(self.segment.destination.shown):
                copy = muxer.container.add_stream_from_template(stream, opaque=True)
            self._streams[stream.index] = copy
        self._streams[connection.video.index].time_base = TIME_BASE
        muxer.start()


class Recorder:
    """Records one camera in a thread of its own, from the moment it is made."""

    def __init__(
        self, name: str, address: Address, folder: Path, options: Any, closed: Callable[[], None]
    ) -> None:
        self.name, self._address, self._options = name, address, options
        self._dehazed = _Dehazed(name, folder, options, closed)
        self._originals = _Originals(name, folder, options, closed)
        tap = self._originals if options["keep_original"] else None
        self._feed = Feed(address, options, backlog=_BACKLOG, sound=True, patient=True, tap=tap)
        self._duration: float = options.get("duration", math.inf)
        self._deadline = time.monotonic() + self._duration
        self._frames, self._seconds = 0, 0.0
        self._reported_drops, self._nag_at = 0, 0.0
        self._failure: Exception | None = None
        self.thread = threading.Thread(
            target=self._run, name=f"streamdehaze record {name}", daemon=True
        )
        self.thread.start()

    def busy_paths(self) -> list[Path]:
        """Return the files being written."""
        return [
            segment.path for reel in (self._dehazed, self._originals) if (segment := reel.segment)
        ]

    def tick(self) -> None:
        """Watch the time, which a lost camera cannot tell, and warn of drops."""
        now = time.monotonic()
        if self._feed.is_live and now > self._deadline and not self._feed.connected:
            self.stop()
        if now >= self._nag_at:
            self._report_drops()

    def stop(self) -> None:
        """Write what has arrived, and close."""
        self._feed.stop(drain=True)

    def result(self) -> Recording:
        """Sum up, once the thread has ended."""
        return Recording(
            name=self.name,
            source=self._address.shown,
            segments=self._dehazed.count,
            frames=self._frames,
            duration=self._seconds,
            dropped=self._feed.dropped,
            reconnects=self._feed.reconnects,
            error=self._failure or self._dehazed.error or self._originals.error,
        )

    def _report_drops(self) -> None:
        if dropped := self._feed.dropped - self._reported_drops:
            _log.warning("%s: the encoder is falling behind; %d frames dropped", self.name, dropped)
            self._reported_drops += dropped
            self._nag_at = time.monotonic() + _NAG

    def _run(self) -> None:
        try:
            self._record()
        except Exception as error:  # one camera's failure must leave the others alone
            self._failure = error
            if not isinstance(error, DehazeError):
                _log.exception("%s: recording failed", self.name)
        finally:
            self._feed.stop()
            self._dehazed.close()
            self._feed.close()
            self._report_drops()

    def _record(self) -> None:
        dehazer, first = new_dehazer(self._options), None
        for arrival in self._feed:
            if arrival is None:
                self._dehazed.close()
                continue
            if isinstance(frame := arrival.frame, av.VideoFrame):
                if first is None:
                    first, self._deadline = frame.time, time.monotonic() + self._duration
                    if notice := speed_notice(self._options, frame.width, frame.height):
                        self._dehazed.warn(notice)
                if frame.time - first >= self._duration - 1e-3:
                    return
                self._frames, self._seconds = self._frames + 1, end_of(frame) - first
                arrival = arrival._replace(frame=dehazer.process(frame))
            self._dehazed.write(arrival)
        if first is None:
            raise InputError(f"{self._address}: no picture arrived")
