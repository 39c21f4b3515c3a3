"""Record the dehazed picture as segments, or with `copy_clear` a clear camera's own packets."""

import logging
import math
import time
from collections.abc import Callable
from pathlib import Path

import av

from streamdehaze.live.arrivals import Gap, Item, PictureArrival, warm_up
from streamdehaze.live.outputs.output import ThreadedOutput
from streamdehaze.live.outputs.segment_run import SegmentRun
from streamdehaze.media.containers import CONTAINERS
from streamdehaze.media.frames.retiming import Retimer
from streamdehaze.media.packets import PacketCopy
from streamdehaze.media.reading.connection import CameraPacket, Demand
from streamdehaze.media.writing.encoders import choose_encoder
from streamdehaze.media.writing.joinable_segment import JoinableSegment
from streamdehaze.media.writing.segment import Segment
from streamdehaze.media.writing.sound_track import SoundEncoder
from streamdehaze.options.jobs import RecordOptions
from streamdehaze.options.methods import speed_notice
from streamdehaze.options.spelling import option_name, setting
from streamdehaze.reports import Warnings

# All in seconds.
_PATIENCE = 1.0  # that a frame may wait; a crash loses these and one fragment
_CATCHING_UP = 0.1  # a second, at least, of the frames that waited for the kernels
_NAG = 60.0  # between warnings of dropped frames
_SETTLED = 30.0  # for which the picture must be clear before copying starts again

_CODEC_NAMES = {"h264": "H.264", "hevc": "H.265", "av1": "AV1", "vp9": "VP9"}

_log = logging.getLogger(__name__)


class Segments(ThreadedOutput):
    """Each segment is either encoded or copied. A change from one to the other is at a keyframe.

    Encoded segments can be cut between any two frames, since each has a video encoder of its own.
    One sound encoder serves them all, or each would begin with a moment of silence.
    """

    def __init__(
        self, name: str, folder: Path, options: RecordOptions, changed: Callable[[], None]
    ) -> None:
        super().__init__(
            math.inf, Demand(every_frame=True, sound=True, packets=options["copy_clear"])
        )
        self.run = SegmentRun(name, folder, changed)
        self.seconds = 0.0  # from the first frame to the last
        self._options, self._length, self._warn = options, float(options["segment"]), Warnings(name)
        self._retimer = Retimer()
        self._offered = self._reported_drops = 0
        self._nag_at = 0.0
        self._reset()

    @property
    def dropped(self) -> int:
        """How many frames are in no file, whether the encoder or the disk is to blame."""
        unwritten = self._offered - self.run.frames if self.run.error else 0
        return super().dropped + max(unwritten, 0)

    @property
    def is_copying(self) -> bool:
        """Whether the camera's own packets are being stored."""
        return self._copying

    def trouble(self) -> str | None:
        """Say why nothing is being stored."""
        return super().trouble() or self.run.problem

    def prepare(self) -> None:
        """Load the kernels. The camera is connected meanwhile, and its frames wait."""
        began = time.monotonic()
        warm_up(self._options)
        self._ready_at = time.monotonic()
        self._wait_for_kernels = self._ready_at - began

    def take(self, item: Item) -> None:
        """Store an item, or judge the weather by it."""
        owed = self._wait_for_kernels - _CATCHING_UP * (time.monotonic() - self._ready_at)
        self.queue.patience = _PATIENCE + max(owed, 0)
        with self.run.guarded():
            if isinstance(item, Gap):
                self._reset()
                self.run.close()
            elif isinstance(item, PictureArrival):
                self._take_frame(item)
            elif isinstance(item, av.AudioFrame) and self._sound:
                for packet in self._sound.encode(self._retimer.sound(item, 0)):
                    self.run.add_sound(PacketCopy.of(packet))
            elif isinstance(item, CameraPacket) and item.is_video:
                self._take_packet(item)
        if time.monotonic() >= self._nag_at:
            self._report_drops()

    def finish(self) -> None:
        """Close the files."""
        with self.run.guarded():
            self.run.close()
        self._reset()  # which lets go of the encoders and their threads
        self._report_drops()

    def _reset(self) -> None:
        """Forget a connection."""
        self._encoded: Segment | None = None
        self._copied: Segment | None = None
        self._sound: SoundEncoder | None = None
        self._early: list[CameraPacket] | None = []  # what came before the first verdict
        self._copying = False
        self._clear_since = math.inf
        self._copied_until = -math.inf
        self._encode_from = -math.inf  # frames before it are in a copied segment...
        self._encode_until = math.inf  # ...and so are those from here on
        self.demand = self.demand._replace(every_frame=True)

    def _take_frame(self, item: PictureArrival) -> None:
        result = item.dehazed()
        is_clear = result.haze == 0 and self.camera.dehazing.dehazer.strength == "auto"
        self._clear_since = min(self._clear_since, item.time) if is_clear else math.inf
        if self._early is not None:
            self._begin_connection(item, is_clear)
        if self._encode_from < item.time < self._encode_until:
            self._encode(item, result.frame)
        elif self._copying:
            if self._encoded and self._encoded.takes_pictures:
                self._encoded.end_pictures()
            self.demand = self.demand._replace(every_frame=not is_clear)

    def _begin_connection(self, first: PictureArrival, is_clear: bool) -> None:
        if notice := speed_notice(self._options, first.frame.width, first.frame.height):
            self._warn(notice)
        if first.sound:
            self._sound = SoundEncoder.apart(first.sound)
        early, self._early = self._early or [], None
        if early and not self._can_copy(early[0]):
            return
        if is_clear:  # no need to see whether it lasts: there is nothing to switch back to
            self._clear_since = -math.inf
        for packet in early:
            self._take_packet(packet)

    def _encode(self, item: PictureArrival, frame: av.VideoFrame) -> None:
        self._count(item.end)
        segment, size = self._encoded, (frame.width, frame.height)
        if (
            segment is None
            or not segment.takes_pictures
            or (not self._copying and segment.is_due(item.time, size, self._length))
        ):
            if self.run.is_waiting or self._copying:
                return
            if segment and segment.takes_pictures:
                segment.end_pictures()
            self._encoded = segment = self._begin(item.time, item.decoded_at)
            segment.start_encoding(frame, item.info, self._options, self._warn)
        segment.encode(self._retimer.picture(frame, segment.origin))
        self.run.advance(item.time)

    def _take_packet(self, item: CameraPacket) -> None:
        packet = item.packet
        if self._early is not None:
            self._early = [*([] if packet.is_keyframe else self._early), item]
            return
        if packet.is_keyframe and all(item.size) and self.demand.packets:
            self._choose(item)
        if self._copying and packet.time >= self._encode_until:
            self._count(packet.end)
            self._copied_until = max(self._copied_until, packet.time)
            if self._copied and self._copied.takes_pictures:
                self._copied.copy(packet)
            self.run.advance(packet.time)

    def _choose(self, keyframe: CameraPacket) -> None:
        """Begin, continue or end copying."""
        moment, segment = keyframe.packet.time, self._copied
        if self._copying and self._clear_since == math.inf and keyframe.is_decoded:
            self._copying, self._encode_from, self._encode_until = (
                False,
                self._copied_until,
                math.inf,
            )
            if segment:
                segment.end_pictures()
            return
        if not self._copying and moment - self._clear_since >= _SETTLED:
            self._copying, self._encode_until, self._copied_until = True, moment, moment
        is_due = segment is None or segment.is_due(moment, keyframe.size, self._length)
        if self._copying and is_due and not self.run.is_waiting:
            if segment:
                segment.end_pictures()
            self._copied = self._begin(moment, keyframe.arrived_at)
            self._copied.start_copying(keyframe.tracks.video, keyframe.size)

    def _can_copy(self, keyframe: CameraPacket) -> bool:
        codec = keyframe.tracks.video.codec_context.codec.canonical_name
        ours = choose_encoder(CONTAINERS["mp4"], self._options).codec.canonical_name
        self.run.kind = JoinableSegment if codec == ours else Segment
        if codec not in CONTAINERS["mp4"].copied_video:
            self._warn(
                f"players do not take {codec} in MP4, so {option_name('copy_clear')} is not used"
            )
            self.demand = self.demand._replace(packets=False)
        elif codec != ours:
            copied, encoded = (_CODEC_NAMES.get(name, name) for name in (codec, ours))
            self._warn(
                f"its segments will be {copied} in clear air and {encoded} in haze, so they "
                f"cannot be joined; {setting('codec', codec)} avoids that"
            )
        return self.demand.packets

    def _begin(self, origin: float, arrived_at: float) -> Segment:
        return self.run.begin(origin, arrived_at, self._sound.stream if self._sound else None)

    def _count(self, end: float) -> None:
        self._offered += 1
        self.seconds = max(self.seconds, end - (self.camera.first_time or 0))

    def _report_drops(self) -> None:
        if dropped := super().dropped - self._reported_drops:
            _log.warning(
                "%s: the encoder is falling behind; %d frames dropped", self.run.name, dropped
            )
            self._reported_drops += dropped
            self._nag_at = time.monotonic() + _NAG
