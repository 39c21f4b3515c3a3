"""A video encoder that belongs to no output, so that several can take its packets."""

import io

import av

from streamdehaze.errors import OutputError
from streamdehaze.media.containers import Container
from streamdehaze.media.failures import writing
from streamdehaze.media.frames.video_info import VideoInfo
from streamdehaze.media.packets import PacketCopy, template_of
from streamdehaze.media.writing.destination import Destination
from streamdehaze.media.writing.encoders import Encoder
from streamdehaze.media.writing.muxer import Muxer
from streamdehaze.media.writing.video_track import VideoTrack
from streamdehaze.options.parsers import Size
from streamdehaze.reports import Warn


class LiveEncoder:
    """Encodes frames like `first` as a container of some `kind` wants them, with a header apart."""

    def __init__(
        self,
        choice: Encoder,
        kind: Container,
        first: av.VideoFrame,
        info: VideoInfo,
        size: Size | None,
        warn: Warn,
    ) -> None:
        self._name = f"the encoder {choice.codec.name}"
        self._holder = Muxer(Destination(self._name, io.BytesIO(), kind))  # which stays empty
        try:
            self._track = VideoTrack(self._holder, choice, first, info, size, warn, live=True)
            self._holder.start()
        except OutputError as error:
            self.close()
            raise OutputError(str(error)) from None  # no `WriteFailure`: this will not pass
        context = self._track.stream.codec_context
        self.template, self.size = template_of(self._track.stream), (context.width, context.height)

    def encode(self, frame: av.VideoFrame | None, *, as_keyframe: bool = False) -> list[PacketCopy]:
        """Return the packets that are ready. None drains the encoder."""
        if as_keyframe:
            self._track.force_keyframe()
        with writing(self._name):
            return [PacketCopy.of(packet) for packet in self._track.encode(frame)]

    def close(self) -> None:
        """Let its threads end once it is dropped, rather than at a garbage collection."""
        self._holder.abandon()
