"""Know cameras' raw files, which would pass for damaged videos or for their small previews."""

import contextlib
import re
from pathlib import Path

from streamdehaze.errors import InputError
from streamdehaze.media.stills.format_table import SIGNATURE_BYTES, format_by_signature

RAW_ADVICE = "a camera's raw file is not supported; develop it to a TIFF first"

_SUFFIXES = (
    ".3fr .arw .cr2 .cr3 .crw .dng .erf .fff .gpr .iiq .kdc .mef .mrw .nef .nrw .orf .ori .pef "
    ".raf .rw2 .rwl .sr2 .srf .srw .x3f"
)
_SIGNATURES = (  # of those that are no TIFF inside
    rb"....ftypcrx ",  # Canon
    rb"II....HEAPCCDR",  # Canon, before 2004
    rb"FUJIFILMCCD-RAW",
    rb"IIU\0",  # Panasonic and Leica
    rb"IIR[OS]|MMOR",  # Olympus and OM System
    rb"\0MRM",  # Minolta
    rb"FOVb",  # Sigma
)


def is_named_raw(path: Path) -> bool:
    """Tell whether a file has the extension of some maker's raw files."""
    return path.suffix.lower() in _SUFFIXES.split()


def refuse_raw(path: Path, shown: str) -> None:
    """Raise `InputError` for a raw file. A JPEG or the like that is only named as one passes."""
    with contextlib.suppress(OSError, ValueError):
        if not path.is_file():  # a pipe's first bytes would be gone once they were read
            return
        with path.open("rb") as file:
            start = file.read(SIGNATURE_BYTES)
        kind = format_by_signature(start)
        is_raw_by_name = is_named_raw(path) and (kind is None or kind.name == "TIFF")
        if is_raw_by_name or re.match(b"|".join(_SIGNATURES), start, re.DOTALL):
            raise InputError(f"{shown}: {RAW_ADVICE}")
