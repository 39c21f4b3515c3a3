"""Runs of segments: the dehazed picture, and the camera's own packets."""

import logging
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import av
from av.stream import Stream

from streamdehaze.errors import OutputError
from streamdehaze.media.camera import Connection
from streamdehaze.media.faults import WriteFailure
from streamdehaze.media.live_clock import TIME_BASE
from streamdehaze.media.segments import Segment
from streamdehaze.media.sound import holds_codec
from streamdehaze.media.writer import Muxer, Writer
from streamdehaze.pipeline.feed import Arrival
from streamdehaze.pipeline.job import shift
from streamdehaze.pipeline.report import Warnings

_RETRY = 2.0  # seconds between attempts on a disk that failed
_MP4_VIDEO = ("h264", "hevc", "av1", "vp9")

_log = logging.getLogger(__name__)


class _Reel:
    """A run of segments. A disk that fails is reported once, and tried again until it works."""

    def __init__(self, name: str, folder: Path, options: Any, closed: Callable[[], None]) -> None:
        self._name, self._folder, self._options, self._closed = name, folder, options, closed
        self.segment: Segment | None = None
        self.count = 0
        self.warn = Warnings(name)
        self.error: OutputError | None = None  # the first
        self._file: Writer | Muxer | None = None
        self._origin = 0.0  # of the open segment, on the feed's clock
        self._size = 0, 0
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

    def _is_due(self, moment: float, size: tuple[int, int]) -> bool:
        if self._file is None:
            return time.monotonic() >= self._retry_at
        return size != self._size or bool(moment - self._origin >= self._options["segment"] - 1e-3)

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


class DehazedReel(_Reel):
    """Cut between any two frames, since each segment has an encoder of its own."""

    def write(self, arrival: Arrival) -> None:
        self._attempt(lambda: self._write(arrival))

    def _write(self, arrival: Arrival) -> None:
        frame = arrival.frame
        if isinstance(frame, av.VideoFrame):
            size = frame.width, frame.height
            if self._is_due(frame.time, size):
                self.close()
                self.segment, self._origin = Segment(self._folder, self._name), frame.time
                self._size = size
                destination, info = self.segment.destination, arrival.info
                self._file = Writer(
                    destination, frame, info, self._options, self.warn, arrival.sound
                )
        if isinstance(self._file, Writer) and shift(frame, self._origin):
            self._file.write(frame)


class OriginalReel(_Reel):
    """The camera's own packets, cut at keyframes. A `Tap`, so no drop of ours can reach them."""

    def packet(self, connection: Connection, packet: av.Packet) -> None:
        self._attempt(lambda: self._write(connection, packet))

    def disconnected(self) -> None:
        self.close()

    def _write(self, connection: Connection, packet: av.Packet) -> None:
        moment = float((packet.dts or 0) * packet.time_base)
        size = connection.video.codec_context.width, connection.video.codec_context.height
        can_begin = packet.stream is connection.video and packet.is_keyframe and all(size)
        if can_begin and self._is_due(moment, size):
            self.close()
            self._origin, self._size = moment, size
            self._open(connection)
        is_kept = self._file and packet.stream_index in self._streams and moment >= self._origin
        if is_kept and isinstance(self._file, Muxer):
            ticks = round(self._origin / packet.time_base)
            packet.pts, packet.dts = (packet.pts or 0) - ticks, (packet.dts or 0) - ticks
            packet.stream = self._streams[packet.stream_index]
            self._file.mux([packet])

    def _open(self, connection: Connection) -> None:
        video, audio = connection.video, connection.audio if connection.sound else None
        if audio and not holds_codec("mp4", audio) and not holds_codec("mov", audio):
            self.warn(f"its {audio.codec_context.name} sound cannot be stored in the originals")
            audio = None
        fits_mp4 = video.codec_context.codec.canonical_name in _MP4_VIDEO
        fits_mp4 = fits_mp4 and (audio is None or holds_codec("mp4", audio))
        ending = ".original.mp4" if fits_mp4 else ".original.mov"  # which holds G.711 and MJPEG
        self.segment = Segment(self._folder, self._name, ending)
        self._file = muxer = Muxer(self.segment.destination)
        try:
            copy = muxer.container.add_stream_from_template(video, opaque=True)
            self._streams: dict[int, Stream] = {video.index: copy}
            if audio:
                self._streams[audio.index] = muxer.container.add_stream_from_template(audio)
        except ValueError as error:
            raise WriteFailure(f"{self._name}: cannot keep the originals: {error}") from None
        copy.time_base = TIME_BASE
        copy.width, copy.height = self._size  # which a start between keyframes leaves unknown
        muxer.start()
