"""Open a file with the reader that suits it."""

from pathlib import Path
from typing import TYPE_CHECKING

from streamdehaze.media.addresses import Address
from streamdehaze.media.file_names import is_numbered
from streamdehaze.media.reading.video_file import Reader

if TYPE_CHECKING:
    from streamdehaze.media.reading.numbered_pictures import NumberedPicturesReader


def open_file(
    address: Address, *, start: float = 0, duration: float | None = None, fps: float | None = None
) -> "Reader | NumberedPicturesReader":
    """Open a video file, a pipe or numbered pictures."""
    if address.kind == "file" and is_numbered(Path(address.target)):
        from streamdehaze.media.reading.numbered_pictures import NumberedPicturesReader

        return NumberedPicturesReader(Path(address.target), start=start, duration=duration, fps=fps)
    return Reader(address, start=start, duration=duration, fps=fps)
