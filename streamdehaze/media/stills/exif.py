"""EXIF is changed in place, since makers' notes point into it and break if anything moves."""

import io

from streamdehaze.media.stills.tag_directory import EXIF_DIRECTORY, Directory, DirectoryReader, Tag

PREFIX = b"Exif\0\0"
ORIENTATION = 274

_WIDTH, _HEIGHT = 40962, 40963


def bare(block: bytes | None) -> bytes | None:
    """Return EXIF without the prefixes that some files give it."""
    while block and block.startswith(PREFIX):
        block = block[len(PREFIX) :]
    return block or None


def directory_of(exif: bytes | None) -> Directory | None:
    """Return the tags, or None if the block does not begin as EXIF does."""
    if not exif or exif[:4] not in (b"II*\0", b"MM\0*"):
        return None
    reader = DirectoryReader(io.BytesIO(exif))
    return reader.read(reader.first_offset) if 8 <= reader.first_offset < len(exif) - 1 else None


def orientation(exif: bytes | None) -> int:
    """Return the orientation from 1 to 8, or 0 if none is given."""
    directory = directory_of(exif)
    return directory.number(ORIENTATION) if directory else 0


def describing(exif: bytes, width: int, height: int) -> bytes:
    """Return the EXIF of an upright picture of a size, unlinked from its hazy thumbnail."""
    directory, result = directory_of(exif), bytearray(exif)
    if directory is None:
        return exif
    order = DirectoryReader(io.BytesIO(exif)).order

    def overwrite(tag: Tag | None, number: int) -> None:
        if tag and len(tag.data) <= 4 and number < 256 ** len(tag.data):
            size = len(tag.data)
            result[tag.position : tag.position + size] = number.to_bytes(size, order)

    overwrite(directory.tags.get(ORIENTATION), 1)
    if inner := directory.inner.get(EXIF_DIRECTORY):
        overwrite(inner.tags.get(_WIDTH), width)
        overwrite(inner.tags.get(_HEIGHT), height)
    if directory.link_position + 4 <= len(exif):
        overwrite(Tag(0, bytes(4), directory.link_position), 0)
    return bytes(result)
