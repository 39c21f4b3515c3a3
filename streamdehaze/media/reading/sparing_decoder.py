"""Decode every frame of a camera, or only some keyframes, and change over at any moment."""

import math

import av

from streamdehaze.media.packets import decoded

_MOST_HELD = 600  # packets; a camera whose keyframes lie further apart is decoded in full
_LEAST_GAP = 1.5  # seconds between keyframes that are decoded alone; they cost more than all else


class SparingDecoder:
    """Holds the packets since the last keyframe, so it can catch up without waiting for one."""

    def __init__(self) -> None:
        self._held: list[av.Packet] = []
        self._last_alone = -math.inf

    @property
    def is_holding(self) -> bool:
        """Whether packets wait, which must be decoded before the next frame can be."""
        return bool(self._held)

    def decode(self, packet: av.Packet, *, every_frame: bool) -> list[av.VideoFrame]:
        """Return the frames that are ready."""
        if not packet.size:
            return decoded(packet)
        if packet.is_keyframe and not every_frame:
            self._held = [packet]
            moment = float((packet.pts or 0) * packet.time_base)
            if 0 < moment - self._last_alone < _LEAST_GAP:
                return []
            self._last_alone = moment
            return self._alone(packet)
        if self._held and not every_frame and len(self._held) < _MOST_HELD:
            self._held.append(packet)
            return []
        held, self._held = self._held, []
        for earlier in held:  # their frames are past, but later ones refer to them
            decoded(earlier)
        return decoded(packet)

    def _alone(self, keyframe: av.Packet) -> list[av.VideoFrame]:
        """Decode a keyframe, without the delay of a decoder that reorders frames."""
        context = keyframe.stream.codec_context
        end = av.Packet()
        end.stream = keyframe.stream
        context.flush_buffers()
        frames = decoded(keyframe) + decoded(end)
        context.flush_buffers()
        return frames
