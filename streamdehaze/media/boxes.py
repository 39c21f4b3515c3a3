"""The nested boxes that MP4, MOV, HEIC and AVIF files are made of (ISO/IEC 14496-12)."""

import io
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

VERSION_BYTES = 4  # the version and flags with which the contents of many boxes begin


class Place(NamedTuple):
    """Where a box lies. If the file was cut short, it ends beyond the file's end."""

    name: bytes
    start: int
    contents: int
    end: int

    def read(self, file: BinaryIO) -> bytes:
        """Return what the box holds."""
        file.seek(self.contents)
        return file.read(self.end - self.contents)


def places(file: BinaryIO) -> Iterator[Place]:
    """Yield the outermost boxes of a file, until something comes that is no box."""
    start, end = 0, file.seek(0, io.SEEK_END)
    while start + 8 <= end:
        file.seek(start)
        header = file.read(16)
        size, name, contents = int.from_bytes(header[:4]), header[4:8], start + 8
        if size == 1:
            size, contents = int.from_bytes(header[8:]), start + 16
        size = size or end - start
        if start + size < contents or len(name) < 4 or min(name) < ord(" ") or 0xFF in name:
            return
        yield Place(name, start, contents, start + size)
        start += size


def children(data: bytes) -> list[tuple[bytes, bytes]]:
    """Return the name and the contents of each box in a run of them."""
    return [(place.name, data[place.contents : place.end]) for place in places(io.BytesIO(data))]


def child(data: bytes, *names: bytes) -> bytes:
    """Return the contents of the first box down a path of names; nothing if there is none."""
    for wanted in names:
        data = next((contents for name, contents in children(data) if name == wanted), b"")
    return data


def box(name: bytes, *parts: bytes) -> bytes:
    """Return a whole box."""
    return (8 + sum(map(len, parts))).to_bytes(4) + name + b"".join(parts)


def track_kind(track: bytes) -> bytes:
    """Return what the contents of a `trak` box are for, such as `vide` or `soun`."""
    return child(track, b"mdia", b"hdlr")[8:12]


def clean_aperture(clap: bytes, width: int, height: int) -> tuple[int, int, int, int] | None:
    """Return the left, top, right and bottom edge of what a `clap` box shows, if it makes sense."""
    numbers = [int.from_bytes(clap[at : at + 4], signed=True) for at in range(0, 32, 4)]
    if not all(numbers[1::2]):
        return None
    wide, high, x, y = (
        above / below for above, below in zip(numbers[::2], numbers[1::2], strict=True)
    )
    left, top = int(x + (width - wide) / 2), int(y + (height - high) / 2)
    right, bottom = left + round(wide), top + round(high)
    fits = 0 <= left < right <= width and 0 <= top < bottom <= height
    return (left, top, right, bottom) if fits else None
