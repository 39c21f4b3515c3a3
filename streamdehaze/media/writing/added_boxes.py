"""Add to a finished MP4 or MOV the boxes that PyAV cannot write."""

import io
from pathlib import Path

from streamdehaze.media.boxes import VERSION_BYTES, box, children, places
from streamdehaze.media.reading.file_boxes import VIDEO_FIELDS, XMP_UUID, FileBoxes

# From the index to the description of the first track, which is the video.
_TO_THE_DESCRIPTIONS = b"trak", b"mdia", b"minf", b"stbl", b"stsd"


def add_boxes(path: Path, boxes: FileBoxes) -> None:
    """Rewrite the end of a file. If its index must grow, that has to be its last box."""
    if not (boxes.change_the_index or boxes.xmp):
        return
    with path.open("r+b") as file:
        *_, last = places(file)
        if boxes.change_the_index and last.name == b"moov":
            index = last.read(file)
            if boxes.projection:
                index = _with_boxes(
                    index, _TO_THE_DESCRIPTIONS, _joined(list(boxes.projection.items()))
                )
            if boxes.user_data:
                index = _with_boxes(index, (b"udta",), _joined(boxes.user_data))
            file.seek(last.start)
            file.write(box(b"moov", index))
        if boxes.xmp:
            file.seek(0, io.SEEK_END)
            file.write(box(b"uuid", XMP_UUID, boxes.xmp))


def _with_boxes(contents: bytes, names: tuple[bytes, ...], added: bytes) -> bytes:
    """Return a box's contents, with more inside the first descendant down a path of names."""
    if not names:
        return contents + added
    inside = children(contents)
    if names[0] not in dict(inside):
        inside.append((names[0], b""))
    index = [name for name, _ in inside].index(names[0])
    if names[0] == b"stsd":
        table, start = inside[index][1], VERSION_BYTES + 4  # after the count
        [(codec, description)] = children(table[start:])
        grown = table[:start] + box(
            codec, description[:VIDEO_FIELDS], _joined(children(description[VIDEO_FIELDS:])), added
        )
    else:
        grown = _with_boxes(inside[index][1], names[1:], added)
    inside[index] = names[0], grown
    return _joined(inside)


def _joined(boxes: list[tuple[bytes, bytes]]) -> bytes:
    return b"".join(box(name, contents) for name, contents in boxes)
