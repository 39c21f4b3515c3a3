"""HEIC, through libheif."""

import io
from typing import Any, BinaryIO

import numpy as np
import pillow_heif

from streamdehaze.media.frames.colour_space import BT601_MATRIX
from streamdehaze.media.frames.orientation import Orientation
from streamdehaze.media.stills import exif
from streamdehaze.media.stills.formats.heif_items import Items
from streamdehaze.media.stills.refusal import Refusal, check_size, whole_file
from streamdehaze.media.stills.samples import full_range, unpremultiplied
from streamdehaze.media.stills.still import Still
from streamdehaze.reports import Warn

_SEQUENCE_BRANDS = b"msf1", b"hevc", b"hevx", b"hevm", b"hevs"
_MODES = {1: "L", 2: "LA", 3: "RGB", 4: "RGBA"}
_TILE = 2048  # pixels a side, for a picture that is larger than HEVC's highest level allows
_MOST_UNTILED_PIXELS, _LONGEST_UNTILED_SIDE = 8192 * 4320, 8192


def read(file: BinaryIO, _warn: Warn) -> Still:
    """Read the main picture, with its tiles joined, cropped and turned."""
    items = Items(file)
    metadata = items.metadata()
    try:
        heif = pillow_heif.open_heif(
            whole_file(file), convert_hdr_to_8bit=False, hdr_to_16bit=False
        )
        image = heif[heif.primary_index]
        check_size(*image.size)
        pixels = np.array(image)
    except SyntaxError as error:  # which is how it reports what it lacks
        raise Refusal(f"this kind of HEIF is not supported ({str(error).strip()})") from None
    info: dict[str, Any] = image.info
    bits = info["bit_depth"]
    pixels = full_range(pixels, bits)
    if image.premultiplied_alpha:
        pixels = unpremultiplied(pixels)
    metadata.exif, metadata.xmp = exif.bare(info.get("exif")), info.get("xmp")
    return Still(pixels, metadata, bits).upright(Orientation())  # EXIF repeats what was done


def encode(still: Still, _warn: Warn) -> bytes:
    """Return a file of 8, 10 or 12 bits, with chroma as phones store it."""
    file, metadata, (width, height) = io.BytesIO(), still.metadata, still.size
    is_large = width * height > _MOST_UNTILED_PIXELS or max(still.size) > _LONGEST_UNTILED_SIDE
    pillow_heif.encode(
        _MODES[still.channels] + ";16" * (still.pixels.itemsize > 1),
        still.size,
        still.pixels.tobytes(),
        file,
        quality=80,
        enc_params={"preset": "fast"},
        bit_depth=10 if still.bits <= 10 else 12,
        tile_size=_TILE * is_large,
        icc_profile=metadata.icc_profile,
        exif=metadata.exif and exif.PREFIX + metadata.exif,
        xmp=metadata.xmp,
        color_primaries=metadata.colour_space.primaries,
        transfer_characteristics=metadata.colour_space.transfer,
        matrix_coefficients=BT601_MATRIX,
        full_range_flag=1,
    )
    return file.getvalue()


def is_animated(file: BinaryIO) -> bool:
    """Tell whether a file is a sequence."""
    return file.read(12)[8:] in _SEQUENCE_BRANDS
