"""Memory files that are built from docs/memory.md alone, with none of the product's code."""

import struct
import zlib

OUTLINES = [(index % 255 - 127) / 128 for index in range(2 * 48 * 64)]
CONTRAST = [-index / 64 for index in range(12 * 16)]
WEEK = 7 * 86400.0


def look_bytes(light=0, odds=-2.5, last_seen=WEEK - 60, watched=WEEK - 600, outline=OUTLINES[0]):
    numbers = odds, 0.25, last_seen, watched, 120.0, 3600.0
    return struct.pack("<I6d6144f192f", light, *numbers, outline, *OUTLINES[1:], *CONTRAST)


def file_bytes(*looks, version=1, clock=WEEK, count=None):
    header = struct.pack("<IId", version, len(looks) if count is None else count, clock)
    content = b"streamdehaze memory\n" + header + b"".join(looks)
    return content + struct.pack("<I", zlib.crc32(content))


def clock_of(path):
    return struct.unpack_from("<d", path.read_bytes(), 28)[0]
