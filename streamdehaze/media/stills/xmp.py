"""XMP is kept as it is written, but for what would be false of the result."""

import re

# A gain map, a depth map or a motion photo's video is not kept.
_COMPANIONS = (
    rb"hdrgm:\w+|HDRGainMap:\w+|G?Container:Directory|G?Camera:(?:MotionPhoto|MicroVideo)\w*"
)
_MOST_ELEMENTS = 100


def without_stale_claims(xmp: bytes, *, is_turned: bool) -> bytes:
    """Return XMP that promises nothing that the output lacks, and asks for no second turn."""
    name = b"(" + _COMPANIONS + b"|tiff:Orientation" * is_turned + b")"
    element = rb"(?s)<" + name + rb"(?:\s[^<>]*)?(?<!/)>.{0,8192}?</\1>"
    attribute = rb"\s" + name + rb"""\s*=\s*(?:"[^"<]*"|'[^'<]*')"""
    return re.sub(attribute, b"", re.sub(element, b"", xmp, count=_MOST_ELEMENTS))
