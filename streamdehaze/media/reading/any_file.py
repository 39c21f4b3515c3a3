"""Open a file with the reader that suits it."""

from pathlib import Path
from typing import TYPE_CHECKING

from streamdehaze.media.addresses import Address
from streamdehaze.media.file_names import is_numbered
from streamdehaze.media.reading.video_file import Reader
from streamdehaze.media.stills.format_table import format_by_content
from streamdehaze.reports import Warn, say_nothing

if TYPE_CHECKING:
    from streamdehaze.media.reading.pictures import PicturesReader


def open_file(
    address: Address,
    *,
    start: float = 0,
    duration: float | None = None,
    fps: float | None = None,
    warn: Warn = say_nothing,
    only_video: bool = False,
) -> "Reader | PicturesReader":
    """Open a video file, a pipe or pictures. With `only_video`, late tracks are not looked for."""
    path = Path(address.target)
    kind = format_by_content(path) if address.kind == "file" else None
    if kind or (address.kind == "file" and is_numbered(path)):
        from streamdehaze.media.reading.pictures import AnimationReader, NumberedReader
        from streamdehaze.media.stills.animation import is_animation

        if kind is None or not is_animation(path):
            return NumberedReader(path, start, duration, fps, warn)
        if kind.holds_frames:  # otherwise it is a HEIF sequence, which is video to FFmpeg
            return AnimationReader(path, start, duration, fps, warn)
    return Reader(
        address, start=start, duration=duration, fps=fps, warn=warn, only_video=only_video
    )
