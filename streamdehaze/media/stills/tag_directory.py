"""The directories of tags that TIFF and EXIF share.

Values stay as bytes of their own type. Libraries convert them, and then fail on the odd ones that
cameras write, or cannot write inner directories at all.
"""

import io
import struct
from typing import BinaryIO, Literal, NamedTuple

import numpy as np

from streamdehaze.options.limits import METADATA_BYTES

ByteOrder = Literal["little", "big"]

BYTE, SHORT, LONG, RATIONAL, UNDEFINED, OFFSET = 1, 3, 4, 5, 7, 13  # types of value
EXIF_DIRECTORY, GPS_DIRECTORY, _INTEROPERABILITY = 34665, 34853, 40965
HEADER = b"II*\0\x08\0\0\0"  # of a file whose first directory follows at once

# By type: the bytes in one value, and in each of the numbers that make it up.
_SIZES = (
    dict.fromkeys((1, 2, 6, 7), (1, 1))
    | dict.fromkeys((3, 8), (2, 2))
    | dict.fromkeys((4, 9, 11, 13), (4, 4))
    | dict.fromkeys((5, 10), (8, 4))
    | dict.fromkeys((12, 16, 17, 18), (8, 8))
)
_INNER = {None: (EXIF_DIRECTORY, GPS_DIRECTORY), EXIF_DIRECTORY: (_INTEROPERABILITY,)}
_MOST_TAGS = 4096


class Tag(NamedTuple):
    """A tag's values, with their low bytes first."""

    type: int
    data: bytes
    position: int = 0  # of the values, in the file that they were read from

    @classmethod
    def of(cls, kind: int, *numbers: int) -> "Tag":
        """Return a tag of unsigned numbers. A rational takes two."""
        return cls(kind, b"".join(number.to_bytes(_SIZES[kind][1], "little") for number in numbers))

    @property
    def numbers(self) -> list[int]:
        """The values, if they are unsigned."""
        numbers: list[int] = np.frombuffer(self.data, f"<u{_SIZES[self.type][1]}").tolist()
        return numbers


class Directory(NamedTuple):
    """Tags and inner directories, by their numbers."""

    tags: dict[int, Tag]
    inner: dict[int, "Directory"]
    link_position: int = 0  # of the offset of the next directory

    def number(self, code: int) -> int:
        """Return a tag's first value, or 0."""
        return next(iter(self.tags[code].numbers), 0) if code in self.tags else 0

    def packed(self, offset: int) -> bytes:
        """Return the directory and its values, to be stored at an offset."""
        codes = sorted(self.tags.keys() | self.inner.keys())
        entries, values = len(codes).to_bytes(2, "little"), b""
        for code in codes:
            place = Tag.of(LONG, offset + 6 + 12 * len(codes) + len(values))
            tag = place if code in self.inner else self.tags[code]
            field = tag.data if len(tag.data) <= 4 else place.data
            entries += struct.pack(
                "<HHI4s", code, tag.type, len(tag.data) // _SIZES[tag.type][0], field
            )
            if code in self.inner:
                values += self.inner[code].packed(place.numbers[0])
            elif len(tag.data) > 4:
                values += tag.data + bytes(len(tag.data) % 2)
        return entries + bytes(4) + values


class DirectoryReader:
    """Reads a TIFF, BigTIFF or EXIF block. A tag that points nowhere is passed over."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._size = file, file.seek(0, io.SEEK_END)
        self._bytes_left = 4 * METADATA_BYTES
        self.order: ByteOrder = "little" if self._bytes(0, 2) == b"II" else "big"
        self._field = 8 if self._number(2, 2) == ord("+") else 4  # bytes in an offset
        self.first_offset = self._number(self._field, self._field)
        self.passed_over: list[int] = []

    def read(self, offset: int, parent: int | None = None) -> Directory:
        """Return the directory at an offset, with those of EXIF and GPS that it points to."""
        count_bytes, entry_bytes = (8, 20) if self._field == 8 else (2, 12)
        first = offset + count_bytes
        end = first + entry_bytes * min(self._number(offset, count_bytes), _MOST_TAGS)
        directory = Directory({}, {}, end)
        for entry in range(first, min(end, self._size - entry_bytes + 1), entry_bytes):
            code = self._number(entry, 2)
            if (tag := self._tag(entry)) is None:
                self.passed_over.append(code)
            elif tag.data and code not in directory.tags:
                directory.tags[code] = tag
        for code in directory.tags.keys() & _INNER.get(parent, ()):
            if inner_offset := directory.number(code):
                directory.inner[code] = self.read(inner_offset, code)
            del directory.tags[code]
        return directory

    def _tag(self, entry: int) -> Tag | None:
        kind, position = self._number(entry + 2, 2), entry + 4 + self._field
        if kind not in _SIZES:
            return None
        size = _SIZES[kind][0] * self._number(entry + 4, self._field)
        if size > self._field:
            position = self._number(position, self._field)
        if size > min(self._size - position, METADATA_BYTES, self._bytes_left):
            return None
        self._bytes_left -= size
        values = np.frombuffer(self._bytes(position, size), f"u{_SIZES[kind][1]}")
        return Tag(kind, (values.byteswap() if self.order == "big" else values).tobytes(), position)

    def _number(self, position: int, size: int) -> int:
        return int.from_bytes(self._bytes(position, size), self.order)

    def _bytes(self, position: int, size: int) -> bytes:
        self._file.seek(min(position, self._size))
        return self._file.read(size)
