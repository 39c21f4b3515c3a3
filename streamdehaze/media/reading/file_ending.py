"""Look at what follows the last packet of a file. Demuxers stop there without a word."""

import contextlib
import io
from pathlib import Path
from typing import BinaryIO

from streamdehaze.media.boxes import places

_SEARCHED_BYTES = 2**22  # which leaves room for an index after the last packet
_SIGNATURES = {
    "flv": b"FLV\1",
    "ivf": b"DKIF\0\0",
    "asf": bytes.fromhex("3026b2758e66cf11"),
    "apng": b"\x89PNG\r\n\x1a\n",
}
_OGG_HEADER_BYTES = 27  # of a page; the last counts the bytes after it, which add up to its length


def another_clip_follows(path: Path, kind: str, position: int) -> bool:
    """Tell whether a file in the format `kind` begins anew after a position, as `cat` makes it."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        if kind == "mov":
            return any(box.name == b"ftyp" and box.start >= position for box in places(file))
        if kind in _SIGNATURES:
            file.seek(position)
            return _SIGNATURES[kind] in file.read(_SEARCHED_BYTES)
    return False


def ends_inside_a_frame(path: Path, kind: str, last_start: int, last_end: int) -> bool:
    """Tell from the last packet's place whether a file that states no length is cut short."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        if kind == "dv":  # whose demuxer fills a frame up from the one before
            return last_end > file.seek(0, io.SEEK_END)
        if kind == "ogg":
            return _last_page_is_cut(file, last_start)
        if kind == "yuv4mpegpipe":
            file.seek(last_end)
            return file.read(5) == b"FRAME"
    return False


def _last_page_is_cut(file: BinaryIO, start: int) -> bool:
    size = file.seek(0, io.SEEK_END)
    while start < size:
        file.seek(start)
        if not (header := file.read(_OGG_HEADER_BYTES)).startswith(b"OggS"):
            return False
        start += _OGG_HEADER_BYTES + header[-1] + sum(file.read(header[-1]))
    return start > size
