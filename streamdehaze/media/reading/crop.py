"""Cut frames down to the part that their file says is to be shown."""

import re

import av

from streamdehaze.media.frames.geometry import Step
from streamdehaze.media.pyav import header_for

Edges = tuple[int, int, int, int]  # left, top, right and bottom, in pixels

_MATROSKA_CROPS = b"\x54\xcc", b"\x54\xbb", b"\x54\xdd", b"\x54\xaa"  # left, top, right, bottom
# A Matroska video's width and height, and the next few elements, among which is its crop.
_MATROSKA_SIZE = re.compile(rb"\xb0(?:\x81.|\x82..)\xba(?:\x81.|\x82..)(.{,48})", re.DOTALL)


def crop_steps(edges: Edges | None, width: int, height: int) -> list[Step]:
    """Return the filters that keep what lies within the edges of a picture of a size."""
    if edges is None or edges == (0, 0, width, height):
        return []
    left, top, right, bottom = edges
    size = f"iw*{right - left}/{width}:ih*{bottom - top}/{height}"  # as it may change
    area = f"{size}:iw*{left}/{width}:ih*{top}/{height}"
    # A crop only moves pointers, and kernels read whole rows.
    return [("crop", f"{area}:exact=1"), ("copy", None)]


def matroska_edges(video: av.VideoStream, width: int, height: int) -> Edges | None:
    """PyAV hides a stream's crop, so read it from the header that FFmpeg would write for it."""
    found = _MATROSKA_SIZE.search(header_for(video, "matroska", {"fflags": "bitexact"}))
    if found is None:
        return None
    left, top, right, bottom = (_number(found[1], name) for name in _MATROSKA_CROPS)
    fits = left + right < width and top + bottom < height
    return (left, top, width - right, height - bottom) if fits else None


def _number(elements: bytes, name: bytes) -> int:
    """Return the value of an element, which follows its length; 0 if it is not there."""
    rest = elements.partition(name)[2]
    return int.from_bytes(rest[1 : 1 + rest[0] - 0x80]) if rest[:1] in (b"\x81", b"\x82") else 0
