"""XMP is kept as it is written, but for what would be false of the result."""

import itertools
import re

# A gain map, a depth map or a motion photo's video is not kept.
_COMPANIONS = (
    rb"hdrgm:\w+|HDRGainMap:\w+|G?Container:Directory|G?Camera:(?:MotionPhoto|MicroVideo)\w*"
)
_MOST_ELEMENTS = 100  # that are looked at, since each may take a search to the end


def without_stale_claims(xmp: bytes, *, is_turned: bool) -> bytes:
    """Return XMP that promises nothing that the output lacks, and asks for no second turn."""
    return _without(xmp, _COMPANIONS + b"|tiff:Orientation" * is_turned)


def without_panorama(xmp: bytes) -> bytes:
    """Return XMP that does not call its picture a panorama."""
    return _without(xmp, rb"GPano:\w+")


def _without(xmp: bytes, names: bytes) -> bytes:
    """Remove properties, whether they are written as elements or as attributes."""
    kept, position = [], 0
    openings = re.finditer(rb"<(" + names + rb")(?:\s[^<>]*)?(?<!/)>", xmp)
    for opening in itertools.islice(openings, _MOST_ELEMENTS):
        closing = b"</" + opening[1] + b">"
        if opening.start() >= position and (end := xmp.find(closing, opening.end())) >= 0:
            kept.append(xmp[position : opening.start()])
            position = end + len(closing)
    attribute = rb"\s(?:" + names + rb""")\s*=\s*(?:"[^"<]*"|'[^'<]*')"""
    return re.sub(attribute, b"", b"".join([*kept, xmp[position:]]))
