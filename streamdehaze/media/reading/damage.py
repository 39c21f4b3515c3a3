"""Notice what a file has lost. Decoders pass over most of it in silence."""

from fractions import Fraction
from pathlib import Path
from typing import Literal

import av
from av.container import InputContainer

from streamdehaze.media.reading.file_clock import LONGEST_GAP
from streamdehaze.media.reading.file_ending import another_clip_follows, ends_inside_a_frame
from streamdehaze.media.reading.padding import holds_no_picture, is_whole_avi, padding_follows

_STATE_THEIR_LENGTH = ("matroska", "flv", "mxf")  # others' durations are guessed from what is left
_SLACK = 0.25  # seconds by which an undamaged file's stated length may be off
_UNKNOWN_LENGTH = 2**30  # frames, which an AVI claims that was written to a pipe
_HELD_PACKETS = 4  # that a parser may hand out after an error, though they lie before it


class Intact:
    """The state of a source that cannot be partly read."""

    @property
    def missing_seconds(self) -> float:
        """How much video is absent from the output."""
        return 0.0

    def describe(self) -> str | None:
        """Say what is wrong and how much is missing, or None if nothing is."""
        return None


class Damage(Intact):
    """Counts faults as a file is read."""

    def __init__(
        self, container: InputContainer, video: av.VideoStream, rate: Fraction, path: Path | None
    ) -> None:
        self._path = path  # None for a pipe
        self._container, self._video, self._rate = container, video, rate
        self._kind = container.format.name.split(",")[0]
        self._packets = self._frames = self._refused = self._concealed = 0
        self._keyframe_seen = False
        self._ticks: dict[int, float] = {}  # each stream's time base
        self._video_end = self._end = 0.0
        self._cut_off = 0.0
        self._is_unreadable = self._ends_inside_a_frame = False
        self._position = self._read_until = 0  # where the last packet in the file starts and ends
        self._blank = 0
        self.has_unread_clip = False  # a file that is joined to the end; known once that is reached
        self._last_dts: int | None = None
        self._packets_in_doubt = 0  # after padding, which is damage if frames prove to be missing

    def saw(self, packet: av.Packet) -> None:
        """Note a packet of any stream, with the file's own timestamps."""
        stamp = packet.dts if packet.pts is None else packet.pts
        if (tick := self._ticks.get(packet.stream_index)) is None:
            tick = self._ticks[packet.stream_index] = float(packet.time_base)
        end = ((stamp or 0) + (packet.duration or 0)) * tick
        self._end = max(self._end, end)
        self._position = max(self._position, packet.pos or 0)
        if self._kind == "ivf" and packet.is_corrupt:  # other demuxers mark whole packets too
            self._ends_inside_a_frame = True
        else:
            self._read_until = max(self._read_until, (packet.pos or 0) + packet.size)
        if packet.stream is self._video:
            if self._packets_in_doubt and packet.dts is not None and self._last_dts is not None:
                step = (packet.dts - self._last_dts) * tick
                self._is_unreadable |= 1.5 / self._rate < step <= LONGEST_GAP
            self._packets_in_doubt, self._last_dts = max(self._packets_in_doubt - 1, 0), packet.dts
            self._blank += self._frames > 0 and holds_no_picture(packet, self._video)
            self._packets += 1
            self._keyframe_seen |= packet.is_keyframe
            self._video_end = max(self._video_end, end)

    def read_failed(self) -> Literal["in padding", "in data"]:
        """Note that the next packet could not be found, and tell where."""
        if self._path and padding_follows(self._path, self._position):
            self.passed_padding()
            return "in padding"
        self._is_unreadable = True
        return "in data"

    def passed_padding(self) -> None:
        """Note blank space, which is damage only if it stands where frames should be."""
        self._packets_in_doubt = _HELD_PACKETS

    def undecodable(self) -> None:
        """Note a packet that the decoder refused. Before the first keyframe, that is ordinary."""
        self._refused += self._keyframe_seen and (self._frames > 0 or self._packets == 1)

    def decoded(self, frame: av.VideoFrame) -> None:
        """Note a frame, which the decoder may have had to patch."""
        self._frames += 1
        self._concealed += frame.is_corrupt

    def reached_end(self, *, whole: bool) -> None:
        """Compare what was read with what the header promised; `whole` if nothing was skipped."""
        kind, video = self._kind, self._video
        if path := self._path:
            self.has_unread_clip = another_clip_follows(path, kind, self._read_until)
            self._ends_inside_a_frame |= ends_inside_a_frame(
                path, kind, self._position, self._read_until
            )
        if kind == "mov" and whole:
            if len(video.index_entries) > self._packets:  # an empty sample only holds its place
                listed = sum(entry.size > 0 for entry in video.index_entries)
                self._cut_off = float(max(listed - self._packets, 0) / self._rate)
        elif kind == "avi" and self._path and is_whole_avi(self._path):
            # Its stated length counts empty chunks, which only repeat a frame.
            self._cut_off = float(
                whole * max(len(video.index_entries) - self._packets, 0) / self._rate
            )
        elif kind == "avi" and 0 < video.frames < _UNKNOWN_LENGTH:
            missing = video.frames * float(video.time_base or 0) - self._video_end
            self._cut_off = missing if missing > 1.5 / self._rate else 0.0
        elif kind in (*_STATE_THEIR_LENGTH, "mov") and self._container.duration:
            missing = self._container.duration / av.time_base - self._end
            self._cut_off = missing if missing > max(_SLACK, 1.5 / self._rate) else 0.0

    @property
    def _lost(self) -> int:
        """Frames that were not decoded. With threads, errors come too late to tell whose."""
        return max(self._refused - self._blank, 0)

    @property
    def missing_seconds(self) -> float:
        return self._cut_off + float(self._lost / self._rate)

    def describe(self) -> str | None:
        faults = []
        if self._cut_off:
            frames = round(self._cut_off * self._rate)
            faults.append(f"{self._cut_off:.2f} s (about {frames} frames) are missing")
        if self._lost:
            faults.append(f"{self._lost} frames could not be decoded and are missing")
        if self._concealed:
            faults.append(f"{self._concealed} frames have parts missing")
        if self._ends_inside_a_frame and not (faults or self.has_unread_clip):
            faults.append("it is cut short")
        if self._is_unreadable and not faults:
            faults.append("part of it could not be read and is missing")
        return f"the file is damaged: {'; '.join(faults)}" if faults else None
