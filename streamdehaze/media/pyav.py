"""What PyAV does not show, and the differences between its releases that are supported."""

import io
import re
import threading
from fractions import Fraction
from typing import Any

import av
from av.container import InputContainer

_MAJOR_VERSION = int(av.__version__.split(".")[0])
_log_level_lock = threading.Lock()

# For `av.open`: before PyAV 19, tags that are not UTF-8 would make it raise.
LENIENT_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if _MAJOR_VERSION < 19 else {}


def exact(ratio: Any) -> Fraction:
    """Return a time base, a rate or an aspect ratio as a `Fraction`, and 0 if it is unset.

    PyAV 19 has a rational type of its own.
    """
    return Fraction(ratio.numerator, ratio.denominator) if ratio else Fraction(0)


def has_gained_streams(container: InputContainer) -> bool:
    """Tell whether FFmpeg has met streams that PyAV, which lists them only at first, passes over.

    Only the description that FFmpeg logs is sure to show them. PyAV 18 may also raise `IndexError`
    at the end of the file, but whether it does is left to chance.
    """
    # The level is the whole process's. Other threads' lines are swallowed, as they may hold URLs.
    with _log_level_lock, av.logging.Capture(local=False):
        level = av.logging.get_level()
        av.logging.set_level(av.logging.INFO)
        try:
            description = container.dumps_format()  # type: ignore[attr-defined, unused-ignore]
        finally:
            av.logging.set_level(level)
    return len(set(re.findall(r"Stream #0:(\d+)", description))) > len(container.streams)


def header_for(stream: av.VideoStream, kind: str, options: dict[str, str]) -> bytes:
    """Return a file of no frames for a stream, or nothing if the format cannot hold its codec.

    It has all that FFmpeg knows of the stream, such as its crop, which PyAV does not show.
    """
    file = io.BytesIO()
    try:
        with av.open(file, "w", kind, container_options=options) as output:
            output.add_stream_from_template(stream, opaque=True)
            output.start_encoding()
    except (av.FFmpegError, ValueError):
        return b""
    return file.getvalue()
