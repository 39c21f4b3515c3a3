"""One connection to a camera or a server.

A blocked read cannot be interrupted, and closing from another thread crashes the process. So only
the thread that opens a connection may touch it, and it hands on only frames and copies of packets.
"""

import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, Literal, NamedTuple

import av
from av.container import InputContainer
from av.stream import Stream

from streamdehaze.errors import InputError
from streamdehaze.media.addresses import Address
from streamdehaze.media.failures import cause
from streamdehaze.media.frames.video_info import VideoInfo, plausible_rate
from streamdehaze.media.nal_units import is_idr
from streamdehaze.media.packets import PacketCopy, decoded, template_of
from streamdehaze.media.reading.camera_clock import TIME_BASE, CameraClock
from streamdehaze.media.reading.guarded_reader import GuardedReader
from streamdehaze.media.reading.main_video import main_video
from streamdehaze.media.reading.opening import open_camera
from streamdehaze.media.reading.playlist_fetcher import ReportLoss
from streamdehaze.media.reading.sparing_decoder import SparingDecoder
from streamdehaze.media.writing.sound_track import SoundFormat
from streamdehaze.options.jobs import SourceOptions

_NO_CLOCK = ("mpjpeg", "mjpeg", "jpeg_pipe", "h264", "hevc")  # FFmpeg invents 25 fps for these
_SNAPSHOT_RATE = 2.0  # pictures a second, unless `fps` is given

# All in seconds.
_FIRST_PICTURE = 30  # after connecting, or after the first keyframe
_USUAL_KEYFRAME = 5  # a longer wait for one needs explaining
_RAREST_KEYFRAME = 300  # cameras that save bandwidth send one every minute or two
_GRACE = 0.5
_NOT_READY = 0.005  # to wait when a webcam has no frame yet

KEYFRAME_ADVICE = "shorten the keyframe (I-frame) interval in the camera's settings"


# Whether a packet is decoded along with all others, as a keyframe by itself, or not at all.
Decoding = Literal["all", "alone", "none"]


class Demand(NamedTuple):
    """What is wanted of a camera just now. Nothing else is computed."""

    every_frame: bool = False  # or else keyframes are enough
    sound: bool = False
    packets: bool = False


class Tracks(NamedTuple):
    """What a file needs to know in order to hold a camera's own packets."""

    video: Stream
    sound: Stream | None


class CameraPacket(NamedTuple):
    """A packet as the camera sent it, retimed. It comes before any frame that it holds."""

    packet: PacketCopy
    is_video: bool
    tracks: Tracks
    size: tuple[int, int]  # of the picture; zeros before the first keyframe
    decoding: Decoding
    reorders: bool  # whether the video has B-frames
    arrived_at: float  # by `time.monotonic`

    @property
    def codec(self) -> str:
        """The video's, such as "h264"."""
        return self.tracks.video.codec_context.codec.canonical_name

    def is_idr(self) -> bool:
        """Tell whether it is a keyframe after which nothing refers to anything before it."""
        header = self.tracks.video.codec_context.extradata or b""
        return self.packet.is_keyframe and is_idr(self.codec, header, self.packet.data)


class Connection:
    """An open camera. Its frames are timed in seconds by `now`."""

    def __init__(
        self, address: Address, options: SourceOptions, now: Callable[[], float], lose: ReportLoss
    ) -> None:
        self._address, self._options, self._now, self._lose = address, options, now, lose
        self._asked_at = now()
        self._open()
        kind = self._container.format.name
        is_http = address.scheme.startswith("http")
        self.is_snapshot = is_http and (kind == "image2" or kind.endswith("_pipe"))
        self.is_live = self.is_snapshot or not (is_http and (self._container.duration or 0) > 0)
        self._paced = kind == "hls" and self.is_live  # it comes a segment at a time
        self._audio = next((s for s in self._container.streams.audio if s.codec_context), None)
        self.sound = SoundFormat.of(self._audio) if self._audio else None
        self.info: VideoInfo | None = None  # known once there is a frame
        self.pictures = 0  # that have arrived, decoded or not
        self.skipped = 0  # left undecoded in order to catch up
        self._tracks: Tracks | None = None
        self._decoder = SparingDecoder()
        self._lateness, self._last_pts = 0.0, -1
        self._picture_due = now() + max(self._timeout, _FIRST_PICTURE)
        self._has_keyframe, self._keyframe_wait = False, 0.0
        self._connected_at = self._asked_at
        # The seconds between pictures that can be foreseen.
        self.usual_pause = float(self._fetcher.longest_part if self._fetcher else 0)
        if self.is_snapshot:
            self.usual_pause = max(1 / options.get("fps", _SNAPSHOT_RATE), now() - self._asked_at)
        trusted = kind not in _NO_CLOCK and not self.is_snapshot
        self._clock = CameraClock(now, trusted=trusted, live=self.is_live and not self._paced)

    @property
    def awaits_keyframe(self) -> bool:
        """Whether video has come for some time, but none that a decoder can start at."""
        return self.info is None and self._keyframe_wait > _USUAL_KEYFRAME

    def close(self) -> None:
        """Hang up. Memory grows if a lost connection is merely dropped."""
        self._reader.close()

    def items(
        self, stop: threading.Event, demand: Callable[[], Demand]
    ) -> Iterator[av.VideoFrame | av.AudioFrame | CameraPacket | None]:
        """Yield what is in demand until `stop`. A live source that ends raises `InputError`.

        None stands for a picture that gave no frame.
        """
        skipping = False
        for packet in self._packets(stop):
            is_video = packet.stream is self._video
            if is_video and self._paced:
                self._wait_until_due(packet, stop)
            elif is_video and not self.is_snapshot:
                skipping = self._clock.is_behind() or (skipping and not packet.is_keyframe)
            if stop.is_set():
                return
            wanted = demand()
            if is_video:
                frames = self._pictures_in(packet, wanted.every_frame, skipping)
            elif packet.stream is self._audio and self.sound:
                frames = decoded(packet) if wanted.sound else []
            else:
                continue
            if wanted.packets and packet.size:
                is_spared = skipping or self._decoder.is_holding
                decoding: Decoding = "all" if not is_spared else "alone" if frames else "none"
                yield self._copy(packet, is_video, decoding)
            for frame in frames:
                frame.time_base = TIME_BASE
                yield frame
            if is_video and (frames or skipping or (self.info and not wanted.every_frame)):
                self._picture_due = self._now() + self._timeout
            elif is_video and packet.size and not (self.info or self._has_keyframe):
                self._await_keyframe(packet)
            if is_video and not frames:
                yield None

    def _await_keyframe(self, packet: av.Packet) -> None:
        """Connecting again would not bring it sooner, so wait for as long as video comes."""
        self._has_keyframe = packet.is_keyframe
        self._picture_due = self._now() + max(self._timeout, _FIRST_PICTURE)
        if not self._has_keyframe:
            self._keyframe_wait = self._now() - self._connected_at
        if self.is_live and self._keyframe_wait > _RAREST_KEYFRAME:
            raise InputError(
                f"{self._address}: it sent no keyframe in {_RAREST_KEYFRAME} s; {KEYFRAME_ADVICE}"
            )

    def _open(self) -> None:
        self._container, self._timeout, self._fetcher, needs_guard = open_camera(
            self._address, self._options, self._lose
        )
        self._reader: InputContainer | GuardedReader = (
            GuardedReader(self._container, self._timeout) if needs_guard else self._container
        )
        try:
            self._video = main_video(self._container, self._address.shown)
        except InputError:
            self.close()
            raise
        self._video.codec_context.thread_type = "SLICE"  # frame threads hold frames back

    def _pictures_in(
        self, packet: av.Packet, every_frame: bool, skipping: bool
    ) -> list[av.VideoFrame]:
        self.pictures += bool(packet.size)
        self.skipped += skipping
        if skipping:
            return []
        was_holding = self._decoder.is_holding
        # Until a picture has come, nothing says that the camera marks its keyframes.
        frames = self._decoder.decode(packet, every_frame=every_frame or self.info is None)
        if was_holding and not self._decoder.is_holding:
            self._clock.excuse()  # or a long catching up would cost all frames to the next keyframe
        for frame in frames:
            self.info = self.info or self._describe(frame)
            frame.pts = self._last_pts = max(frame.pts or 0, self._last_pts + 1)
            frame.duration = round(1 / (self.info.rate * TIME_BASE))
        return frames

    def _copy(self, packet: av.Packet, is_video: bool, decoding: Decoding) -> CameraPacket:
        if self._tracks is None:
            sound = template_of(self._audio) if self._audio and self.sound else None
            self._tracks = Tracks(template_of(self._video), sound)
        context = self._video.codec_context
        size, reorders = (context.width, context.height), bool(context.has_b_frames)
        return CameraPacket(
            PacketCopy.of(packet),
            is_video,
            self._tracks,
            size,
            decoding,
            reorders,
            time.monotonic(),
        )

    def _packets(self, stop: threading.Event) -> Iterator[av.Packet]:
        while not stop.is_set():
            try:
                yield from self._until_the_end()
            except BlockingIOError:  # as webcams on macOS answer between frames
                self._check_pictures()
                time.sleep(_NOT_READY)
                continue
            except (av.ExitError, TimeoutError):
                reason = "it stopped sending"
            except av.FFmpegError as error:
                reason = cause(error)
            else:
                if self.is_snapshot and self.info:
                    self._ask_again(stop)
                    continue
                if not self.is_live:
                    return
                reason = "the stream ended"
            raise self._lost((self._fetcher and self._fetcher.failure) or reason)

    def _until_the_end(self) -> Iterator[av.Packet]:
        packets = self._reader.demux()
        while True:
            packet = self._clock.read(packets)
            # When a read times out, FFmpeg first gives what its parser held, and would wait again.
            if self.is_live and self._clock.last_wait >= self._timeout:
                raise self._lost("it stopped sending")
            if self._fetcher and self._fetcher.refusal:
                raise InputError(f"{self._address}: {self._fetcher.refusal}")
            if packet is None:
                return
            self._check_pictures()
            yield packet

    def _check_pictures(self) -> None:
        """Sound alone would satisfy FFmpeg's timeout for ever."""
        if self.is_live and self._now() > self._picture_due + _GRACE:
            if self.info is None and self._has_keyframe:
                raise self._lost("its video cannot be decoded")
            raise self._lost("it stopped sending pictures")

    def _lost(self, reason: str) -> InputError:
        if self.info is None and self.pictures and not self._has_keyframe:
            reason += ", before its first keyframe"
        return InputError(f"{self._address}: {reason}")

    def _ask_again(self, stop: threading.Event) -> None:
        """Fetch a snapshot camera's next picture when it is due."""
        self.close()
        period = 1 / self._options.get("fps", _SNAPSHOT_RATE)
        self._asked_at = max(self._asked_at + period, self._now())
        if not stop.wait(self._asked_at - self._now()):
            self._open()
            self._picture_due = self._now() + self._timeout

    def _wait_until_due(self, packet: av.Packet, stop: threading.Event) -> None:
        if packet.dts is not None:
            early = float(packet.dts * TIME_BASE) + self._lateness - self._now()
            self._lateness += max(-early - _GRACE, 0)  # after a stall, play on evenly from there
            stop.wait(early)

    def _describe(self, first: av.VideoFrame) -> VideoInfo:
        video = self._video
        rates: list[Any] = [video.codec_context.framerate, video.average_rate, video.guessed_rate]
        if self.is_snapshot:
            rates = [self._options.get("fps", _SNAPSHOT_RATE)]
        return VideoInfo.of(video, first, plausible_rate(*rates), TIME_BASE)
