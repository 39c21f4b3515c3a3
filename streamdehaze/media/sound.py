"""Sound: copied where the output can hold its codec, and otherwise encoded afresh."""

from fractions import Fraction
from typing import NamedTuple, cast

import av
from av.container import OutputContainer

# FFmpeg's own answer is wrong for MPEG-TS, and for others includes what players cannot read.
_MP4 = ("aac", "mp3", "ac3", "eac3", "alac", "opus", "flac")
_HELD = {
    "mp4": _MP4,
    "mov": (*_MP4[:5], "pcm_"),
    "matroska": (*_MP4, "mp2", "vorbis", "dts", "truehd", "pcm_s", "pcm_f", "pcm_u8"),
    "webm": ("opus", "vorbis"),
    "mpegts": ("aac", "mp3", "mp2", "ac3", "eac3", "opus", "dts"),
    "avi": ("mp3", "mp2", "ac3", "pcm_s16le", "pcm_s24le", "pcm_u8", "pcm_alaw", "pcm_mulaw"),
    "flv": ("aac", "mp3"),
    "nut": (*_MP4, "mp2", "vorbis", "pcm_"),
    "rtsp": (),
}
_ENCODERS = {"webm": "libopus", "avi": "pcm_s16le"}  # else AAC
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


def holds_sound(container_format: str) -> bool:
    """Tell whether a format has sound at all."""
    return container_format in _HELD


def holds_codec(container_format: str, stream: av.AudioStream) -> bool:
    """Tell whether a stream can be copied as it is."""
    name = stream.codec_context.codec.canonical_name
    return name.startswith(_HELD[container_format]) and name not in (
        "aac_latm",
        "pcm_bluray",
        "pcm_dvd",
    )


class SoundEncoder:
    """Encodes frames, filling gaps with silence so that the sound keeps its place."""

    def __init__(self, container: OutputContainer, sound: SoundFormat) -> None:
        codec = av.Codec(_ENCODERS.get(container.format.name, "aac"), "w")
        # At a low rate, the encoder's delay of one frame would put the sound visibly late.
        fits = sound.rate >= _LEAST_RATE and sound.rate in (codec.audio_rates or [sound.rate])
        rate = sound.rate if fits else 48_000
        self.stream = cast(av.AudioStream, container.add_stream(codec.name, rate))
        self._context = context = self.stream.codec_context
        channels = sound.channels if sound.channels in (1, 2, 6, 8) else 2
        context.layout = f"{channels}c"
        context.time_base = Fraction(1, rate)
        context.bit_rate = channels * min(_BITS_A_CHANNEL, 4 * sound.rate)
        context.thread_count = 1  # a resampler's idle threads would live until a garbage collection
        self._resampling: tuple[object, ...] = ()
        self._position: int | None = None  # in samples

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

    def _silence(self, samples: int) -> av.AudioFrame:
        silence = av.AudioFrame(self._context.format.name, self._context.layout.name, samples)
        silence.sample_rate = self._context.sample_rate
        for plane in silence.planes:
            plane.update(bytes(plane.buffer_size))
        return silence
