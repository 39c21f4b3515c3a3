"""What each format of pictures can hold, and how to tell it from a file's first bytes."""

import contextlib
import importlib
import re
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

SIGNATURE_BYTES = 64

_MOTION_JPEG_SUFFIXES = ".mjpeg", ".mjpg"
_NEXT_JPEG = re.compile(rb"\xff\xd9[\0\r\n\xff]{0,4096}\xff\xd8\xff")
_LONGEST_FRAME = 2**25  # bytes, in a stream of pictures


@dataclass(frozen=True)
class StillFormat:
    """One format that can be read and written."""

    name: str
    suffixes: tuple[str, ...]
    signature: bytes  # a regular expression
    holds: tuple[str, ...]  # fields of `Metadata`
    bits: int = 8
    holds_alpha: bool = True
    holds_grey: bool = True
    holds_colour_codes: bool = False  # those of ITU-T H.273, which HDR needs
    holds_gamma: bool = False
    holds_frames: bool = False
    longest_side: int = 2**31 - 1

    @property
    def module(self) -> ModuleType:
        """Its module in `formats`, which loads its libraries only when it is needed."""
        return importlib.import_module(f"streamdehaze.media.stills.formats.{self.name.lower()}")


_COMMON = "icc_profile", "exif", "xmp"
_ALL = (*_COMMON, "iptc", "photoshop", "dpi")

_TABLE = (
    StillFormat(
        "JPEG",
        (".jpg", ".jpeg", ".jfif"),
        rb"\xff\xd8\xff",
        (*_ALL, "comment"),
        holds_alpha=False,
        longest_side=65_500,
    ),
    StillFormat(
        "PNG",
        (".png",),
        rb"\x89PNG\r\n\x1a\n",
        (*_COMMON, "iptc", "dpi", "comment", "plays"),
        bits=16,
        holds_colour_codes=True,
        holds_gamma=True,
        holds_frames=True,
        longest_side=1_000_000,
    ),
    StillFormat("TIFF", (".tif", ".tiff"), rb"II[*+]\0|MM\0[*+]", _ALL, bits=16),
    StillFormat(
        "WebP",
        (".webp",),
        rb"RIFF....WEBP",
        (*_COMMON, "plays"),
        holds_grey=False,
        holds_frames=True,
        longest_side=16_383,
    ),
    StillFormat(
        "AVIF",
        (".avif",),
        rb"....ftyp(avi[fs]|m[is]f1(....)+avi[fs])",
        _COMMON,
        bits=12,
        holds_colour_codes=True,
        holds_frames=True,
        longest_side=32_768,
    ),
    StillFormat(
        "HEIC",
        (".heic", ".heif", ".hif"),
        rb"....ftyp(he[iv][cxms]|m[is]f1)",
        _COMMON,
        bits=12,
        holds_colour_codes=True,
    ),
    StillFormat(
        "GIF",
        (".gif",),
        rb"GIF8[79]a",
        ("comment", "plays"),
        holds_frames=True,
        longest_side=65_535,
    ),
    StillFormat(
        "BMP",
        (".bmp",),
        rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0",
        ("dpi",),
        holds_alpha=False,
    ),
)

STILL_FORMATS = {suffix: kind for kind in _TABLE for suffix in kind.suffixes}
FORMAT_NAMES = "JPEG, PNG, TIFF, WebP, AVIF, HEIC, GIF or BMP"
USUAL_SUFFIXES = ".jpg, .png, .tif, .webp, .avif, .heic, .gif or .bmp"


def format_by_signature(start: bytes) -> StillFormat | None:
    """Return the format of a file that begins so."""
    return next((kind for kind in _TABLE if re.match(kind.signature, start, re.DOTALL)), None)


def format_by_content(path: Path) -> StillFormat | None:
    """Return a file's format, whatever its name. A stream of pictures counts as video."""
    with contextlib.suppress(OSError, ValueError):
        if not path.is_file() or path.suffix.lower() in _MOTION_JPEG_SUFFIXES:
            return None  # and a pipe's first bytes would be gone once they were read
        with path.open("rb") as file:
            kind = format_by_signature(start := file.read(SIGNATURE_BYTES))
            is_named_otherwise = path.suffix.lower() not in STILL_FORMATS
            if kind and is_named_otherwise and _is_stream(kind, start + file.read(_LONGEST_FRAME)):
                return None
            return kind
    return None


def _is_stream(kind: StillFormat, data: bytes) -> bool:
    """Tell whether another picture follows the first, as from `ffmpeg -f image2pipe`."""
    if kind.name == "JPEG":  # unless it is listed as a companion
        return bool(_NEXT_JPEG.search(data)) and b"MPF\0" not in data
    ends = {
        "PNG": data.find(b"IEND\xaeB`\x82") + 8,
        "WebP": 8 + int.from_bytes(data[4:8], "little"),
        "BMP": int.from_bytes(data[2:6], "little"),
    }
    end = ends.get(kind.name, 0)
    return end > 8 and format_by_signature(data[end : end + SIGNATURE_BYTES]) is kind
