"""Read and write still pictures, with their depth, transparency, colour profile and EXIF."""

import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import ExifTags, Image, ImageCms, ImageOps, UnidentifiedImageError

from streamdehaze.errors import DehazeError, InputError, OutputError
from streamdehaze.media.failures import cause, check_readable
from streamdehaze.media.frames.orientation import Orientation
from streamdehaze.media.stills import deep as deep_stills
from streamdehaze.options.limits import STILL_PIXELS, check_pixels
from streamdehaze.picture import Array

_FORMATS = {
    ".jpg": "JPEG",
    ".jpeg": "JPEG",
    ".jfif": "JPEG",
    ".png": "PNG",
    ".tif": "TIFF",
    ".tiff": "TIFF",
    ".webp": "WEBP",
    ".bmp": "BMP",
}
_READ = sorted(set(_FORMATS.values()))
_QUALITY: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 95, "subsampling": "4:4:4"},
    "WEBP": {"quality": 95, "exact": True},
}
_LONGEST_SIDE = {"JPEG": 65_500, "WEBP": 16_383}
# Tags that describe how a TIFF stores its pixels, or that are carried apart.
_LAYOUT_TAGS = {
    *range(254, 267),
    *range(273, 282),
    284,
    317,
    *range(320, 341),
    347,
    530,
    532,
    34675,
}


@dataclass(frozen=True)
class Still:
    """Upright pixels, as grey or RGB with or without alpha, and what came with them."""

    pixels: Array
    icc_profile: bytes | None = None
    exif: bytes | None = None
    dpi: tuple[float, float] | None = None

    def resized(self, width: int, height: int) -> "Still":
        """Return the picture at another size."""
        if self.pixels.shape[:2] == (height, width):
            return self
        if self.pixels.dtype == np.uint8:
            image = Image.fromarray(self.pixels).resize((width, height), Image.Resampling.LANCZOS)
            return replace(self, pixels=np.array(image))
        planes = np.moveaxis(np.atleast_3d(self.pixels), 2, 0).astype(np.float32)
        small = [
            Image.fromarray(p).resize((width, height), Image.Resampling.LANCZOS) for p in planes
        ]
        pixels = (
            np.dstack([np.asarray(plane) for plane in small])
            .round()
            .clip(0, 65535)
            .astype(np.uint16)
        )
        return replace(self, pixels=pixels.reshape(height, width, *self.pixels.shape[2:]))


def read_still(path: Path, warn: Callable[[str], None] = lambda _: None) -> Still:
    """Read a JPEG, PNG, TIFF, WebP or BMP file."""
    check_readable(path, str(path))
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="PIL")  # its size limit is replaced by ours
            # Given a path, Pillow maps the file, and then scrambles a rotated TIFF.
            with path.open("rb") as file, Image.open(file, formats=_READ) as image:
                check_pixels(str(path), *image.size, STILL_PIXELS)
                if getattr(image, "n_frames", 1) > 1 and image.format != "MPO":
                    warn("it holds several pictures, and only the first is used")
                return _decode(image, path)
    except DehazeError:
        raise
    except Image.DecompressionBombError:
        raise InputError(
            f"{path}: is above the limit of {STILL_PIXELS // 10**6} megapixels"
        ) from None
    except UnidentifiedImageError:
        raise InputError(f"{path}: not a JPEG, PNG, TIFF, WebP or BMP picture") from None
    except Exception as error:  # a damaged file can make a decoder raise almost anything
        reason = cause(error) if getattr(error, "strerror", None) else error
        raise InputError(f"{path}: the picture is damaged ({reason})") from None


def _decode(image: Image.Image, path: Path) -> Still:
    profile, dpi = image.info.get("icc_profile"), image.info.get("dpi")
    deep = deep_stills.read(image, path)
    exif = Image.Exif()
    exif.load(image.getexif().tobytes())
    orientation = Orientation.of_exif(exif.get(ExifTags.Base.Orientation, 1))
    for tag in _LAYOUT_TAGS & set(exif):  # the orientation too, since the pixels are turned
        del exif[tag]
    if deep is not None:
        return Still(orientation.upright(deep), profile, exif.tobytes() if exif else None, dpi)
    image = ImageOps.exif_transpose(image)
    if image.mode in ("CMYK", "LAB"):
        image, profile = _to_srgb(image, profile), None
    elif image.mode == "F":
        image = Image.fromarray(
            (np.nan_to_num(np.asarray(image)).clip(0, 1) * 65535).round().astype(np.uint16)
        )
    elif not image.mode.startswith("I"):
        grey = image.mode in ("1", "L", "LA")
        image = image.convert(("L" if grey else "RGB") + "A" * image.has_transparency_data)
    pixels = np.array(image)
    if pixels.dtype != np.uint8:
        pixels = pixels.clip(0, 65535).astype(np.uint16)
    return Still(pixels, profile, exif.tobytes() if exif else None, dpi)


def _to_srgb(image: Image.Image, profile: bytes | None) -> Image.Image:
    if profile is None:
        return image.convert("RGB")
    srgb = ImageCms.createProfile("sRGB")
    converted = ImageCms.profileToProfile(image, io.BytesIO(profile), srgb, outputMode="RGB")
    return converted or image.convert("RGB")


def encode_still(still: Still, name: Path, warn: Callable[[str], None] = lambda _: None) -> bytes:
    """Return a file of the type that `name` asks for, warning of what that type cannot hold."""
    kind, pixels = _FORMATS[name.suffix.lower()], still.pixels
    if max(pixels.shape[:2]) > _LONGEST_SIDE.get(kind, 2**31):
        raise OutputError(f"{name}: {kind} holds at most {_LONGEST_SIDE[kind]} pixels a side")
    if kind == "TIFF":
        return deep_stills.tiff(pixels, still.icc_profile, still.exif, still.dpi)
    if pixels.dtype == np.uint16:
        if kind == "PNG":
            return deep_stills.png(pixels, still.icc_profile, still.exif)
        warn(f"{kind} cannot hold 16 bits, so 8 are kept")
        pixels = to_8_bits(pixels)
    image = Image.fromarray(pixels)
    if image.has_transparency_data and kind in ("JPEG", "BMP"):
        warn(f"{kind} cannot hold transparency, so it is left out")
        image = image.convert(image.mode[:-1])
    extras = {"icc_profile": still.icc_profile, "exif": still.exif, "dpi": still.dpi}
    if kind == "BMP" and (still.icc_profile or still.exif):
        warn("BMP cannot hold a colour profile or EXIF, so they are left out")
    if kind == "JPEG" and len(still.exif or b"") > 65_533:
        warn("the EXIF is too large for JPEG, so it is left out")
        del extras["exif"]
    file = io.BytesIO()
    image.save(file, kind, **_QUALITY.get(kind, {}), **{k: v for k, v in extras.items() if v})
    return file.getvalue()


def to_8_bits(pixels: Array) -> Array:
    """Round 16-bit samples to 8."""
    return (
        pixels if pixels.dtype == np.uint8 else ((pixels + np.uint32(128)) // 257).astype(np.uint8)
    )


def to_rgb(pixels: Array) -> Array:
    """Return three channels: grey repeated, alpha dropped."""
    pixels = np.atleast_3d(pixels)
    return np.ascontiguousarray(pixels[..., [0, 1, 2] if pixels.shape[2] > 2 else [0, 0, 0]])
