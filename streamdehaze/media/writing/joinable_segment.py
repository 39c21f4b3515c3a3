"""An H.265 segment that can be joined to those of another encoder.

ffmpeg's `concat` decodes all files by the parameter sets in the first one's header. It mends that
for H.264, but H.265 comes out as noise, unless each keyframe brings its own. `hvc1` is meant to
have them in the header alone, so this is only for recordings that mix the camera's video with ours.
"""

import av

from streamdehaze.media.writing.hevc import Hvc1Track
from streamdehaze.media.writing.segment import Segment


class JoinableSegment(Segment):
    """Repeats the header's parameter sets at each keyframe. Other codecs pass as they are."""

    def _write_header(self) -> None:
        if self._track and self._track.stream.codec_context.codec.canonical_name == "hevc":
            self._hvc1 = Hvc1Track(self._track.stream, b"")  # or the muxer would take them out
        super()._write_header()

    def _write_picture(self, packet: av.Packet) -> None:
        if self._hvc1:
            sample = self._hvc1.sample(bytes(packet)) if self._track else bytes(packet)
            if packet.is_keyframe:
                sample = self._hvc1.with_parameter_sets(sample)
            given, packet = packet, av.Packet(len(sample))
            packet.update(sample)
            for field in "stream", "time_base", "pts", "dts", "duration", "is_keyframe":
                setattr(packet, field, getattr(given, field))
        super()._write_picture(packet)
