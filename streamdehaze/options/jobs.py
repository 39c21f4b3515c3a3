"""The options of jobs: what to read, how to encode, and what to keep."""

import os
from collections.abc import Mapping
from typing import Annotated, Literal, TypedDict

from streamdehaze.options.declaration import Option
from streamdehaze.options.filter import FilterOptions
from streamdehaze.options.parsers import (
    Size,
    choice,
    integer,
    local_path,
    name_or_number,
    named_values,
    number,
    picture_size,
    position,
    switch,
    text,
    time_span,
)
from streamdehaze.options.retention import age_limit, size_limit

_CAMERA, _ENCODING = "Camera options", "Encoding options"


class EncoderOptions(TypedDict, total=False):
    """How video is encoded."""

    size: Annotated[
        Size,
        Option(
            picture_size(partial=True),
            "Resize; Wx or xH keeps the shape.",
            "WxH",
            section=_ENCODING,
        ),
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
        Option(
            name_or_number, "The encoder's speed. veryfast for H.264.", "NAME", section=_ENCODING
        ),
    ]
    encoder_option: Annotated[
        Mapping[str, str | float],
        Option(
            named_values,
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
            "Frame rate of raw video and numbered pictures, or to ask of a webcam or snapshot URL.",
            "RATE",
        ),
    ]
    camera_size: Annotated[
        tuple[int, int] | str,
        Option(
            picture_size(partial=False), "Picture size to ask of a webcam.", "WxH", section=_CAMERA
        ),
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

    memory: Annotated[
        str | os.PathLike[str],
        Option(
            local_path,
            "Keep what is learnt of the view across restarts: a file, or for record and serve a "
            "folder.",
            "PATH",
        ),
    ]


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


class SegmentOptions(TypedDict, total=False):
    """How a recording is cut, and what is kept of it."""

    segment: Annotated[float | str, Option(time_span, "Length of a file.", "SECONDS", default=300)]
    keep_original: Annotated[
        bool, Option(switch, "Also store the camera's own packets, unaltered.", default=False)
    ]
    copy_clear: Annotated[
        bool,
        Option(
            switch, "In clear air, store the camera's own packets and save the CPU.", default=False
        ),
    ]
    max_age: Annotated[
        float | str, Option(age_limit, "Delete these cameras' older segments, as 30d.", "TIME")
    ]
    max_size: Annotated[
        int | str,
        Option(size_limit, "Delete these cameras' oldest segments above this, as 500G.", "SIZE"),
    ]
    min_free: Annotated[
        int | str,
        Option(
            size_limit,
            "Delete these cameras' oldest segments while less is free. "
            "With --max-age or --max-size, 1G or 5% of the disk by default.",
            "SIZE",
        ),
    ]


class CameraOptions(StreamOptions, EncoderOptions, total=False):
    """How one camera is opened, dehazed and encoded."""


class RecordOptions(CameraOptions, SegmentOptions, _Limited, total=False):
    """The options of `record`."""
