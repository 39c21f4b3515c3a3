"""Fit a picture to a format, name what that costs, and encode it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from streamdehaze.errors import OutputError
from streamdehaze.media.frames.colour_space import ColourSpace
from streamdehaze.media.stills import exif
from streamdehaze.media.stills.format_table import STILL_FORMATS, StillFormat
from streamdehaze.media.stills.samples import to_8_bits, without_alpha
from streamdehaze.media.stills.still import Still
from streamdehaze.reports import Warn, name_losses, say_nothing

_PROFILE_SPACE = slice(16, 20)  # where an ICC profile says whether it is for grey or for RGB


def encode_still(still: Still, name: Path, warn: Warn = say_nothing) -> bytes:
    """Return a file of the type that `name` asks for, warning of what that type cannot hold."""
    kind = STILL_FORMATS[name.suffix.lower()]
    still = fitted(still, kind, name, warn)
    with encoding(name, kind):
        encoded: bytes = kind.module.encode(still, warn)
    return encoded


@contextmanager
def encoding(name: Path, kind: StillFormat) -> Iterator[None]:
    """Report an encoder's failure as an `OutputError` that names the file."""
    try:
        yield
    except (ValueError, RuntimeError) as error:
        reason = " ".join(str(error).split())
        raise OutputError(f"{name}: the {kind.name} encoder failed: {reason}") from None


def fitted(still: Still, kind: StillFormat, name: Path, warn: Warn) -> Still:
    """Return as much of a picture as a format can hold."""
    if max(still.size) > kind.longest_side:
        raise OutputError(f"{name}: {kind.name} holds at most {kind.longest_side} pixels a side")
    space = still.metadata.colour_space
    is_coded = space.gamma is None and space.chromaticities is None
    if not (kind.holds_colour_codes if is_coded else kind.holds_gamma):
        still = in_srgb(still, warn)
    pixels = still.pixels
    if still.bits > kind.bits:
        warn(f"{kind.name} cannot hold {still.bits} bits, so {kind.bits} are kept")
    if kind.bits == 8:
        pixels = to_8_bits(pixels)
    if not kind.holds_alpha:
        if still.is_transparent:
            warn(f"{kind.name} cannot hold transparency, so it is left out")
        pixels = without_alpha(pixels)
    metadata, lost = still.metadata.held_by(kind)
    if not kind.holds_grey and (metadata.icc_profile or b"")[_PROFILE_SPACE] == b"GRAY":
        metadata.icc_profile = None
        lost.append("the colour profile, which is for grey")
    metadata.exif = metadata.exif and exif.describing(metadata.exif, *still.size)
    name_losses(warn, lost)
    return replace(still, pixels=pixels, metadata=metadata)


def in_srgb(still: Still, warn: Warn) -> Still:
    """Return a picture that looks the same without its colour space, as far as it can."""
    space, metadata = still.metadata.colour_space, still.metadata
    if space.is_hdr:
        warn("the output cannot hold HDR, so it is tone-mapped to sRGB")
    elif space.is_wide:
        warn("the output cannot hold its colour space, so it is converted to sRGB")
    profile = metadata.icc_profile if space.is_srgb else None
    metadata = replace(metadata, colour_space=ColourSpace(), icc_profile=profile)
    return replace(still, pixels=space.to_srgb(still.pixels), metadata=metadata)
