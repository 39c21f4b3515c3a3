"""Tell harmless blanks in a file from damage."""

import contextlib
import io
from pathlib import Path

import av

_LEAST_PADDING = 512  # bytes
_ERASED = b"\xff" * _LEAST_PADDING  # as flash memory is; MPEG itself allows zeros after a frame
_SEARCHED_BYTES = 2**22  # after the start of the last packet, which may itself be long
_LONGEST_FILLER = 8  # bytes, of a packet that a recorder writes to hold a frame's place
_LONGEST_HEADERS = 4096  # bytes, of a packet that is worth searching for a picture
_START_CODE = b"\0\0\1"
# Demuxers that hand padding out, as packets of its own or as the end of the last frame.
_MAKE_FRAMES_OF_PADDING = "dv", "ivf"
_ADD_PADDING_TO_A_FRAME = "mpegvideo", "m4v"


def without_padding(packet: av.Packet, kind: str) -> av.Packet | None:
    """Return what is real of a packet from a file in the format `kind`, if anything is."""
    if kind in _MAKE_FRAMES_OF_PADDING and packet.stream.type == "video":
        return None if _begins_blank(packet) else packet
    if kind in _ADD_PADDING_TO_A_FRAME and memoryview(packet)[-_LEAST_PADDING:] == _ERASED:
        real = av.Packet(bytes(packet).rstrip(b"\xff"))
        real.stream, real.time_base = packet.stream, packet.time_base
        real.pts, real.dts, real.is_keyframe = packet.pts, packet.dts, packet.is_keyframe
        packet = real
    return packet if packet.size else None


def padding_follows(path: Path, position: int) -> bool:
    """Tell whether blank space comes soon after a place, as in a file made at its full size."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        file.seek(position)
        data = file.read(_SEARCHED_BYTES)
        return any(fill * _LEAST_PADDING in data for fill in (b"\0", b"\xff"))
    return False


def is_whole_avi(path: Path) -> bool:
    """Tell whether an AVI file is as long as its headers say, and they were completed."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        start, size = 0, file.seek(0, io.SEEK_END)
        while start < size:
            file.seek(start)
            if (header := file.read(8))[:4] != b"RIFF":
                break
            length = int.from_bytes(header[4:], "little")
            if not length or start + 8 + length > size:
                return False
            start += 8 + length + length % 2
        return start > 0
    return False


def holds_no_picture(packet: av.Packet, video: av.VideoStream) -> bool:
    """Tell whether a packet is a filler or only headers, which decoders call an error."""
    if packet.size > _LONGEST_HEADERS:
        return False
    data, codec = bytes(packet), video.codec_context.name
    if packet.size <= _LONGEST_FILLER and _begins_blank(packet):
        return True
    if codec == "theora":  # whose headers come again with each link of a chained Ogg file
        return data[1:7] == b"theora"
    if codec not in ("h264", "hevc"):
        return False
    units = _unit_headers(data, is_counted=(video.codec_context.extradata or b"")[:1] == b"\1")
    if codec == "h264":  # the types of units are in table 7-1 of each standard
        return bool(units) and all(6 <= header % 32 <= 12 for header in units)
    return bool(units) and all(32 <= header >> 1 <= 40 for header in units)


def _begins_blank(packet: av.Packet) -> bool:
    return not bytes(memoryview(packet)[:_LONGEST_FILLER]).strip(b"\0\xff")


def _unit_headers(data: bytes, *, is_counted: bool) -> list[int]:
    """Return the first byte of each unit, which follows either its length or a start code."""
    if not is_counted:
        return [unit[0] for unit in data.split(_START_CODE)[1:] if unit]
    headers, start = [], 0
    while start + 4 < len(data):
        headers.append(data[start + 4])
        start += 4 + int.from_bytes(data[start : start + 4])
    return headers
