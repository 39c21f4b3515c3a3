"""Read a picture of any format, known by its content."""

import io
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from PIL import Image, UnidentifiedImageError

from streamdehaze.errors import InputError
from streamdehaze.media.failures import cause, check_readable
from streamdehaze.media.stills.format_table import (
    FORMAT_NAMES,
    SIGNATURE_BYTES,
    StillFormat,
    format_by_signature,
)
from streamdehaze.media.stills.refusal import Refusal
from streamdehaze.media.stills.still import Still
from streamdehaze.options.limits import STILL_PIXELS
from streamdehaze.reports import Warn, say_nothing

for _library in "imagecodecs", "tifffile":  # whose remarks would otherwise go to standard error
    logging.getLogger(_library).addHandler(logging.NullHandler())


def read_still(path: Path, warn: Warn = say_nothing) -> Still:
    """Return a file's picture; of an animation, the first."""
    with opened_picture(path) as (kind, file), decoding(path):
        still: Still = kind.module.read(file, warn)
        return still


@contextmanager
def opened_picture(path: Path) -> Iterator[tuple[StillFormat, BinaryIO]]:
    """Open a file, and tell its format."""
    check_readable(path, str(path))
    with path.open("rb") as stream:
        file = stream if stream.seekable() else io.BytesIO(stream.read())
        kind = format_by_signature(file.read(SIGNATURE_BYTES))
        if kind is None:
            raise InputError(f"{path}: not a {FORMAT_NAMES} picture")
        file.seek(0)
        yield kind, file


@contextmanager
def decoding(path: Path) -> Iterator[None]:
    """Report whatever a decoder raises as an `InputError` that names the file."""
    try:
        with warnings.catch_warnings():
            # Pillow's size limit is replaced by ours, and NumPy's remarks are about bad values.
            warnings.filterwarnings("ignore", module="PIL|tifffile")
            yield
    except Refusal as refusal:
        raise InputError(f"{path}: {refusal}") from None
    except Image.DecompressionBombError:
        limit = STILL_PIXELS // 10**6
        raise InputError(f"{path}: is above the limit of {limit} megapixels") from None
    except MemoryError:
        raise InputError(f"{path}: there is not enough memory to read it") from None
    except ImportError:
        raise
    except Exception as error:  # a damaged file can make a decoder raise almost anything
        reason = cause(error) if getattr(error, "strerror", None) else " ".join(str(error).split())
        if isinstance(error, UnidentifiedImageError):
            reason = "its header makes no sense"
        raise InputError(f"{path}: the picture is damaged ({reason})") from None
