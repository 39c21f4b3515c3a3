"""BMP, through Pillow."""

import io
import struct
from typing import BinaryIO

from PIL import Image

from streamdehaze.media.stills.metadata import Metadata
from streamdehaze.media.stills.refusal import Refusal, check_size
from streamdehaze.media.stills.samples import pixels_of
from streamdehaze.media.stills.still import Still
from streamdehaze.options.limits import METADATA_BYTES
from streamdehaze.reports import Warn

_FILE_HEADER_BYTES, _VERSION_5_BYTES = 14, 124
_EMBEDDED_PROFILE = b"DEBM"


def read(file: BinaryIO, _warn: Warn) -> Still:
    """Read a picture."""
    try:
        image = Image.open(file, formats=["BMP"])
    except OSError as error:
        if str(error).startswith("Unsupported"):
            raise Refusal(f"this kind of BMP is not supported ({error})") from None
        raise
    with image:
        check_size(*image.size)
        dpi = image.info.get("dpi", (0, 0))
        pixels = pixels_of(image)
        return Still(
            pixels, Metadata(icc_profile=_profile(file), dpi=dpi if min(dpi) > 0 else None)
        )


def encode(still: Still, _warn: Warn) -> bytes:
    """Return a file without compression."""
    file = io.BytesIO()
    Image.fromarray(still.pixels).save(file, "BMP", dpi=still.metadata.dpi or (96, 96))
    return file.getvalue()


def is_animated(_file: BinaryIO) -> bool:
    """This format has no frames."""
    return False


def _profile(file: BinaryIO) -> bytes | None:
    file.seek(_FILE_HEADER_BYTES)
    header = file.read(_VERSION_5_BYTES)
    if header[0] != _VERSION_5_BYTES or header[56:60] != _EMBEDDED_PROFILE:
        return None
    offset, size = struct.unpack_from("<II", header, 112)
    file.seek(_FILE_HEADER_BYTES + offset)
    return file.read(min(size, METADATA_BYTES)) or None
