"""Check the size that a TIFF's strip or tile claims, where it is a picture with its own header.

Decoders set memory aside by that header, whatever the TIFF's directory says.
"""

import math
import struct
import zlib
from collections.abc import Callable
from typing import BinaryIO

import imagecodecs
from tifffile import COMPRESSION, TiffPage

from streamdehaze.media.stills.formats import jpeg, png, webp
from streamdehaze.media.stills.refusal import check_size

_HEADER_BYTES = 2**16  # with room for a profile before the size
_ZSTD_SIGNATURE, _ZLIB_SIGNATURE = b"\x28\xb5\x2f\xfd", b"\x78"
_JPEG_XL_SIGNATURE = b"\xff\x0a"
_JPEG_XL_SIDE_BITS = 9, 13, 18, 30
_JPEG_XL_SHAPES = 1, 12 / 10, 4 / 3, 3 / 2, 16 / 9, 5 / 4, 2  # width over height


def check_strips(page: TiffPage, file: BinaryIO) -> None:
    """Refuse a page if one of its strips or tiles is above the limit."""
    check = _CHECKS.get(page.compression)
    if check is None:
        return
    for offset, length in zip(page.dataoffsets, page.databytecounts, strict=False):
        file.seek(offset)
        if page.compression == COMPRESSION.LERC:
            check(_unwrapped_lerc(file.read(length), page))
        elif length:
            check(file.read(min(length, _HEADER_BYTES)))


def _check_jpeg_2000(data: bytes) -> None:
    """The first marker after the start gives two corners (ITU-T T.800, A.5.1)."""
    right, bottom, left, top = struct.unpack_from(">4x4I", _after(b"\xff\x4f\xff\x51", data))
    check_size(right - left, bottom - top)


def _check_jpeg_xr(data: bytes) -> None:
    """Each side is stored less one, in 16 or 32 bits (ITU-T T.832, 8.3)."""
    header = _after(b"WMPHOTO\0", data)
    width, height = struct.unpack_from(">4xHH" if header[2] & 0x80 else ">4xII", header)
    check_size(width + 1, height + 1)


def _check_jpeg_xl(data: bytes) -> None:
    """The height comes first, and then a shape or the width (ISO/IEC 18181-1, SizeHeader)."""
    if not data.startswith(_JPEG_XL_SIGNATURE):  # it lies in a box, whole or in parts
        data = _after(b"jxlc" if b"jxlc" in data else b"jxlp", data)
    bits = int.from_bytes(_after(_JPEG_XL_SIGNATURE, data)[:9], "little")

    def take(count: int) -> int:
        nonlocal bits
        bits, value = divmod(bits, 1 << count)
        return value

    if take(1):  # it has at most 256 pixels a side
        return
    height = take(_JPEG_XL_SIDE_BITS[take(2)]) + 1
    if shape := take(3):
        check_size(int(height * _JPEG_XL_SHAPES[shape - 1]), height)
    else:
        check_size(take(_JPEG_XL_SIDE_BITS[take(2)]) + 1, height)


def _check_lerc(data: bytes) -> None:
    if data.startswith(b"Lerc2 "):
        has_checksum = int.from_bytes(data[6:10], "little") >= 3  # that is its version
        height, width = struct.unpack_from("<II", data, 14 if has_checksum else 10)
        check_size(width, height)


def _unwrapped_lerc(data: bytes, page: TiffPage) -> bytes:
    """LERC may be compressed once more. It is never much longer than its samples."""
    if data.startswith(_ZSTD_SIGNATURE):
        longest = 2 * math.prod(page.chunks) * math.ceil(page.bitspersample / 8) + _HEADER_BYTES
        return bytes(imagecodecs.zstd_decode(data, out=longest))
    if data.startswith(_ZLIB_SIGNATURE):
        return zlib.decompressobj().decompress(data, _HEADER_BYTES)
    return data


def _after(mark: bytes, data: bytes) -> bytes:
    _, found, rest = data.partition(mark)
    if not found:
        raise ValueError("one of its strips or tiles has no header")
    return rest


_CHECKS: dict[int, Callable[[bytes], None]] = {
    COMPRESSION.JPEG: jpeg.check_header,
    COMPRESSION.ALT_JPEG: jpeg.check_header,
    COMPRESSION.JPEG_LOSSY: jpeg.check_header,
    COMPRESSION.PNG: png.check_header,
    COMPRESSION.WEBP: webp.check_header,
    COMPRESSION.WEBP_DEPRECATED: webp.check_header,
    COMPRESSION.JPEG2000: _check_jpeg_2000,
    COMPRESSION.JPEG_2000_LOSSY: _check_jpeg_2000,
    COMPRESSION.APERIO_JP2000_RGB: _check_jpeg_2000,
    COMPRESSION.APERIO_JP2000_YCBC: _check_jpeg_2000,
    COMPRESSION.JPEGXR: _check_jpeg_xr,
    COMPRESSION.JPEGXR_NDPI: _check_jpeg_xr,
    COMPRESSION.JPEGXL: _check_jpeg_xl,
    COMPRESSION.JPEGXL_DNG: _check_jpeg_xl,
    COMPRESSION.LERC: _check_lerc,
}
