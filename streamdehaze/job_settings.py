"""The options of jobs: what to read, how to encode, and what to keep."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypedDict

from streamdehaze.limits import VIDEO_SIDE
from streamdehaze.options import Option, Parser, choice, integer, number, switch, text
from streamdehaze.settings import FilterOptions

Size = tuple[int | None, int | None] | str  # width, height; a missing one follows the other

_CAMERA, _ENCODING = "Camera options", "Encoding options"
_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}
_BYTES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}


def _seconds(*, above: bool) -> Parser:
    def parse(value: Any) -> float:
        try:
            if isinstance(value, str) and re.fullmatch(r"(\d+:){1,2}[\d.]+", value):
                parts = reversed(value.split(":"))
                value = sum(float(part) * 60**place for place, part in enumerate(parts))
            elif isinstance(value, str) and value[-1:] in _SECONDS and value:
                value = float(value[:-1]) * _SECONDS[value[-1]]
            return float(number(0, 1e10, above=above)(value))
        except ValueError:
            least = "above 0" if above else "from 0"
            raise ValueError(f"a time {least}, such as 90, 1:30, 5m, 12h or 30d") from None

    return parse


position, time_span = _seconds(above=False), _seconds(above=True)


def _bytes(value: Any) -> int:
    try:
        if match := re.fullmatch(r"([\d.]+) ?([kmgt]?)b?", str(value).lower()):
            value = float(match[1]) * _BYTES[match[2]]
        return int(number(1)(value))
    except ValueError:
        raise ValueError("a size in bytes, such as 500M or 2T") from None


def _size(*, partial: bool) -> Parser:
    def parse(value: Any) -> Size:
        try:
            sides = re.split("[xX×]", value) if isinstance(value, str) else value
            width, height = (None if s in ("", None) else integer(1, VIDEO_SIDE)(s) for s in sides)
            if (width and height) or (partial and (width or height)):
                return width, height
        except (TypeError, ValueError):
            pass
        forms = "1280x720, 1280x or x720" if partial else "1280x720"
        raise ValueError(f"a size such as {forms}, up to {VIDEO_SIDE} a side")

    return parse


def _pairs(value: Any) -> dict[str, str]:
    try:
        items = value.items() if isinstance(value, Mapping) else (v.split("=", 1) for v in value)
        return {text(name): str(setting) for name, setting in items}
    except (AttributeError, TypeError, ValueError):
        raise ValueError("NAME=VALUE pairs") from None


def _name(value: Any) -> str:
    return text(str(value) if isinstance(value, int) else value)


class EncoderOptions(TypedDict, total=False):
    """How video is encoded."""

    size: Annotated[
        Size,
        Option(_size(partial=True), "Resize; Wx or xH keeps the shape.", "WxH", section=_ENCODING),
    ]
    codec: Annotated[
        str,
        Option(
            text,
            "h264, hevc, av1, vp9, ffv1, prores, or any FFmpeg encoder. "
            "By default, what suits the output's extension.",
            "NAME",
            section=_ENCODING,
        ),
    ]
    crf: Annotated[
        float,
        Option(number(0, 63), "Quality; lower is better. 20 for H.264.", "N", section=_ENCODING),
    ]
    encoder_preset: Annotated[
        str,
        Option(_name, "The encoder's speed. veryfast for H.264.", "NAME", section=_ENCODING),
    ]
    encoder_option: Annotated[
        Mapping[str, str | float],
        Option(
            _pairs,
            "Pass an option to the encoder. Repeatable.",
            "NAME=VALUE",
            repeatable=True,
            section=_ENCODING,
        ),
    ]


class SourceOptions(TypedDict, total=False):
    """How a source is opened."""

    fps: Annotated[
        float,
        Option(
            number(0.001, 1000),
            "Frame rate of raw .h264 or .h265 and of image sequences, or to ask of a webcam.",
            "RATE",
        ),
    ]
    camera_size: Annotated[
        tuple[int, int] | str,
        Option(_size(partial=False), "Picture size to ask of a webcam.", "WxH", section=_CAMERA),
    ]
    timeout: Annotated[
        float,
        Option(
            time_span,
            "A camera that is silent for this long is reconnected.",
            "SECONDS",
            default=5,
            section=_CAMERA,
        ),
    ]
    insecure: Annotated[
        bool,
        Option(switch, "Do not verify TLS certificates.", default=False, section=_CAMERA),
    ]


class StreamOptions(FilterOptions, SourceOptions, total=False):
    """The options of `stream`."""


class _Limited(TypedDict, total=False):
    duration: Annotated[float | str, Option(time_span, "Stop after this much video.", "TIME")]


class VideoOptions(StreamOptions, EncoderOptions, _Limited, total=False):
    """The options of `dehaze_video`."""

    start: Annotated[float | str, Option(position, "Skip to here, as 90 or 1:30.", "TIME")]
    compare: Annotated[
        Literal["split", "side"],
        Option(
            choice("split", "side"),
            "Show the original too: on the left half, or beside the result.",
            "[split|side]",
        ),
    ]
    overwrite: Annotated[bool, Option(switch, "Replace an existing output.", default=False)]


class BatchOptions(VideoOptions, total=False):
    """The options of `dehaze_files`."""

    jobs: Annotated[
        int, Option(integer(1, 4096), "Files to work on at once; by default 2 or more.", "N")
    ]
    scheduler: Annotated[
        str, Option(text, "Share the files out on this Dask cluster.", "tcp://HOST:PORT")
    ]


class RecordOptions(StreamOptions, EncoderOptions, _Limited, total=False):
    """The options of `record`."""

    segment: Annotated[float | str, Option(time_span, "Length of a file.", "SECONDS", default=300)]
    keep_original: Annotated[
        bool, Option(switch, "Also store the camera's own packets, unaltered.", default=False)
    ]
    max_age: Annotated[
        float | str, Option(time_span, "Delete these cameras' older segments, as 30d.", "TIME")
    ]
    max_size: Annotated[
        int | str,
        Option(_bytes, "Delete these cameras' oldest segments above this, as 500G.", "SIZE"),
    ]


def resized(size: Size | None, width: int, height: int) -> tuple[int, int]:
    """Return the size that the `size` option makes of a picture."""
    wanted_width, wanted_height = _size(partial=True)(size) if size else (width, height)
    scale = wanted_width / width if wanted_width else (wanted_height or height) / height
    return wanted_width or max(round(width * scale), 1), wanted_height or max(
        round(height * scale), 1
    )
