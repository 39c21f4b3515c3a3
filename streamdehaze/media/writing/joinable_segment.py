"""An H.265 segment that can be joined to those of another encoder.

ffmpeg's `concat` decodes all files by the parameter sets in the first one's header. It mends that
for H.264, but H.265 comes out as noise, unless each keyframe brings its own. `hvc1` is meant to
have them in the header alone, so this is only for recordings that mix the camera's video with ours.
"""

from streamdehaze.media.packets import PacketCopy
from streamdehaze.media.writing.hevc import Hvc1Track
from streamdehaze.media.writing.segment import Segment


class JoinableSegment(Segment):
    """Repeats the header's parameter sets at each keyframe. Other codecs pass as they are."""

    def _hevc_sample(self, track: Hvc1Track, packet: PacketCopy) -> bytes:
        sample = track.sample(packet.data)
        return track.with_parameter_sets(sample) if packet.is_keyframe else sample
