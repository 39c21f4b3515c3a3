"""Decode every frame of a camera, or only some keyframes, and change over at any moment."""

import math

import av

from streamdehaze.media.packets import decoded

_MOST_HELD = 600  # packets; a camera whose keyframes lie further apart is decoded in full
_LEAST_GAP = 1.5  # seconds between keyframes that are decoded alone; they cost more than all else
# The share by which a keyframe's size must differ from the last decoded one's for it to be decoded
# however soon it comes. Haze takes detail away, so its sudden arrival shows there.
_NEW_SCENE = 0.1
# Keyframes in a row that give no picture alone, after which all is decoded. One may be damaged, but
# a camera with intra refresh only begins to build a picture at each.
_MOST_BLANK = 2


class SparingDecoder:
    """Holds the packets since the last keyframe, so it can catch up without waiting for one."""

    def __init__(self) -> None:
        self._held: list[av.Packet] = []
        self._last_alone, self._last_size = -math.inf, 0
        self._blank = 0
        self._given_pts: int | None = None  # of a keyframe that catching up will decode again

    @property
    def is_holding(self) -> bool:
        """Whether packets wait, which must be decoded before the next frame can be."""
        return bool(self._held)

    def decode(self, packet: av.Packet, *, every_frame: bool) -> list[av.VideoFrame]:
        """Return the frames that are ready."""
        if not packet.size:
            return decoded(packet)
        every_frame |= self._blank >= _MOST_BLANK
        if packet.is_keyframe and not every_frame:
            self._held = [packet]
            moment = float((packet.pts or 0) * packet.time_base)
            is_alike = abs(packet.size - self._last_size) <= _NEW_SCENE * self._last_size
            if is_alike and not self._blank and 0 < moment - self._last_alone < _LEAST_GAP:
                return []
            self._last_alone, self._last_size, self._given_pts = moment, packet.size, packet.pts
            frames = self._alone(packet)
            self._blank = 0 if frames else self._blank + 1
            return frames
        if self._held and not every_frame and len(self._held) < _MOST_HELD:
            self._held.append(packet)
            return []
        held, self._held = self._held, []
        for earlier in held:  # their frames are past, but later ones refer to them
            self._unseen(decoded(earlier))
        return self._unseen(decoded(packet))

    def _unseen(self, frames: list[av.VideoFrame]) -> list[av.VideoFrame]:
        """Leave out the keyframe that was given alone, and what is shown before it."""
        while frames and self._given_pts is not None:
            pts, given = frames[0].pts, self._given_pts
            if pts is None or pts >= given:
                self._given_pts = None
            if pts is not None and pts <= given:
                del frames[0]
        return frames

    def _alone(self, keyframe: av.Packet) -> list[av.VideoFrame]:
        """Decode a keyframe, without the delay of a decoder that reorders frames."""
        context = keyframe.stream.codec_context
        end = av.Packet()
        end.stream = keyframe.stream
        context.flush_buffers()
        frames = decoded(keyframe) + decoded(end)
        context.flush_buffers()
        return frames
