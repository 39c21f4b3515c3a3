"""Write frames, and whatever goes with them, to a file, a pipe or a server."""

import av

from streamdehaze.errors import OutputError
from streamdehaze.media.failures import writing
from streamdehaze.media.frames.video_info import VideoInfo
from streamdehaze.media.reading.video_file import Reader
from streamdehaze.media.stills.metadata import Metadata
from streamdehaze.media.writing.carry_over import CarryOver
from streamdehaze.media.writing.destination import Destination
from streamdehaze.media.writing.encoders import choose_for_picture
from streamdehaze.media.writing.muxer import Muxer
from streamdehaze.media.writing.side_data import SideData
from streamdehaze.media.writing.sound_track import SoundEncoder, SoundFormat
from streamdehaze.media.writing.tags import copy_tags
from streamdehaze.media.writing.video_track import VideoTrack
from streamdehaze.options.jobs import EncoderOptions
from streamdehaze.reports import Warn, name_losses

_HURRY = 0.3  # seconds


class Writer:
    """An encoder and its container. `beside` is a file to carry over from, or a sound to add."""

    def __init__(
        self,
        destination: Destination,
        first: av.VideoFrame,
        info: VideoInfo,
        options: EncoderOptions,
        warn: Warn,
        beside: Reader | SoundFormat | None = None,
    ) -> None:
        choice = choose_for_picture(destination.kind, options, first, live=destination.live)
        self._name, self._warn = destination.shown, warn
        self._muxer = Muxer(destination)
        self._closed = False
        self._extras: CarryOver | None = None
        self._sounds: list[SoundEncoder] = []
        container, size = self._muxer.container, options.get("size")
        try:
            self._video = VideoTrack(
                self._muxer, choice, first, info, size, warn, live=destination.live
            )
        except OutputError as error:
            raise OutputError(f"{self._name}: {error}") from None
        with writing(self._name):
            if isinstance(beside, Reader):
                copy_tags(beside.video, self._video.stream)
                self._extras = CarryOver(container, destination, beside, warn)
                self._sounds = self._extras.encoders
            elif beside is not None and destination.kind.usual_sound:
                self._sounds = [SoundEncoder(container, beside, destination.kind.usual_sound)]
                self._muxer.prepare(self._sounds[0].stream.codec_context)
        kept = {"A53_CC"} if self._video.holds_captions else set()
        self.side_data = SideData(kept | (self._extras.side_data if self._extras else set()), warn)
        self._muxer.start()

    def write(self, item: av.VideoFrame | av.AudioFrame | av.Packet | Metadata) -> None:
        """Take a frame, or a packet of the file given as `beside`."""
        with writing(self._name):
            if isinstance(item, av.VideoFrame):
                self._muxer.mux(self._video.encode(item))
            elif isinstance(item, av.AudioFrame):
                self._muxer.mux(self._sounds[0].encode(item) if self._sounds else [])
            elif isinstance(item, Metadata):
                name_losses(self._warn, item.held_by(None)[1])
            elif self._extras is not None:
                self._muxer.mux(self._extras.convert(item))

    def close(self, *, hurry: bool = False) -> None:
        """Finish the output. In a `hurry`, frames that would take long are let go."""
        if self._closed:
            return
        self._closed = True
        try:
            with writing(self._name):
                if not hurry or self._video.seconds_to_drain() < _HURRY:
                    self._muxer.mux(self._video.encode(None))
                for sound in self._sounds:
                    self._muxer.mux(sound.encode(None))
                self._muxer.mux(self._extras.drain() if self._extras else [])
        except BaseException:
            self.abandon()
            raise
        self._muxer.close()
        name_losses(self._warn, self._video.lost_tags)
        if self._extras:
            with writing(self._name):
                self._extras.finish()

    def abandon(self) -> None:
        """Close as well as can be, after a failure."""
        self._muxer.abandon()
