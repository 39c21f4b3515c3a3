"""Dehaze one input to one output."""

from collections.abc import Callable
from pathlib import Path
from typing import Literal, Unpack

from streamdehaze.errors import OptionError
from streamdehaze.media.addresses import Address, Source, output_address, source_address
from streamdehaze.media.failures import check_readable
from streamdehaze.media.file_names import (
    NUMBERING,
    STILL_SUFFIXES,
    container_for,
    default_output,
    is_numbered,
    is_still,
)
from streamdehaze.media.stills.format_table import STILL_FORMATS, USUAL_SUFFIXES, format_by_content
from streamdehaze.media.stills.raw_photos import refuse_raw
from streamdehaze.options.declaration import checked, refuse
from streamdehaze.options.jobs import VideoOptions
from streamdehaze.options.methods import recipe_for
from streamdehaze.reports import Progress, Report

_ENCODER_ONLY = ("codec", "crf", "encoder_preset", "encoder_option")
_VIDEO_ONLY = (*_ENCODER_ONLY, "start", "duration", "fps")
# A still with any other name may also be made a video of one frame.
_NEVER_VIDEO = STILL_SUFFIXES - {".avif", ".heic", ".heif", ".hif", ".gif"}


def dehaze_video(
    source: Source,
    output: Source | None = None,
    *,
    progress: Callable[[Progress], None] | None = None,
    **options: Unpack[VideoOptions],
) -> Report:
    """Dehaze a video, with its sound and timing; or a picture, numbered pictures or a camera.

    A file gets its name only when it is whole. `KeyboardInterrupt` or an unexpected error leaves
    `NAME.partial.EXT`, except that the former is the ordinary end of a job on a camera.

    Args:
        source: a path, "-" for standard input, a webcam's number, or a URL.
        output: a path, "-", or an RTSP or RTMP URL. `NAME.dehazed.EXT` by default.
        progress: called in this thread about ten times a second. What it raises ends the job.
        **options: `start`, `duration`, `compare`, `overwrite`, `memory` (a file, as for `Dehazer`),
            and the filter, camera and encoding options.

    Returns:
        A `Report`. A damaged input raises nothing, but has `damaged` set there.

    Raises:
        OptionError: an option is not valid, or does not suit the input or the output.
        InputError: the source cannot be read; `AuthenticationError` if it refuses the password.
        OutputError: the output exists already, or cannot be encoded or written.

    Example:
        >>> report = dehaze_video("samples/foggy.mp4", "clear.mp4", duration=1)
        >>> report.frames, report.damaged
        (25, False)
    """
    settings = checked(VideoOptions, options)
    recipe_for(settings)
    origin = source_address(source)
    if origin.kind == "file":
        refuse_raw(Path(origin.target), origin.shown)
    if output is None and origin.kind != "file":
        raise OptionError(f"{origin}: name an output, since it has no file name to go by")
    target = output_address(default_output(Path(origin.target)) if output is None else output)
    is_series = _names_a_series(origin, target)
    convert = _converter(origin, target, settings, is_series=is_series)

    from streamdehaze.files.job import Job

    return convert(Job(origin, target, settings, progress, is_series=is_series))


def unused_options(source: Path, output: Path) -> tuple[str, ...]:
    """Return the options of video that would be refused for a pair of files."""
    picture = STILL_FORMATS.get(output.suffix.lower())
    if picture is None:
        return ()
    from streamdehaze.media.stills.animation import is_animation

    return _ENCODER_ONLY if picture.holds_frames and is_animation(source) else _VIDEO_ONLY


def _names_a_series(source: Address, output: Address) -> bool:
    """Tell whether an output is numbered pictures. That of `100%done.png` only looks so."""
    if output.kind != "file" or not is_numbered(Path(output.target)):
        return False
    path = Path(source.target)
    if source.kind != "file" or not is_still(path):
        return True
    is_one_picture = path.suffix.lower() in _NEVER_VIDEO and _kind_of(source, output) == "still"
    return not (is_one_picture or NUMBERING.search(path.name))


def _kind_of(source: Address, output: Address) -> Literal["still", "animation", "video"]:
    """Tell what a source is, by its content where that can be seen."""
    path = Path(source.target)
    if source.kind != "file" or is_numbered(path):
        return "video"
    if format_by_content(path) is None:
        may_be_video = path.is_file() and not is_still(Path(output.target))
        return "still" if is_still(path) and not may_be_video else "video"
    from streamdehaze.media.stills.animation import is_animation

    return "animation" if is_animation(path) else "still"


def _converter(
    source: Address, output: Address, options: VideoOptions, *, is_series: bool
) -> Callable[..., Report]:
    """Choose the way to do a job, and refuse what it cannot use. Each imports what it needs."""
    path, kind = Path(output.target), _kind_of(source, output)
    if output.kind == "file" and (path.is_dir() or not path.name):
        raise OptionError(f"{output}: is a folder; name a file")
    picture = (
        STILL_FORMATS.get(path.suffix.lower()) if output.kind == "file" and not is_series else None
    )
    if kind == "still" or (picture and not picture.holds_frames and kind == "animation"):
        refuse(options, ("memory",), "a still")
    if picture and (kind == "still" or (kind == "animation" and not picture.holds_frames)):
        refuse(options, _VIDEO_ONLY, "a still")
        from streamdehaze.files.still_job import convert_still

        return convert_still
    if kind == "still" and Path(source.target).suffix.lower() in _NEVER_VIDEO:
        raise OptionError(f"{output}: a still's name ends in {USUAL_SUFFIXES}")
    if picture and source.is_camera:
        refuse(options, (*_ENCODER_ONLY, "start", "duration", "memory"), "one picture of a camera")
        from streamdehaze.files.camera_job import snapshot

        return snapshot
    if picture and kind == "video" and picture.name != "GIF":
        if source.kind == "file" and not is_numbered(Path(source.target)):
            check_readable(Path(source.target), source.shown)  # it may be no video at all
        pattern = f"{path.stem.partition('%')[0]}%04d{path.suffix}"
        raise OptionError(f"{output}: a video needs numbered pictures, such as {pattern}")
    if picture or is_series:
        refuse(options, _ENCODER_ONLY, "numbered pictures" if is_series else "an animation")
    elif output.kind == "file":
        container_for(path)
    if output.kind == "url" and not output.scheme.startswith(("rtsp", "rtmp")):
        raise OptionError(f"{output}: a restream goes to an rtsp:// or rtmp:// server")
    if source.is_camera:
        refuse(options, ("start",), "a camera")
    if source.is_camera or output.kind == "url":
        from streamdehaze.files.camera_job import relay

        return relay
    from streamdehaze.files.video_job import transcode

    return transcode
