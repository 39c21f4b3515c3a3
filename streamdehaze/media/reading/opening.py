"""Open a webcam or a URL, or say why that cannot be done."""

import math
import sys
import time
from typing import Any, NamedTuple

import av
from av.container import InputContainer

from streamdehaze.errors import AuthenticationError, InputError
from streamdehaze.media.addresses import Address
from streamdehaze.media.failures import cause
from streamdehaze.media.pyav import LENIENT_TAGS
from streamdehaze.media.reading.file_opening import DECODER_LIMITS
from streamdehaze.media.reading.playlist_fetcher import PlaylistFetcher, ReportLoss
from streamdehaze.media.tls import tls_options
from streamdehaze.options.jobs import SourceOptions
from streamdehaze.options.spelling import setting

_PLAYLIST_TIMEOUT = 20  # seconds at least; a playlist is silent until its next segment is whole
_PARTS_AWAITED = 2  # or the length of so many segments, if that is more
_WEBCAM_FORMATS = {"darwin": "avfoundation", "win32": "dshow"}  # else V4L2
_SMOOTH_RATE = "30"  # frames a second
_BRIEF_PROBE = {"analyzeduration": "100000", "fpsprobesize": "0"}  # starts in 0.3 s, not 1.3 s
# MPEG-TS lists its tracks, so probing ends once all have been met, and late sound can be awaited.
_PATIENT_PROBE = 3.0  # seconds
_PROBE_SHARE = 0.6  # of the timeout at most, since a probe that times out spoils the connection
# Keeping a connection open and fetching ahead both need FFmpeg's own HTTP, not `PlaylistFetcher`.
_ONE_BY_ONE = {"http_persistent": "0", "http_multiple": "0"}
# FFmpeg fetches the parts of DASH by itself, and must not do so over TLS that it does not check.
_NO_TLS = {"protocol_whitelist": "http,httpproxy,tcp,crypto"}
_NO_PLAYLISTS = ",".join(sorted(av.formats_available - {"hls", "dash"}))


class Forbidden(AuthenticationError):
    """Cameras say this for a wrong password, but also while they have too many viewers."""


class Attempt(NamedTuple):
    """Arguments for `av.open`."""

    url: str
    format: str | None
    options: dict[str, str]


class Opened(NamedTuple):
    """A camera that has answered."""

    container: InputContainer
    timeout: float  # seconds for which it may be silent
    fetcher: PlaylistFetcher | None = None
    needs_guard: bool = False  # whether it must be read through a `GuardedReader`


def attempts(
    address: Address, options: SourceOptions, platform: str = sys.platform
) -> list[Attempt]:
    """Return the ways to open a camera, best first."""
    if address.kind == "url":
        settings = tls_options(options) | _BRIEF_PROBE
        if address.scheme.startswith("rtsp"):  # UDP smears
            settings |= {"rtsp_flags": "prefer_tcp", "allowed_media_types": "video+audio"}
        elif address.scheme.startswith("http"):  # playlists are opened apart
            seconds = min(_PATIENT_PROBE, _PROBE_SHARE * float(options.get("timeout", math.inf)))
            settings |= {
                "analyzeduration": str(round(seconds * av.time_base)),
                "scan_all_pmts": "0",
            }
            settings["format_whitelist"] = _NO_PLAYLISTS
        return [Attempt(address.target, None, settings)]
    kind, name = _WEBCAM_FORMATS.get(platform, "v4l2"), address.target
    settings = {"framerate": f"{options['fps']:g}"} if "fps" in options else {}
    if size := options.get("camera_size"):
        settings["video_size"] = "{}x{}".format(*size)
    smooth = {"framerate": _SMOOTH_RATE} | settings
    if kind == "avfoundation":  # whose default rate, 29.97, most cameras refuse
        return [Attempt(f"{name.removeprefix('video=')}:none", kind, smooth)]
    if name.isdecimal():
        name = f"/dev/video{name}" if kind == "v4l2" else _directshow_name(int(name))
    # Raw video can fall to 5 fps, so MJPEG goes first. DirectShow has no option for a codec, but
    # takes the first mode that reaches the rate asked for, and that is MJPEG where raw is too slow.
    compressed = settings | {"input_format": "mjpeg"} if kind == "v4l2" else smooth
    return [Attempt(name, kind, compressed), Attempt(name, kind, settings)]


def _directshow_name(index: int) -> str:
    devices = av.device.enumerate_input_devices("dshow")
    cameras = [device for device in devices if "video" in device.media_types]
    return f"video={cameras[index].name if index < len(cameras) else index}"


def open_camera(address: Address, options: SourceOptions, lose: ReportLoss) -> Opened:
    """Connect. An error is raised outside any `except`, since FFmpeg's own holds the password."""
    timeout = float(options["timeout"])
    is_rtsp = address.kind == "url" and address.scheme.startswith("rtsp")
    for attempt in attempts(address, options):
        began = time.monotonic()
        if is_rtsp:
            attempt.options["timeout"] = str(math.ceil(timeout * av.time_base))
        outcome = _try(attempt, (timeout, None) if is_rtsp else timeout)
        if not isinstance(outcome, Exception):
            return Opened(outcome, timeout, needs_guard=is_rtsp)
        result = outcome
    if address.scheme.startswith("http") and isinstance(result, av.ArgumentError):
        return _open_playlist(address, options, max(timeout, _PLAYLIST_TIMEOUT), lose)
    if isinstance(result, av.HTTPUnauthorizedError):
        raise AuthenticationError(f"{address}: wrong user name or password")
    if isinstance(result, av.HTTPForbiddenError):
        raise Forbidden(f"{address}: access is forbidden; check the user name and password")
    timed_out = time.monotonic() - began >= timeout  # which shows as any of several errors
    reason = f"no answer within {timeout:g} s" if timed_out else cause(result)
    if address.scheme.endswith("s") and isinstance(result, OSError) and result.errno == 5:
        reason += f"; if its TLS certificate is self-signed, see {setting('insecure')}"
    raise InputError(
        f"{address}: cannot {'connect' if address.kind == 'url' else 'open'}: {reason}"
    )


def _open_playlist(
    address: Address, options: SourceOptions, timeout: float, lose: ReportLoss
) -> Opened:
    settings = tls_options(options) | _BRIEF_PROBE | _ONE_BY_ONE
    if address.scheme == "http" and not options["insecure"]:
        settings |= _NO_TLS
    fetcher = PlaylistFetcher(address.target, timeout, lose, insecure=options["insecure"])
    result = _try(Attempt(address.target, None, settings), timeout, io_open=fetcher)
    if isinstance(result, Exception):
        reason = fetcher.refusal or fetcher.failure or cause(result)
        raise InputError(f"{address}: cannot connect: {reason}")
    needed = _PARTS_AWAITED * fetcher.longest_part
    if needed > timeout and not result.duration:  # an open container's timeout cannot be changed
        result.close()
        return _open_playlist(address, options, needed, lose)
    return Opened(result, timeout, fetcher)


def _try(
    attempt: Attempt, timeout: float | tuple[float, None], **more: Any
) -> InputContainer | Exception:
    url, kind, settings = attempt
    try:
        container: InputContainer = av.open(
            url, "r", kind, settings | DECODER_LIMITS, timeout=timeout, **LENIENT_TAGS, **more
        )
    except (av.FFmpegError, ValueError) as error:
        return error.with_traceback(None)
    return container
