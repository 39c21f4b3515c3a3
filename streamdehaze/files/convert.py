"""Dehaze one input to one output."""

from collections.abc import Callable
from pathlib import Path
from typing import Unpack

from streamdehaze.errors import OptionError
from streamdehaze.media.addresses import Address, Source, output_address, source_address
from streamdehaze.media.file_names import (
    STILL_SUFFIXES,
    container_for,
    default_output,
    is_numbered,
    is_still,
)
from streamdehaze.options.declaration import checked, refuse
from streamdehaze.options.jobs import VideoOptions
from streamdehaze.options.methods import recipe_for
from streamdehaze.reports import Progress, Report

_ENCODER_ONLY = ("codec", "crf", "encoder_preset", "encoder_option")
VIDEO_ONLY = (*_ENCODER_ONLY, "start", "duration", "fps")


def dehaze_video(
    source: Source,
    output: Source | None = None,
    *,
    progress: Callable[[Progress], None] | None = None,
    **options: Unpack[VideoOptions],
) -> Report:
    """Dehaze a video, with its sound and timing; or a still, numbered pictures or a camera.

    A file gets its name only when it is whole. `KeyboardInterrupt` leaves `NAME.partial.EXT`,
    except that it is the ordinary end of a job on a camera.

    Args:
        source: a path, "-" for standard input, a webcam's number, or a URL.
        output: a path, "-", or an RTSP or RTMP URL. `NAME.dehazed.EXT` by default.
        progress: called in this thread about ten times a second. What it raises ends the job.
        **options: `start`, `duration`, `compare`, `overwrite`, and the filter, camera and encoding
            options.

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
    if output is None and origin.kind != "file":
        raise OptionError(f"{origin}: name an output, since it has no file name to go by")
    target = output_address(default_output(Path(origin.target)) if output is None else output)
    convert = _converter(origin, target, settings)

    from streamdehaze.files.job import Job

    return convert(Job(origin, target, settings, progress))


def _converter(source: Address, output: Address, options: VideoOptions) -> Callable[..., Report]:
    """Choose the way to do a job, and refuse what it cannot use. Each imports what it needs."""
    path = Path(output.target)
    if output.kind == "file" and (path.is_dir() or not path.name):
        raise OptionError(f"{output}: is a folder; name a file")
    if source.kind == "file" and is_still(Path(source.target)):
        if output.kind != "file" or path.suffix.lower() not in STILL_SUFFIXES:
            raise OptionError(f"{output}: a still's name ends in .jpg, .png, .tif, .webp or .bmp")
        refuse(options, VIDEO_ONLY, "a still")
        from streamdehaze.files.still_job import convert_still

        return convert_still
    if output.kind == "file" and is_still(path) and source.is_camera:
        refuse(options, (*_ENCODER_ONLY, "start", "duration"), "one picture of a camera")
        from streamdehaze.files.camera_job import snapshot

        return snapshot
    if output.kind == "file" and is_still(path):
        pattern = f"{path.stem.partition('%')[0]}%04d{path.suffix}"
        raise OptionError(f"{output}: a video needs numbered pictures, such as {pattern}")
    if output.kind == "file" and is_numbered(path):
        refuse(options, _ENCODER_ONLY, "numbered pictures")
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
