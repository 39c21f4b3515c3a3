"""Write frames, and whatever goes with them, to a file, a pipe or a server."""

import contextlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

import av
from av.rational import AVRational

from streamdehaze.errors import OutputError
from streamdehaze.job_settings import EncoderOptions, SourceOptions
from streamdehaze.media.address import Address
from streamdehaze.media.camera import tls_options
from streamdehaze.media.codecs import choose_encoder
from streamdehaze.media.extras import Extras, copy_tags
from streamdehaze.media.faults import writing
from streamdehaze.media.info import VideoInfo
from streamdehaze.media.names import container_for
from streamdehaze.media.reader import Reader
from streamdehaze.media.sound import SoundEncoder, SoundFormat, holds_sound
from streamdehaze.media.video_track import VideoTrack

_HURRY = 0.3  # seconds


@dataclass(frozen=True)
class Destination:
    """Where and how FFmpeg writes."""

    shown: str
    url: str = field(repr=False)
    format: str
    options: dict[str, str] = field(default_factory=dict)
    live: bool = False  # hold no frame back, and put keyframes close together

    @classmethod
    def file(
        cls, path: Path, shown: Path, options: dict[str, str], *, live: bool = False
    ) -> "Destination":
        """Return the destination that writes to `path` what the extension of `shown` asks for."""
        return cls(str(shown), f"file:{path.absolute()}", container_for(shown), options, live)

    @classmethod
    def pipe(cls, *, encoded: bool, live: bool) -> "Destination":
        """Return standard output: raw YUV4MPEG, or Matroska, which has sound, for a codec."""
        return cls(
            "standard output",
            "pipe:1",
            "matroska" if encoded else "yuv4mpegpipe",
            {"strict": "-1"},
            live,
        )

    @classmethod
    def server(cls, address: Address, options: SourceOptions) -> "Destination":
        """Return an RTSP or RTMP server to publish to."""
        timeout = str(round(float(options["timeout"]) * 1e6))
        settings = {"max_interleave_delta": "100000", "flush_packets": "1"} | tls_options(options)
        if address.scheme.startswith("rtsp"):
            settings |= {"rtsp_transport": "tcp", "timeout": timeout}
        else:  # where "timeout" would mean: listen
            settings |= {"rw_timeout": timeout, "flvflags": "no_duration_filesize"}
        kind = "rtsp" if address.scheme.startswith("rtsp") else "flv"
        return cls(address.shown, address.target, kind, settings, live=True)


class Muxer:
    """A container that takes packets in any state, and names itself when it fails."""

    def __init__(self, destination: Destination) -> None:
        self._name = destination.shown
        self._last_dts: dict[int, float] = {}
        with writing(self._name):
            self.container = av.open(
                destination.url, "w", destination.format, container_options=destination.options
            )

    def start(self) -> None:
        """Write the header, so that a bad output fails before any work is done."""
        with writing(self._name):
            self.container.start_encoding()

    def mux(self, packets: Iterable[av.Packet]) -> None:
        """Write packets. Those that would make a stream's time run backwards are nudged or left."""
        with writing(self._name):
            for packet in packets:
                if self._place(packet):
                    self.container.mux_one(packet)

    def close(self) -> None:
        """Write the trailer."""
        with writing(self._name):
            self.container.close()

    def abandon(self) -> None:
        """Close as well as can be, after a failure."""
        with contextlib.suppress(OutputError):
            self.close()

    def _place(self, packet: av.Packet) -> bool:
        stream = packet.stream
        stamp = packet.pts if packet.dts is None else packet.dts
        if stamp is None or stream.time_base is None:
            return False
        packet.pts, packet.dts = max(stamp if packet.pts is None else packet.pts, stamp), stamp
        packet.rescale_ts(AVRational(*stream.time_base.as_integer_ratio()))
        behind = self._last_dts.get(stream.index, -float("inf")) + 1 - packet.dts
        if behind > 0 and stream.type == "audio":
            return False
        if behind > 0:
            packet.dts += int(behind)
            packet.pts = max(packet.pts, packet.dts)
        self._last_dts[stream.index] = packet.dts
        return True


class Writer:
    """An encoder and its container. `beside` is a file to carry over from, or a sound to add."""

    def __init__(
        self,
        destination: Destination,
        first: av.VideoFrame,
        info: VideoInfo,
        options: EncoderOptions,
        warn: Callable[[str], None],
        beside: Reader | SoundFormat | None = None,
    ) -> None:
        choice = choose_encoder(destination.format, options, live=destination.live)
        self._name = destination.shown
        self._muxer = Muxer(destination)
        self._closed = False
        self._extras: Extras | None = None
        self._sounds: list[SoundEncoder] = []
        container, size = self._muxer.container, options.get("size")
        try:
            self._video = VideoTrack(
                container, choice, first, info, size, warn, live=destination.live
            )
        except OutputError as error:
            raise OutputError(f"{self._name}: {error}") from None
        with writing(self._name):
            if isinstance(beside, Reader):
                copy_tags(beside.video, self._video.stream)
                self._extras = Extras(container, beside, warn)
                self._sounds = self._extras.encoders
            elif beside is not None and holds_sound(destination.format):
                self._sounds = [SoundEncoder(container, beside)]
        self._muxer.start()

    def write(self, item: av.VideoFrame | av.AudioFrame | av.Packet) -> None:
        """Take a frame, or a packet of the file given as `beside`."""
        with writing(self._name):
            if isinstance(item, av.VideoFrame):
                self._muxer.mux(self._video.encode(item))
            elif isinstance(item, av.AudioFrame):
                self._muxer.mux(self._sounds[0].encode(item) if self._sounds else [])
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
        except BaseException:
            self.abandon()
            raise
        self._muxer.close()

    def abandon(self) -> None:
        """Close as well as can be, after a failure."""
        self._muxer.abandon()
