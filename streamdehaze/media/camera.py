"""One connection to a camera or a server.

A blocked read cannot be interrupted, and closing from another thread crashes the process. So only
the thread that opens a connection may touch it, and it hands on nothing but decoded frames.
"""

import os
import ssl
import sys
import threading
import time
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import NamedTuple, Protocol

import av
from av.container import InputContainer

from streamdehaze.errors import AuthenticationError, InputError
from streamdehaze.job_settings import SourceOptions
from streamdehaze.media.address import Address
from streamdehaze.media.faults import cause
from streamdehaze.media.info import VideoInfo, plausible_rate
from streamdehaze.media.live_clock import TIME_BASE, LiveClock
from streamdehaze.media.reader import DECODER_LIMITS, decoded, main_video
from streamdehaze.media.sound import SoundFormat

_NO_CLOCK = ("mpjpeg", "mjpeg", "jpeg_pipe", "h264", "hevc")  # FFmpeg invents 25 fps for these
_HLS_TIMEOUT = 20  # seconds; a playlist is silent until its next segment is whole
_FIRST_KEYFRAME = 30  # seconds; some cameras send one that rarely
_GRACE = 0.5  # seconds
_WEBCAM_FORMATS = {"darwin": "avfoundation", "win32": "dshow"}  # else V4L2


class Forbidden(AuthenticationError):
    """Cameras say this for a wrong password, but also while they have too many viewers."""


class Attempt(NamedTuple):
    """Arguments for `av.open`."""

    url: str
    format: str | None
    options: dict[str, str]


class Tap(Protocol):
    """Sees a connection's packets, in the thread that reads them."""

    def packet(self, connection: "Connection", packet: av.Packet) -> None:
        """Take a packet, which has been decoded and is of no further use."""

    def disconnected(self) -> None:
        """Let go of the connection's streams."""


def attempts(
    address: Address, options: SourceOptions, platform: str = sys.platform
) -> list[Attempt]:
    """Return the ways to open a camera, best first."""
    if address.kind == "url":
        # Brief probing cuts the start from 1.3 s to 0.3 s.
        brief = {"analyzeduration": "100000", "fpsprobesize": "0"}
        transport = {"rtsp_flags": "prefer_tcp", "allowed_media_types": "video+audio"}  # UDP smears
        settings = (transport if address.scheme.startswith("rtsp") else {}) | tls_options(options)
        return [Attempt(address.target, None, settings | brief)]
    kind, name = _WEBCAM_FORMATS.get(platform, "v4l2"), address.target
    settings = {"framerate": f"{options['fps']:g}"} if "fps" in options else {}
    if size := options.get("camera_size"):
        settings["video_size"] = "{}x{}".format(*size)
    if kind == "avfoundation":  # whose default rate, 29.97, most cameras refuse
        return [
            Attempt(f"{name.removeprefix('video=')}:none", kind, {"framerate": "30"} | settings)
        ]
    if name.isdecimal():
        name = f"/dev/video{name}" if kind == "v4l2" else _directshow_name(int(name))
    compressed = {"input_format" if kind == "v4l2" else "vcodec": "mjpeg"}  # raw can drop to 5 fps
    return [Attempt(name, kind, settings | compressed), Attempt(name, kind, settings)]


def tls_options(options: SourceOptions) -> dict[str, str]:
    """Return FFmpeg's options for checking certificates, which it otherwise does not."""
    if options.get("insecure"):
        return {"tls_verify": "0"}
    authorities = os.getenv("SSL_CERT_FILE") or ssl.get_default_verify_paths().cafile
    return {"tls_verify": "1"} | ({"ca_file": authorities} if authorities else {})


def _directshow_name(index: int) -> str:
    devices = av.device.enumerate_input_devices("dshow")
    cameras = [device for device in devices if "video" in device.media_types]
    return f"video={cameras[index].name if index < len(cameras) else index}"


def _open(address: Address, options: SourceOptions, read_timeout: float) -> InputContainer:
    timeout = options["timeout"]
    for url, kind, settings in attempts(address, options):
        began = time.monotonic()
        try:
            return av.open(
                url,
                "r",
                kind,
                settings | DECODER_LIMITS,
                timeout=(timeout, read_timeout),
                metadata_errors="replace",
            )
        except av.HTTPUnauthorizedError:
            failure: InputError = AuthenticationError(f"{address}: wrong user name or password")
        except av.HTTPForbiddenError:
            failure = Forbidden(f"{address}: access is forbidden; check the user name and password")
        except (av.FFmpegError, ValueError) as error:
            timed_out = time.monotonic() - began >= timeout  # which shows as any of several errors
            reason = f"no answer within {timeout:g} s" if timed_out else cause(error)
            if address.scheme.endswith("s") and isinstance(error, OSError) and error.errno == 5:
                reason += "; if its TLS certificate is self-signed, see --insecure"
            failure = InputError(
                f"{address}: cannot {'connect' if kind is None else 'open'}: {reason}"
            )
    raise failure  # out here, so that it is not chained to an error that holds the password


class Connection:
    """An open camera. Its frames are timed in seconds by `now`."""

    def __init__(self, address: Address, options: SourceOptions, now: Callable[[], float]) -> None:
        self._name = address.shown
        self._timeout = options["timeout"]
        container = _open(address, options, self._timeout)
        if container.format.name == "hls":
            container.close()
            self._timeout = max(self._timeout, _HLS_TIMEOUT)
            container = _open(address, options, self._timeout)
        self._container = container
        try:
            self.video = main_video(container, self._name)
        except InputError:
            self.close()
            raise
        self.video.thread_type = "SLICE"  # frame threads hold frames back
        self.audio = next((s for s in container.streams.audio if s.codec_context), None)
        self.sound = SoundFormat.of(self.audio) if self.audio else None
        self.info: VideoInfo | None = None  # known once there is a frame
        kind = container.format.name
        self.is_live = not (address.scheme.startswith("http") and (container.duration or 0) > 0)
        self._paced = kind == "hls" and self.is_live  # it comes a segment at a time
        self._now, self._lateness = now, 0.0
        self._picture_due = now() + max(self._timeout, _FIRST_KEYFRAME)
        self._clock = LiveClock(
            now, trusted=kind not in _NO_CLOCK, live=self.is_live and not self._paced
        )
        self.skipped = 0  # frames left undecoded in order to catch up

    def close(self) -> None:
        """Hang up. Memory grows if a lost connection is merely dropped."""
        self._container.close()

    def frames(
        self, stop: threading.Event, *, sound: bool, tap: Tap | None
    ) -> Iterator[av.VideoFrame | av.AudioFrame]:
        """Yield frames until `stop`. A live source that ends raises `InputError`."""
        wanted = [self.video, self.audio] if sound and self.sound else [self.video]
        skipping, last_pts = False, -1
        for packet in self._packets():
            is_video = packet.stream is self.video
            if is_video and self._paced:
                self._wait_until_due(packet, stop)
            elif is_video:
                skipping = self._clock.is_behind() or (skipping and not packet.is_keyframe)
                self.skipped += skipping
            if stop.is_set():
                return
            if packet.stream not in wanted:
                continue
            if skipping:
                self._picture_due = self._now() + self._timeout
            for frame in [] if is_video and skipping else decoded(packet):
                frame.time_base = TIME_BASE
                if isinstance(frame, av.VideoFrame):
                    self.info = self.info or self._describe(frame)
                    frame.pts = last_pts = max(frame.pts or 0, last_pts + 1)
                    frame.duration = round(1 / (self.info.rate * TIME_BASE))
                yield frame
                if is_video:
                    self._picture_due = self._now() + self._timeout
            if tap and packet.size:
                tap.packet(self, packet)

    def _packets(self) -> Iterator[av.Packet]:
        reason = "the stream ended"
        try:
            packets = self._container.demux()
            while (packet := self._clock.read(packets)) is not None:
                # Sound alone would satisfy FFmpeg's timeout for ever.
                if self.is_live and self._now() > self._picture_due + _GRACE:
                    raise InputError(f"{self._name}: it stopped sending pictures")
                yield packet
            if not self.is_live:
                return
        except av.ExitError:
            reason = "it stopped sending"
        except av.FFmpegError as error:
            reason = cause(error)
        raise InputError(f"{self._name}: {reason}")

    def _wait_until_due(self, packet: av.Packet, stop: threading.Event) -> None:
        if packet.dts is not None:
            early = float(packet.dts * TIME_BASE) + self._lateness - self._now()
            self._lateness += max(-early - _GRACE, 0)  # after a stall, play on evenly from there
            stop.wait(early)

    def _describe(self, first: av.VideoFrame) -> VideoInfo:
        video = self.video
        rate: Fraction = plausible_rate(
            video.codec_context.framerate, video.average_rate, video.guessed_rate
        )
        return VideoInfo.of(video, first, rate, TIME_BASE)
