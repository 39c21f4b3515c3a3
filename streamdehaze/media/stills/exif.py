"""EXIF is changed in place, since makers' notes point into it and break if anything moves."""

import io

from streamdehaze.media.stills.tag_directory import EXIF_DIRECTORY, Directory, DirectoryReader, Tag

PREFIX = b"Exif\0\0"
ORIENTATION, X_RESOLUTION = 274, 282

_WIDTH, _HEIGHT = 40962, 40963
_THUMBNAIL_OFFSET, _THUMBNAIL_BYTES = 513, 514
_PADDING = 64  # bytes that may follow a thumbnail; with more, its stated size is in doubt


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


def describing(exif: bytes, width: int, height: int) -> bytes:
    """Return the EXIF of an upright picture of a size, with its hazy thumbnail blanked."""
    directory, result = directory_of(exif), bytearray(exif)
    if directory is None:
        return exif
    reader = DirectoryReader(io.BytesIO(exif))

    def overwrite(tag: Tag | None, number: int) -> None:
        if tag and len(tag.data) <= 4 and number < 256 ** len(tag.data):
            size = len(tag.data)
            result[tag.position : tag.position + size] = number.to_bytes(size, reader.order)

    overwrite(directory.tags.get(ORIENTATION), 1)
    if inner := directory.inner.get(EXIF_DIRECTORY):
        overwrite(inner.tags.get(_WIDTH), width)
        overwrite(inner.tags.get(_HEIGHT), height)
    link = slice(directory.link_position, directory.link_position + 4)
    if len(exif[link]) == 4 and any(exif[link]):
        thumbnail = reader.read(int.from_bytes(exif[link], reader.order))
        start = thumbnail.number(_THUMBNAIL_OFFSET)
        place = slice(start, start + thumbnail.number(_THUMBNAIL_BYTES))
        if exif[place].startswith(b"\xff\xd8") and b"\xff\xd9" in exif[place][-_PADDING:]:
            result[place] = bytes(len(exif[place]))
        result[link] = bytes(4)
    return bytes(result)
