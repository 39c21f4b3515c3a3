"""Decode packets, and copy them so that they outlive their connection."""

import contextlib
import io
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, NamedTuple

import av
from av.stream import Stream

from streamdehaze.media.pyav import exact


class PacketCopy(NamedTuple):
    """A packet's bytes and times. Muxing changes a real packet, so each file needs its own."""

    data: bytes
    pts: int
    dts: int
    duration: int
    time_base: Fraction
    is_keyframe: bool

    @classmethod
    def of(cls, packet: av.Packet) -> "PacketCopy":
        """Copy a packet that has times."""
        times = packet.pts or 0, packet.dts or 0, packet.duration or 0
        return cls(bytes(packet), *times, exact(packet.time_base), packet.is_keyframe)

    @property
    def time(self) -> float:
        """When it is shown or heard, in seconds."""
        return self._seconds(self.pts)

    @property
    def decoding_time(self) -> float:
        """When it is decoded, which is earlier in video that has B-frames."""
        return self._seconds(self.dts)

    @property
    def end(self) -> float:
        """When it is over."""
        return self._seconds(self.pts + self.duration)

    def for_stream(self, stream: Stream, origin: float) -> av.Packet:
        """Return a real packet, timed from `origin`."""
        # One that wrapped our bytes would need the GIL to be freed. A server's muxer frees packets
        # in a thread of its own, and PyAV holds the GIL while it waits for that thread to end.
        packet, ticks = av.Packet(len(self.data)), round(origin / self.time_base)
        packet.update(self.data)
        packet.stream, packet.is_keyframe, packet.duration = stream, self.is_keyframe, self.duration
        packet.time_base, packet.pts, packet.dts = (
            self.time_base,
            self.pts - ticks,
            self.dts - ticks,
        )
        return packet

    def _seconds(self, ticks: int) -> float:
        """A product of `Fraction`s would take ten times as long, and this is asked very often."""
        return ticks * self.time_base.numerator / self.time_base.denominator


def template_of(stream: Stream) -> Stream:
    """Return a stream with the same codec parameters that stays valid when its source closes."""
    return av.open(io.BytesIO(), "w", "null").add_stream_from_template(stream, opaque=True)


def last_picture(pictures: Iterable[bytes]) -> av.VideoFrame | None:
    """Decode H.264 that has start codes and no B-frames, and return its last frame."""
    decoder, last = av.CodecContext.create("h264", "r"), None
    decoder.thread_count = 1
    with contextlib.suppress(av.FFmpegError):
        for data in pictures:
            for frame in decoder.decode(av.Packet(data)):
                last = frame
    return last


def decoded(packet: av.Packet) -> list[Any]:
    """Return a packet's frames. A broken one spoils a moment, not the stream."""
    try:
        return packet.decode()
    except av.FFmpegError:
        return []
