"""Copy AAC out of MPEG-TS, where its format may change, into a track whose format may not."""

import math

import av
from av.stream import Stream

from streamdehaze.media.packets import PacketCopy, decoded
from streamdehaze.media.writing.adts import adts_format, with_adts
from streamdehaze.media.writing.sound_track import SoundEncoder, SoundFormat
from streamdehaze.reports import Warn

_LOW_COMPLEXITY = 1  # the profile of FFmpeg's encoder, as a header gives it
_JITTER = 0.5  # seconds


class CopiedAac:
    """Packets in the first one's format are copied. Others are encoded anew in that format."""

    def __init__(self, source: av.AudioStream, target: Stream, warn: Warn) -> None:
        self._target, self._warn, self._name = target, warn, f"track {source.index}'s sound"
        self._is_high_efficiency = "HE" in (source.profile or "")  # which no header shows
        self._header = b""  # of the first packet
        self._due = -math.inf  # the time of the next frame, if it follows on
        self._encoder: SoundEncoder | None = None

    def __call__(self, packet: av.Packet) -> list[av.Packet]:
        header = bytes(memoryview(packet)[:4])
        if (own := adts_format(header)) and not self._header:
            self._header = header
        first = adts_format(self._header)
        if own is None or first is None or own == first:
            packet.stream = self._target
            return [*self.drain(), packet]
        profile, rate, channels = first
        if profile != _LOW_COMPLEXITY or self._is_high_efficiency or channels not in (1, 2, 6):
            self._warn(f"{self._name} is left out where it changes its format")
            return []
        if self._encoder is None:
            self._encoder = SoundEncoder.apart(SoundFormat(rate, channels), keeps_rate=True)
            self._due = -math.inf
            self._warn(f"{self._name} changes its format, and is converted to its first")
        frames = map(self._timed, decoded(packet))
        encoded = (made for frame in frames for made in self._encoder.encode(frame))
        return [self._like_the_first(made) for made in encoded]

    def drain(self) -> list[av.Packet]:
        """Return what the encoder still holds."""
        encoder, self._encoder = self._encoder, None
        return [self._like_the_first(made) for made in encoder.encode(None)] if encoder else []

    def _timed(self, frame: av.AudioFrame) -> av.AudioFrame:
        """FFmpeg times most packets by the first rate, so only large steps are real."""
        if frame.time is not None and abs(frame.time - self._due) > _JITTER:
            self._due = frame.time
        else:
            frame.pts = None
        self._due += frame.samples / frame.sample_rate
        return frame

    def _like_the_first(self, bare: av.Packet) -> av.Packet:
        copy = PacketCopy.of(bare)._replace(data=with_adts(bytes(bare), self._header))
        return copy.for_stream(self._target, 0)
