"""Read a video file or a pipe: every frame that can be decoded, and the other streams' packets."""

import itertools
import math
import re
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import cast

import av
from av.stream import Disposition

from streamdehaze.errors import InputError
from streamdehaze.media.addresses import Address
from streamdehaze.media.frames.geometry import Filters
from streamdehaze.media.frames.video_info import VideoInfo, plausible_rate
from streamdehaze.media.pyav import exact, has_gained_streams
from streamdehaze.media.reading.damage import Damage
from streamdehaze.media.reading.file_boxes import FileBoxes
from streamdehaze.media.reading.file_clock import FrameClock, Timeline
from streamdehaze.media.reading.file_opening import SEARCHED_FORMATS, open_container
from streamdehaze.media.reading.main_video import decoder_for, main_video
from streamdehaze.media.reading.padding import without_padding
from streamdehaze.media.reading.seeking import seek
from streamdehaze.media.stills.metadata import Metadata
from streamdehaze.reports import Warn, name_losses, say_nothing

Item = av.VideoFrame | av.Packet | Metadata  # the last describes the frame after it

_MOST_READ_ERRORS = 100  # in a row, before the rest of a file is given up
_SKIPPED_BY_AN_ERROR = 2**16  # bytes, in a search for the next packet
_LATE_TRACK = "a track that begins partway through is left out"
_UNREAD_CLIP = "another clip is joined to its end, and is left out; split the file there"
_NOTICED_LEAD = 1  # seconds at the start that may be undecodable without a word
_PHOTO_METADATA = re.compile(rb"Exif\0\0|eXIf|<x:xmpmeta|8BIM")
_PHOTO_HEADER_BYTES = 2**17
_LONGEST_INTERLEAVE = 2  # seconds that sound may lie behind its picture in a file


class Reader:
    """Opening decodes up to the first frame, so that `first` and `info` are known."""

    def __init__(
        self,
        address: Address,
        *,
        start: float = 0,
        duration: float | None = None,
        fps: float | None = None,
        warn: Warn = say_nothing,
        only_video: bool = False,
    ) -> None:
        self.name, self._warn = address.shown, warn
        self.start, self._limit = Fraction(start).limit_denominator(10**6), duration
        self.early: list[av.Packet] = []  # what came before the first frame
        self.first: av.VideoFrame
        tracks_until = None if only_video else start + (duration or math.inf)
        self.container = open_container(address, tracks_until=tracks_until)
        try:
            self._prepare(address, fps)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Let go of the file."""
        self.container.close()

    def items(self) -> Iterator[Item]:
        """Yield frames and packets in the order of the file, timed from 0 at `start`. Call once."""
        early, self.early = self.early, []
        return itertools.chain(early, [self.first], self._rest)

    def _prepare(self, address: Address, fps: float | None) -> None:
        self.video = video = main_video(self.container, self.name)
        self._decoder = decoder_for(video)
        path = (
            Path(address.target)
            if address.kind == "file" and Path(address.target).is_file()
            else None
        )
        self.boxes = FileBoxes(self.container, video, path)
        self._crop = Filters(self.boxes.crop_steps)
        flags = av.format.Flags(self.container.format.flags)
        is_pictures = self.container.format.name.endswith("_pipe")  # such as raw Motion JPEG
        self._untimed = av.format.Flags.no_timestamps in flags or is_pictures
        # MPEG files have been looked through for tracks, but a pipe cannot be, and FLV is not.
        kind = self.container.format.name
        self._may_gain_tracks = kind == "flv" or (path is None and kind in SEARCHED_FORMATS)
        self._may_jump = av.format.Flags.ts_discont in flags
        if self._untimed:
            self._rate = plausible_rate(fps, video.codec_context.framerate)
        else:
            self._rate = plausible_rate(video.average_rate, video.guessed_rate)
            if fps:
                self._warn("it has its own timestamps, so fps is not used")
        self._base = (
            exact(video.time_base) if video.time_base and not self._untimed else 1 / self._rate
        )
        self._origin = Fraction(self.container.start_time or 0, av.time_base)
        whole = (
            None
            if self._untimed or not self.container.duration
            else self.container.duration / av.time_base
        )
        self.duration = None if whole is None else max(whole - float(self.start), 0)
        if self._limit is not None:
            self.duration = min(self.duration or self._limit, self._limit)
        self.total_frames = round(self.duration * self._rate) if self.duration else None
        if video.frames and not self.start and self._limit is None:
            self.total_frames = video.frames

        self._decode_from = 0  # a position in the file
        if self.start and path and not self._untimed and not self._may_jump:
            self._decode_from = seek(self.container, video, self._origin, self.start)
        self._first_packet: av.Packet | None = None
        self.damage = Damage(self.container, video, self._rate, path)
        self._rest = self._read()
        for item in self._rest:
            if isinstance(item, av.VideoFrame):
                self.first = item
                self.info = VideoInfo.of(video, item, self._rate, self._clock.time_base)
                self._name_losses_at_the_start(is_pictures=is_pictures)
                return
            self.early.append(cast(av.Packet, item))
        where = f" from {float(self.start):g} s on" if self.start else " that can be decoded"
        if address.kind == "pipe" and "mp4" in self.container.format.name:
            where += "; an MP4 with its index at the end cannot come through a pipe"
        raise InputError(f"{self.name}: holds no frame{where}")

    def _name_losses_at_the_start(self, *, is_pictures: bool) -> None:
        packet, self._first_packet = self._first_packet, None
        if packet is None or self.start:
            return
        if is_pictures and _PHOTO_METADATA.search(memoryview(packet)[:_PHOTO_HEADER_BYTES]):
            name_losses(self._warn, ["the pictures' EXIF, XMP and IPTC"])
        if packet.pts is not None and not self._untimed:
            lead = self.first.time - max(float(packet.pts * packet.time_base), 0)
            if lead > max(_NOTICED_LEAD, float(2 / self._rate)):
                self._warn(f"its first {lead:.1f} s of picture cannot be decoded, and are left out")

    def _read(self) -> Iterator[Item]:
        timeline = Timeline(self._origin + self.start, may_jump=self._may_jump)
        yield from self._read_on(timeline)
        if gaps := timeline.describe_gaps(self._limit or math.inf):
            self._warn(gaps)
        if (moment := self._clock.went_back_at) is not None:
            self._warn(
                f"its time goes back at {moment:.1f} s, so until it catches up, "
                "frames are squeezed together and sound is left out"
            )

    def _read_on(self, timeline: Timeline) -> Iterator[Item]:
        self._clock = FrameClock(self._base, self._rate)
        skipped = round(self.start * self._rate) if self._untimed else 0
        limit = float("inf") if self._limit is None else self._limit - 1e-6
        last_of_all, pictures_done = limit + _LONGEST_INTERLEAVE, False
        for packet in itertools.chain(self._packets(), [None]):
            if packet is not None:
                timeline.shift(packet)
                if pictures_done and (self._untimed or (_time_of(packet) or 0) > last_of_all):
                    return
            if packet is not None and packet.stream is not self.video:
                time = _time_of(packet)
                if packet.stream.type == "subtitle" and time is not None and time < 0:
                    time = _show_from_zero(packet) if self.start else time
                cover = packet.stream.disposition & Disposition.attached_pic
                if cover or time is None or (time < limit and (time >= 0 or not self.start)):
                    yield packet
            elif not pictures_done and not (packet and 0 < (packet.pos or 0) < self._decode_from):
                if not self._clock.has_begun:
                    self._first_packet = self._first_packet or packet
                for frame in self._decode(packet):
                    if skipped:
                        skipped -= 1
                        continue
                    pts = None if self._untimed else frame.best_effort_timestamp
                    if self.start and pts is not None and pts < 0:
                        continue
                    self._clock.stamp(frame, pts)
                    if pictures_done := frame.time >= limit:
                        break
                    yield self._crop(frame)
        if not pictures_done:
            self.damage.reached_end(whole=not self.start)
            if self.damage.has_unread_clip:
                self._warn(_UNREAD_CLIP)

    def _packets(self) -> Iterator[av.Packet]:
        errors, most_errors, kind = 0, _MOST_READ_ERRORS, self.container.format.name
        while errors < most_errors:
            try:
                for found in self.container.demux():
                    if packet := without_padding(found, kind):
                        errors = 0
                        self.damage.saw(packet)
                        yield packet
                    elif found.size:
                        self.damage.passed_padding()
                if self._may_gain_tracks and has_gained_streams(self.container):
                    self._warn(_LATE_TRACK)
                return
            except av.FFmpegError:
                if errors == 0 and self.damage.read_failed() == "in padding":
                    most_errors = (
                        _MOST_READ_ERRORS + (self.container.size or 0) // _SKIPPED_BY_AN_ERROR
                    )
                errors += 1
            except IndexError:  # PyAV's, at the end of a file in which it has met new tracks
                return self._warn(_LATE_TRACK)

    def _decode(self, packet: av.Packet | None) -> Iterator[av.VideoFrame]:
        """Decode a packet, or with None drain the decoder, carrying on past what is broken."""
        for _ in range(1 if packet else _MOST_READ_ERRORS):
            try:
                frames = self._decoder.decode(packet)
            except EOFError:
                return
            except av.FFmpegError:
                self.damage.undecodable()
                continue
            for frame in frames:
                self.damage.decoded(frame)
                yield frame


def _time_of(packet: av.Packet) -> float | None:
    return None if packet.pts is None else float(packet.time_base * packet.pts)


def _show_from_zero(subtitle: av.Packet) -> float:
    """Shorten a subtitle that began before the start, and return its time."""
    if (left := (subtitle.pts or 0) + (subtitle.duration or 0)) > 0:
        subtitle.pts, subtitle.dts, subtitle.duration = 0, 0, left
    return float((subtitle.pts or 0) * subtitle.time_base)
