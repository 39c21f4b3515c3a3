"""AVIF, through libavif: Pillow's copy for 8 bits, and imagecodecs' for more."""

import io
from collections.abc import Iterator
from typing import BinaryIO

import imagecodecs
import numpy as np
from PIL import Image

from streamdehaze.kernels.cores import usable_cores
from streamdehaze.media.boxes import child, clean_aperture
from streamdehaze.media.frames.colour_space import BT601_MATRIX
from streamdehaze.media.frames.orientation import Orientation
from streamdehaze.media.stills import exif
from streamdehaze.media.stills.formats.heif_items import XMP_TYPE, Items
from streamdehaze.media.stills.frame_decoding import Frame, by_ffmpeg, by_pillow
from streamdehaze.media.stills.metadata import Metadata
from streamdehaze.media.stills.refusal import check_size, whole_file
from streamdehaze.media.stills.samples import full_range, pixels_of, rescaled
from streamdehaze.media.stills.still import Still
from streamdehaze.reports import Warn

_QUALITY, _SPEED = 90, 8
_DEEP_FLAG, _TWELVE_BITS_FLAG = 0x40, 0x20  # in the third byte of the codec's configuration


def read(file: BinaryIO, _warn: Warn) -> Still:
    """Read the main picture, cropped and turned."""
    items, data = Items(file), whole_file(file)
    metadata, bits, plain = items.metadata(), _bits(items), _without_exif(data)
    with Image.open(io.BytesIO(plain), formats=["AVIF"]) as image:
        check_size(*image.size)
        if bits == 8:
            pixels = pixels_of(image)
        elif items.tracks:  # imagecodecs would decode every frame, and crashes if asked for one
            pixels = next(frames(file)).pixels
        else:
            pixels = full_range(imagecodecs.avif_decode(plain, numthreads=usable_cores()), bits)
    metadata.xmp = items.block(data, b"mime", XMP_TYPE)
    if block := items.block(data, b"Exif"):  # which begins with the offset of the EXIF itself
        metadata.exif = exif.bare(block[4 + int.from_bytes(block[:4]) :]) or block
    whole = 0, 0, pixels.shape[1], pixels.shape[0]
    left, top, right, bottom = clean_aperture(items.primary.find(b"clap"), *whole[2:]) or whole
    still = Still(pixels[top:bottom, left:right], metadata, bits, corner=(left, top))
    return still.upright(_orientation(items))


def _orientation(items: Items) -> Orientation:
    """Return how the picture is turned and then mirrored. What its EXIF says does not count."""
    quarters = int.from_bytes(items.primary.find(b"irot")) % 4  # anticlockwise
    turn = Orientation(quarters % 2 == 1, quarters in (2, 3), quarters in (1, 2))
    if not (axis := items.primary.find(b"imir")):
        return turn
    return (
        turn._replace(mirrored=not turn.mirrored)
        if axis[0] % 2
        else turn._replace(flipped=not turn.flipped)
    )


def encode(still: Still, _warn: Warn) -> bytes:
    """Return a file of 8, 10 or 12 bits."""
    metadata, bits = still.metadata, 8 if still.bits <= 8 else 10 if still.bits <= 10 else 12
    coded = imagecodecs.avif_encode(
        np.ascontiguousarray(rescaled(still.pixels, 8 * still.pixels.itemsize, bits)),
        _QUALITY,
        speed=_SPEED,
        bitspersample=bits,
        pixelformat="yuv444" if still.channels > 2 else None,
        primaries=metadata.colour_space.primaries,
        transfer=metadata.colour_space.transfer,
        matrix=BT601_MATRIX,
        numthreads=usable_cores(),
    )
    items = Items(io.BytesIO(data := bytes(coded)))
    items.load(data)
    if metadata.icc_profile:
        items.primary.properties.insert(0, (b"colr", b"prof" + metadata.icc_profile))
    if metadata.exif:
        items.add_block(b"Exif", bytes(4) + metadata.exif)
    if metadata.xmp:
        items.add_block(b"mime", metadata.xmp, XMP_TYPE)
    return items.packed(child(data, b"ftyp"))


def is_animated(file: BinaryIO) -> bool:
    """Tell whether a file is a sequence."""
    return file.read(12)[8:] in (b"avis", b"msf1")


def frames(file: BinaryIO) -> Iterator[Frame]:
    """Yield an animation's frames."""
    items, data = Items(file), _without_exif(whole_file(file))
    if _bits(items) == 8:
        yield from by_pillow(data, "AVIF")
        return
    # FFmpeg lists the tracks after the items, and leaves alpha as a track of its own.
    kinds = [kind for kind in items.tracks if kind in (b"pict", b"vide", b"auxv")]
    colours = by_ffmpeg(data, "mov", track=-len(kinds))
    if kinds[1:2] != [b"auxv"]:
        yield from colours
        return
    alphas = by_ffmpeg(data, "mov", track=1 - len(kinds), is_alpha=True)
    for frame, alpha in zip(colours, alphas, strict=True):
        frame.pixels[..., 3] = alpha.pixels
        yield frame


def encode_frames(
    images: list[Image.Image], delays: list[int], metadata: Metadata, _warn: Warn
) -> bytes:
    """Return an animation."""
    blocks = {name: getattr(metadata, name) or b"" for name in ("icc_profile", "exif", "xmp")}
    file = io.BytesIO()
    options = {"quality": _QUALITY, "speed": _SPEED, "subsampling": "4:4:4", "duration": delays}
    images[0].save(file, "AVIF", save_all=True, append_images=images[1:], **options, **blocks)
    return file.getvalue()


def _bits(items: Items) -> int:
    flags = int.from_bytes(items.find(b"av1C")[2:3])
    return 8 if not flags & _DEEP_FLAG else 12 if flags & _TWELVE_BITS_FLAG else 10


def _without_exif(data: bytes) -> bytes:
    """Return a file whose EXIF is disguised, since an odd one would cost the picture."""
    return data.replace(b"\0\0Exif", b"\0\0skip", 1)
