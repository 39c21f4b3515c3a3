"""Put what a viewer takes from a feed into a container: MPEG-TS, or what a server wants."""

import io
from fractions import Fraction

import av

from streamdehaze.errors import OutputError
from streamdehaze.live.feed import VIDEO_CLOCK, FeedPacket
from streamdehaze.live.outputs.viewers import Opening, Viewer
from streamdehaze.media.containers import CONTAINERS
from streamdehaze.media.packets import PacketCopy
from streamdehaze.media.writing.destination import Destination
from streamdehaze.media.writing.muxer import Muxer

# Every packet leaves at once, and says how long it is, so that no viewer waits for the next.
_NO_DELAY = {
    "flush_packets": "1",
    "max_interleave_delta": "1",
    "omit_video_pes_length": "0",
    "pes_payload_size": "0",
}


class FeedWriter:
    """A muxer whose times begin at 0, with its first packet."""

    def __init__(self, destination: Destination, opening: Opening) -> None:
        self._muxer, description = Muxer(destination), opening.description
        self._origin: float | None = None
        container = self._muxer.container
        try:
            video = container.add_stream_from_template(opening.video, opaque=True)
            assert isinstance(video, av.VideoStream)
            video.codec_context.width, video.codec_context.height = description.size
            if video.codec_context.is_decoder:  # a camera's own header may be outdated, or missing
                video.codec_context.extradata = description.parameter_sets
            self._video, self._video_tick = video, Fraction(1, VIDEO_CLOCK)
            video.time_base = self._video_tick
            if opening.sound and description.sound:
                self._sound = container.add_stream_from_template(opening.sound)
                self._sound_tick = Fraction(1, description.sound.rate)
            self._muxer.start()
        except OutputError:
            self.close()
            raise

    def write(self, packet: FeedPacket) -> None:
        """Write the next packet."""
        stream = self._video if packet.is_video else self._sound
        tick = self._video_tick if packet.is_video else self._sound_tick
        copy = PacketCopy(
            packet.data, packet.pts, packet.dts, packet.duration, tick, packet.is_keyframe
        )
        if self._origin is None:
            self._origin = copy.decoding_time
        self._muxer.mux([copy.for_stream(stream, self._origin)])

    def close(self) -> None:
        """Hang up, as well as can be."""
        self._muxer.abandon()


class TransportStream:
    """One viewer's `stream.ts`."""

    def __init__(self, viewer: Viewer) -> None:
        self._viewer, self._file = viewer, io.BytesIO()
        self._writer: FeedWriter | None = None

    @property
    def has_ended(self) -> bool:
        """Whether no more will come."""
        return self._viewer.has_ended

    def take(self) -> bytes:
        """Return all that has come since the last call."""
        for packet in self._viewer.take():
            if self._writer is None:
                assert self._viewer.opening is not None
                destination = Destination("stream.ts", self._file, CONTAINERS["mpegts"], _NO_DELAY)
                self._writer = FeedWriter(destination, self._viewer.opening)
            self._writer.write(packet)
        data = self._file.getvalue()
        self._file.seek(0)
        self._file.truncate()
        return data

    def close(self) -> None:
        """Let go of the muxer."""
        if self._writer:
            self._writer.close()
