"""One file of a recording, made of packets: a camera's own, or an encoder's."""

import contextlib
import math
from pathlib import Path

import av
from av.stream import Stream

from streamdehaze.media.failures import WriteFailure, writing
from streamdehaze.media.packets import PacketCopy
from streamdehaze.media.pyav import exact
from streamdehaze.media.reading.camera_clock import TIME_BASE
from streamdehaze.media.writing.adts import describe_adts, without_adts
from streamdehaze.media.writing.destination import Destination
from streamdehaze.media.writing.hevc import Hvc1Track
from streamdehaze.media.writing.muxer import Muxer
from streamdehaze.media.writing.segment_file import SegmentFile

# Fragments that reach the disk twice a second, and become an ordinary MP4 on closing. The edit list
# lets the first packet of sound begin before the picture; it is written with the first fragment.
_CRASH_PROOF = {
    "movflags": "hybrid_fragmented+frag_keyframe+delay_moov",
    "frag_duration": "500000",
    "flush_packets": "1",
    "max_interleave_delta": "300000",
    "use_editlist": "1",
}
_ROUNDING = 1e-3  # seconds


class Segment:
    """Call `start` first. Times are seconds on the camera's clock."""

    def __init__(self, file: SegmentFile, origin: float, sound: Stream | None) -> None:
        self.origin, self.end = origin, math.inf
        self.frames = 0
        self.takes_pictures, self.has_sound = False, sound is not None
        self.file = file
        self._muxer = Muxer(
            Destination.file(self.file.path, self.file.shown, _CRASH_PROOF, live=True)
        )
        self._sound_template = sound
        self._hvc1: Hvc1Track | None = None
        self._size = 0, 0
        self._early_sound: list[PacketCopy] | None = []  # until the file's header is written
        self._held: av.Packet | None = None  # the last picture, whose length is known only later

    def start(self, template: Stream, size: tuple[int, int]) -> None:
        """Set up a track for pictures. The first must be a keyframe."""
        try:
            self._video = self._muxer.container.add_stream_from_template(template, opaque=True)
        except ValueError as error:
            raise WriteFailure(f"{self.file.shown}: cannot hold the video: {error}") from None
        self._video.time_base = TIME_BASE
        assert isinstance(self._video, av.VideoStream)
        # A start between keyframes leaves the size unknown.
        self._video.codec_context.width, self._video.codec_context.height = size
        self._size, self.takes_pictures = size, True

    def is_due(self, moment: float, size: tuple[int, int], length: float) -> bool:
        """Tell whether a picture belongs in a new segment."""
        is_full = moment - self.origin >= length - _ROUNDING
        return is_full or size != self._size or not self.takes_pictures

    def write_picture(self, packet: PacketCopy) -> None:
        """Write the next picture."""
        if not self.frames:
            assert isinstance(self._video, av.VideoStream)
            if self._video.codec_context.codec.canonical_name == "hevc":
                with writing(self.file.shown):
                    self._hvc1 = Hvc1Track(self._video, packet.data)
            self._write_header()
        if self._hvc1:
            packet = packet._replace(data=self._hevc_sample(self._hvc1, packet))
        held, self._held = self._held, packet.for_stream(self._video, self.origin)
        self.frames += 1
        if held is not None:
            self._muxer.mux([held])

    def write_sound(self, packet: PacketCopy) -> None:
        """Write a packet of sound."""
        if self._early_sound is not None:
            self._early_sound.append(packet)
        elif self.has_sound:
            packet = packet._replace(data=without_adts(packet.data)) if self._is_adts else packet
            self._muxer.mux([packet.for_stream(self._sound, self.origin)])

    def end_pictures(self) -> None:
        """Take only sound from now on."""
        self.takes_pictures = False

    def close(self, *, abandon: bool = False) -> None:
        """Finish the file, and leave in `frames` what it really holds."""
        is_whole = False
        try:
            if not abandon:
                self._write_last_picture()
                self._muxer.close()
                is_whole = True
        finally:
            self.takes_pictures = False
            if not is_whole:
                self._muxer.abandon()
            try:
                self.file.settle()
            finally:
                if not is_whole:  # only now, since FFmpeg may refuse the file until it is settled
                    self.frames = _frames_in(self.file.path)

    def _write_header(self) -> None:
        if self._sound_template:
            self._sound = self._muxer.container.add_stream_from_template(self._sound_template)
            self._is_adts = describe_adts(self._sound)
        self._muxer.start()
        early, self._early_sound = self._early_sound or [], None
        for packet in early:
            self.write_sound(packet)

    def _hevc_sample(self, track: Hvc1Track, packet: PacketCopy) -> bytes:
        return track.sample(packet.data)

    def _write_last_picture(self) -> None:
        """Make it last exactly until the next segment's first, so that joined files keep time."""
        if (last := self._held) is None:
            return
        if self.end < math.inf and last.pts == last.dts:
            end = round((self.end - self.origin) / exact(last.time_base))
            last.duration = max(end - (last.pts or 0), 1)
        self._muxer.mux([last])


def _frames_in(path: Path) -> int:
    """Count the frames that lie whole in a file that was cut short."""
    with (
        contextlib.suppress(av.FFmpegError, OSError, IndexError),
        av.open(f"file:{path.absolute()}") as file,
    ):
        size = path.stat().st_size
        return sum(entry.pos + entry.size <= size for entry in file.streams.video[0].index_entries)
    return 0
