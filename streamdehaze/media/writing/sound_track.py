"""Sound: copied where the output can hold its codec, and otherwise encoded afresh."""

import functools
import io
from fractions import Fraction
from typing import NamedTuple, cast

import av
from av.container import OutputContainer
from av.stream import Stream

from streamdehaze.media.packets import template_of

_BITS_A_CHANNEL = 80_000  # a second
_LEAST_RATE = 32_000  # samples a second
_DRIFT = 0.02  # seconds of gap or overlap that are let pass


class SoundFormat(NamedTuple):
    """What an encoder must know beforehand."""

    rate: int
    channels: int

    @classmethod
    def of(cls, stream: av.AudioStream) -> "SoundFormat | None":
        """Return a stream's format, if it is known."""
        context = stream.codec_context
        known = context is not None and context.sample_rate > 0 and context.channels > 0
        return cls(context.sample_rate, context.channels) if known else None


class SoundEncoder:
    """Encodes frames, filling gaps with silence so that the sound keeps its place."""

    template: Stream

    def __init__(
        self,
        container: OutputContainer,
        sound: SoundFormat,
        encoder: str = "aac",
        *,
        keeps_rate: bool = False,
    ) -> None:
        codec = av.Codec(encoder, "w")
        # At a low rate, the encoder's delay of one frame would put the sound visibly late.
        fits = sound.rate >= _LEAST_RATE and sound.rate in (codec.audio_rates or [sound.rate])
        rate = sound.rate if fits or keeps_rate else 48_000
        self.stream = cast(av.AudioStream, container.add_stream(codec.name, rate))
        self._context = context = self.stream.codec_context
        channels = sound.channels if sound.channels in (1, 2, 6, 8) else 2
        context.layout = f"{channels}c"
        context.time_base = Fraction(1, rate)
        context.bit_rate = channels * min(_BITS_A_CHANNEL, 4 * sound.rate)
        context.thread_count = 1  # a resampler's idle threads would live until a garbage collection
        self._resampling: tuple[object, ...] = ()
        self._position: int | None = None  # in samples

    @classmethod
    def apart(cls, sound: SoundFormat, *, keeps_rate: bool = False) -> "SoundEncoder":
        """Return an encoder of AAC that belongs to no output. Its `template` describes it."""
        holder = av.open(io.BytesIO(), "w", "mp4")
        encoder = cls(holder, sound, keeps_rate=keeps_rate)
        if not keeps_rate:  # for a camera; the usual coder is slower, and makes tones waver
            encoder.stream.codec_context.options = {"aac_coder": "fast"}
        holder.start_encoding()
        encoder.template = template_of(encoder.stream)
        return encoder

    def encode(self, frame: av.AudioFrame | None) -> list[av.Packet]:
        """Return the packets that are ready. None drains the encoder."""
        context, rate = self._context, self._context.sample_rate
        if frame is None:
            return self.stream.encode(None)
        due = None if frame.time is None else round(frame.time * rate)
        if self._position is None:
            self._position = max(due or 0, 0)
        gap = 0 if due is None else due - self._position
        if gap < -max(_DRIFT * rate, frame.samples * rate / frame.sample_rate / 2):
            return []
        pieces = []
        if gap > 60 * rate:  # too long to be worth filling
            self._position += gap
        elif gap > _DRIFT * rate:
            pieces.append(self._silence(gap))
        kind = frame.format.name, frame.layout.name, frame.sample_rate
        if kind != self._resampling:
            self._resampler = av.AudioResampler(context.format, context.layout, rate, threads=1)
            self._resampling = kind
        packets = []
        for piece in pieces + self._resampler.resample(frame):
            piece.pts, piece.time_base = self._position, context.time_base
            self._position += piece.samples
            packets += self.stream.encode(piece)
        return packets

    def close(self) -> None:
        """Free one that was made `apart` once it is dropped, not at a garbage collection."""
        self.stream.container.close()

    def _silence(self, samples: int) -> av.AudioFrame:
        silence = av.AudioFrame(self._context.format.name, self._context.layout.name, samples)
        silence.sample_rate = self._context.sample_rate
        for plane in silence.planes:
            plane.update(bytes(plane.buffer_size))
        return silence


class SilentAac(NamedTuple):
    """A frame of silence that fits anywhere among those of `SoundEncoder.apart`."""

    frame: bytes
    rate: int
    channels: int
    template: Stream


@functools.lru_cache
def silent_aac(sound: SoundFormat) -> SilentAac:
    """Return the silence for a camera's sound."""
    encoder = SoundEncoder.apart(sound)
    context = encoder.stream.codec_context
    # The first frame also holds the encoder's name.
    frame = bytes(encoder.encode(encoder._silence(4 * context.frame_size))[-1])
    encoder.close()
    return SilentAac(frame, context.sample_rate, context.channels, encoder.template)
