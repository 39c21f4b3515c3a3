"""Store a camera's own packets, as evidence."""

import math
from collections.abc import Callable
from pathlib import Path

from streamdehaze.live.arrivals import Gap, Item
from streamdehaze.live.outputs.output import ThreadedOutput
from streamdehaze.live.outputs.segment_run import SegmentRun
from streamdehaze.media.containers import CONTAINERS
from streamdehaze.media.reading.connection import CameraPacket, Demand
from streamdehaze.media.writing.segment import Segment
from streamdehaze.reports import Warnings


class Originals(ThreadedOutput):
    """Cuts at the camera's keyframes. No frame is decoded or dropped for it."""

    def __init__(
        self, name: str, folder: Path, seconds: float, changed: Callable[[], None]
    ) -> None:
        super().__init__(math.inf, Demand(packets=True), wants_pictures=False, is_urgent=False)
        self.run = SegmentRun(name, folder, changed)
        self._seconds, self._warn = seconds, Warnings(name)
        self._segment: Segment | None = None

    def trouble(self) -> str | None:
        """Say why nothing is being stored."""
        return super().trouble() or self.run.problem

    def take(self, item: Item) -> None:
        """Store a packet."""
        with self.run.guarded():
            if isinstance(item, Gap):
                self.run.close()
            elif isinstance(item, CameraPacket) and item.is_video:
                self._take_picture(item)
            elif isinstance(item, CameraPacket):
                self.run.add_sound(item.packet)

    def finish(self) -> None:
        """Close the files."""
        self.take(Gap())

    def _take_picture(self, item: CameraPacket) -> None:
        packet, segment = item.packet, self._segment
        can_cut = packet.is_keyframe and all(item.size) and not self.run.is_waiting
        if can_cut and (segment is None or segment.is_due(packet.time, item.size, self._seconds)):
            if segment:
                segment.end_pictures()
            self._segment = segment = self._begin(item)
        if segment and segment.takes_pictures:
            segment.write_picture(packet)
        self.run.advance(packet.time)

    def _begin(self, item: CameraPacket) -> Segment:
        video, sound = item.tracks
        mp4, mov = CONTAINERS["mp4"], CONTAINERS["mov"]  # which holds G.711 and MJPEG
        codec = sound.codec_context.codec.canonical_name if sound else ""
        if sound and not (mp4.copies_sound(codec) or mov.copies_sound(codec)):
            self._warn(f"its {codec} sound cannot be stored in the originals")
            sound = None
        fits_mp4 = video.codec_context.codec.canonical_name in mp4.copied_video
        fits_mp4 = fits_mp4 and (sound is None or mp4.copies_sound(codec))
        ending = ".original.mp4" if fits_mp4 else ".original.mov"
        segment = self.run.begin(item.packet.time, item.arrived_at, sound, ending)
        segment.start(video, item.size)
        return segment
