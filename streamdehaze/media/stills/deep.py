"""16-bit colour in PNG and TIFF, which Pillow would cut to 8.

FFmpeg reads them, but writes no profile or EXIF. Both formats are simple to write directly.
"""

import io
import struct
import zlib
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image, TiffImagePlugin

from streamdehaze.picture import Array

_Tag = ExifTags.Base
_PNG_DEPTH_OFFSET = 24
_PNG_COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}  # by the number of channels
_EXIF_PREFIX = b"Exif\0\0"
_DEFLATE, _DIFFERENCED, _STRAIGHT_ALPHA, _INCH = 8, 2, 2, 2  # values in the TIFF specification


def read(image: Image.Image, path: Path) -> Array | None:
    """Return the stored pixels if they are 16-bit with several channels; otherwise None."""
    if image.mode not in ("RGB", "RGBA", "LA") or image.format not in ("PNG", "TIFF"):
        return None
    if isinstance(image, TiffImagePlugin.TiffImageFile):
        bits = image.tag_v2.get(_Tag.BitsPerSample, (1,))[0]
    else:
        with path.open("rb") as file:
            bits = file.read(_PNG_DEPTH_OFFSET + 1)[-1]
    if bits != 16:
        return None
    import av

    [frame] = av.CodecContext.create(image.format.lower(), "r").decode(av.Packet(path.read_bytes()))  # type: ignore[attr-defined]
    pixels: Array = frame.to_ndarray(format="rgb48le" if image.mode == "RGB" else "rgba64le")
    return pixels[..., [0, 3]] if frame.format.name.startswith("ya") else pixels


def png(pixels: Array, icc_profile: bytes | None, exif: bytes | None) -> bytes:
    """Return a 16-bit PNG file."""
    height, width, channels = np.atleast_3d(pixels).shape
    rows = np.ascontiguousarray(pixels, ">u2").reshape(height, -1).view(np.uint8)
    filtered = np.empty((height, 1 + rows.shape[1]), np.uint8)
    filtered[:, 0] = 2  # each row is stored as its difference from the one above
    filtered[:, 1:] = np.diff(rows, axis=0, prepend=np.uint8(0))
    chunks = {
        b"IHDR": struct.pack(">IIBBxxx", width, height, 16, _PNG_COLOUR_TYPES[channels]),
        b"iCCP": icc_profile and b"ICC Profile\0\0" + zlib.compress(icc_profile),
        b"eXIf": exif and exif.removeprefix(_EXIF_PREFIX),
        b"IDAT": zlib.compress(filtered.data, 3),
        b"IEND": b"",
    }
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        len(data).to_bytes(4) + name + data + zlib.crc32(name + data).to_bytes(4)
        for name, data in chunks.items()
        if data is not None
    )


def tiff(
    pixels: Array, icc_profile: bytes | None, exif: bytes | None, dpi: tuple[float, float] | None
) -> bytes:
    """Return a TIFF file of 8 or 16 bits."""
    pixels = np.atleast_3d(pixels)
    height, width, channels = pixels.shape
    steps = np.diff(pixels, axis=1, prepend=pixels.dtype.type(0))
    strip = zlib.compress(np.ascontiguousarray(steps, steps.dtype.newbyteorder("<")).data, 3)
    given = Image.Exif()
    given.load(exif or b"")
    tags = TiffImagePlugin.ImageFileDirectory_v2()
    for tag, value in given.items():
        tags[tag] = (
            given.get_ifd(tag) if tag in (ExifTags.IFD.Exif, ExifTags.IFD.GPSInfo) else value
        )
    if ExifTags.IFD.Exif in tags:
        tags[ExifTags.IFD.Exif].pop(ExifTags.IFD.Interop, None)  # an offset into the old file
    layout = {
        _Tag.ImageWidth: width,
        _Tag.ImageLength: height,
        _Tag.BitsPerSample: (8 * pixels.itemsize,) * channels,
        _Tag.Compression: _DEFLATE,
        _Tag.PhotometricInterpretation: 2 if channels > 2 else 1,
        _Tag.StripOffsets: 0,  # Pillow counts it from the end of the directory
        _Tag.SamplesPerPixel: channels,
        _Tag.RowsPerStrip: height,
        _Tag.StripByteCounts: len(strip),
        _Tag.Predictor: _DIFFERENCED,
        _Tag.ExtraSamples: _STRAIGHT_ALPHA if channels % 2 == 0 else None,
        _Tag.InterColorProfile: icc_profile,
        _Tag.XResolution: dpi and dpi[0],
        _Tag.YResolution: dpi and dpi[1],
        _Tag.ResolutionUnit: dpi and _INCH,
    }
    tags.update({int(tag): value for tag, value in layout.items() if value is not None})
    file = io.BytesIO()
    tags.save(file)
    return file.getvalue() + strip
