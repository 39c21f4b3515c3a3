"""Record what a switch chooses as segments: the dehazed picture, or the camera's own packets."""

import logging
import math
import time
from collections.abc import Callable
from pathlib import Path

from streamdehaze.live.arrivals import ChosenPacket, Failure, Gap, Item, PictureArrival
from streamdehaze.live.outputs.encoder_settings import EncoderSettings, Shape
from streamdehaze.live.outputs.output import ThreadedOutput
from streamdehaze.live.outputs.segment_run import SegmentRun
from streamdehaze.live.outputs.sink import Need, Sink
from streamdehaze.media.containers import CONTAINERS, codec_title
from streamdehaze.media.reading.connection import CameraPacket, Demand
from streamdehaze.media.writing.joinable_segment import JoinableSegment
from streamdehaze.media.writing.segment import Segment
from streamdehaze.options.jobs import RecordOptions
from streamdehaze.options.methods import speed_notice
from streamdehaze.options.spelling import option_name, setting
from streamdehaze.reports import Warnings

# All in seconds.
_NAG = 60.0  # between warnings of dropped frames
_ROUNDING = 1e-3

_log = logging.getLogger(__name__)


class Segments(ThreadedOutput, Sink):
    """Each segment is either encoded or copied. Only the disk is left to its own thread.

    Where to cut is decided in the switch's thread, since each encoded segment needs a new encoder.
    """

    patience = 1.0  # a crash loses these frames and one fragment

    def __init__(
        self, name: str, folder: Path, options: RecordOptions, changed: Callable[[], None]
    ) -> None:
        ThreadedOutput.__init__(self, math.inf, Demand(), is_urgent=False)
        settings = EncoderSettings.of(CONTAINERS["mp4"], options)
        Sink.__init__(self, settings, may_pass=options["copy_clear"])
        self.run = SegmentRun(name, folder, changed)
        self.seconds = 0.0  # from the first frame to the last
        self.options, self._length, self._warn = options, float(options["segment"]), Warnings(name)
        # The switch's thread keeps these.
        self._first: ChosenPacket | None = None  # of the segment that is being filled
        self._encoder_began = -math.inf  # the time of the frame that it last asked a new one for
        # And its own thread these.
        self._segment: Segment | None = None
        self._offered = self._reported_drops = 0
        self._nag_at = 0.0

    @property
    def dropped(self) -> int:
        """How many frames are in no file, whether the encoder or the disk is to blame."""
        unwritten = self._offered - self.run.frames if self.run.error else 0
        return self.missed + self.queue.dropped + max(unwritten, 0)

    @property
    def is_active(self) -> bool:
        """Whether it is recording."""
        return not self.queue.is_closed

    @property
    def has_failed(self) -> bool:
        """Whether it has stopped for good."""
        return self.error is not None

    def trouble(self) -> str | None:
        """Say why nothing is being stored."""
        return super().trouble() or self._switch.trouble() or self.run.problem

    def attach(self, switch: ThreadedOutput) -> None:
        """Start the thread."""
        self._switch = switch
        self.start(switch.camera)

    def can_pass(self, keyframe: CameraPacket, picture: PictureArrival) -> bool:
        """Any codec that MP4 holds will do, since each file has only one."""
        codec, ours = keyframe.codec, self.settings.codec
        self.run.kind = JoinableSegment if codec == ours else Segment
        if codec not in CONTAINERS["mp4"].copied_video:
            self._warn(
                f"players do not take {codec} in MP4, so {option_name('copy_clear')} is not used"
            )
            return False
        if codec != ours:
            copied, encoded = codec_title(codec), codec_title(ours)
            self._warn(
                f"its segments will be {copied} in clear air and {encoded} in haze, so they "
                f"cannot be joined; {setting('codec', codec)} avoids that"
            )
        return True

    def shape(self, picture: PictureArrival) -> Shape:
        """A new size gets a new encoder, and with it a new segment."""
        return Shape(picture, is_for_mp4=True)

    def need(self, picture: PictureArrival) -> Need:
        """Ask for a new encoder where a segment is to begin."""
        began = max(self._encoder_began, self._first.packet.time if self._first else -math.inf)
        has_been_passed = self.passed_until > self._encoder_began
        if not (has_been_passed or self._is_full(began, picture.time)):
            return Need.NOTHING
        if notice := speed_notice(self.options, picture.frame.width, picture.frame.height):
            self._warn(notice)
        self._encoder_began = picture.time
        return Need.NEW_ENCODER

    def give(self, item: ChosenPacket) -> None:
        """Queue a packet for the disk, and mark it if it begins a segment."""
        if item.is_video and item.packet.is_keyframe and self._begins_segment(item):
            self._first = item = item._replace(begins_segment=True)
        self.queue.put(item, live=self.camera.is_live)

    def fail(self, error: Exception) -> None:
        """Let the thread deal with it as with a failure of its own."""
        self._first, self._encoder_began = None, -math.inf
        self.queue.put(Failure(error), live=True)

    def interrupt(self) -> None:
        """End the segment."""
        self._first, self._encoder_began = None, -math.inf
        self.queue.put(Gap(), live=True)

    def end(self, error: Exception | None) -> None:
        """Let the thread finish."""
        if error:
            self.fail(error)
        self.queue.close()

    def take(self, item: Item) -> None:
        """Store a packet."""
        with self.run.guarded():
            if isinstance(item, Gap):
                self.run.close()
            elif isinstance(item, Failure):
                raise item.error
            elif isinstance(item, ChosenPacket) and item.is_video:
                self._store_picture(item)
            elif isinstance(item, ChosenPacket):
                self.run.add_sound(item.packet)
        if time.monotonic() >= self._nag_at:
            self._report_drops()

    def finish(self) -> None:
        """Close the files."""
        with self.run.guarded():
            self.run.close()
        self._report_drops()

    def _is_full(self, began: float, moment: float) -> bool:
        return moment - began >= self._length - _ROUNDING

    def _begins_segment(self, keyframe: ChosenPacket) -> bool:
        if (first := self._first) is None or self._is_full(first.packet.time, keyframe.packet.time):
            return True
        old, new = ((each.is_passed, each.size, each.header) for each in (first, keyframe))
        return old != new

    def _store_picture(self, item: ChosenPacket) -> None:
        packet, segment = item.packet, self._segment
        self._offered += 1
        self.seconds = max(self.seconds, packet.end - (self.camera.first_time or 0))
        if segment and item.begins_segment:
            segment.end_pictures()
        if not (segment and segment.takes_pictures):
            if not packet.is_keyframe or self.run.is_waiting:
                return
            self._segment = segment = self.run.begin(packet.time, item.arrived_at, item.sound)
            segment.start(item.template, item.size)
        segment.write_picture(packet)
        self.run.advance(packet.time)

    def _report_drops(self) -> None:
        if dropped := self.missed + self.queue.dropped - self._reported_drops:
            slow = "disk" if self.queue.dropped > self.missed else "encoder"
            _log.warning(
                "%s: the %s is falling behind; %d frames dropped", self.run.name, slow, dropped
            )
            self._reported_drops += dropped
            self._nag_at = time.monotonic() + _NAG
