"""Photoshop's list of resources, which is where JPEG keeps IPTC."""

from streamdehaze.media.stills.metadata import Metadata

_SIGNATURE = b"8BIM"
_IPTC = 0x0404
_THUMBNAILS = 0x0409, 0x040C
_IPTC_DIGEST = 0x0425


def read_resources(block: bytes, metadata: Metadata) -> None:
    """Note the IPTC, and the other resources but for the thumbnails, which would be hazy."""
    start, others = 0, []
    while block.startswith(_SIGNATURE, start) and start + 12 <= len(block):
        kind = int.from_bytes(block[start + 4 : start + 6])
        data = start + 10 + _even(1 + block[start + 6])  # after its name and its size
        size = int.from_bytes(block[data - 4 : data])
        if kind == _IPTC:
            metadata.iptc = metadata.iptc or block[data : data + size]
        elif kind not in (*_THUMBNAILS, _IPTC_DIGEST) and data + size <= len(block):
            others.append(block[start : data + size] + bytes(size % 2))
        start = data + _even(size)
    metadata.photoshop = b"".join(others) or None
    if block[start:].strip(b"\0"):
        metadata.cannot_keep("Photoshop's data that cannot be read")


def iptc_resource(iptc: bytes) -> bytes:
    """Return IPTC as one resource."""
    size = len(iptc)
    return _SIGNATURE + _IPTC.to_bytes(2) + bytes(2) + size.to_bytes(4) + iptc + bytes(size % 2)


def _even(size: int) -> int:
    return size + size % 2
