"""Everything that a picture's file holds beside its pixels.

A reader lists all that it meets, known or not. What a writer then cannot store is named.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from streamdehaze.media.frames.colour_space import ColourSpace
from streamdehaze.media.stills import exif, xmp
from streamdehaze.media.stills.format_table import StillFormat

GAIN_MAP = "the HDR gain map"
GEOREFERENCING = "the georeferencing"
TRAILER = "the data after the picture"
LATER_FRAMES = "the frames after the first"
FURTHER_PICTURES = "the pictures after the first, of several pictures in the file"

_NAMES = {
    "icc_profile": "the colour profile",
    "exif": "the EXIF",
    "xmp": "the XMP",
    "iptc": "the IPTC",
    "photoshop": "Photoshop's settings",
    "comment": "the comment",
    "dpi": "the size in print",
    "plays": "how often it plays",
}
_DEFAULT_DPI = 72, 96  # which programs write when nobody has chosen any


class Extra(NamedTuple):
    """Something that only its own format can hold, or that cannot be kept at all."""

    name: str | None  # None for a hint whose loss is not worth a warning
    format: str | None = None  # None if it cannot be kept
    key: Any = None  # its marker, chunk type or tag number
    data: Any = None


@dataclass
class Metadata:
    """Each block is stored bare, without the wrapping of any one format."""

    colour_space: ColourSpace = field(default_factory=ColourSpace)
    icc_profile: bytes | None = None
    exif: bytes | None = None
    xmp: bytes | None = None
    iptc: bytes | None = None
    photoshop: bytes | None = None  # its resources other than the IPTC
    comment: bytes | None = None
    dpi: tuple[float, float] | None = None
    plays: int | None = None  # of an animation; None for ever
    no_data_level: int | None = None  # marks the places outside a map, which must stay as they are
    extras: list[Extra] = field(default_factory=list)

    def cannot_keep(self, name: str) -> None:
        """Note something that no output will have."""
        self.extras.append(Extra(name))

    def note_trailer(self, trailer: bytes, name: str = TRAILER) -> None:
        """Note what follows a picture's end in its file, unless that is padding."""
        if trailer.strip(b"\0\xff\r\n "):
            self.cannot_keep(name)

    def held_by(self, kind: StillFormat | None) -> tuple["Metadata", list[str]]:
        """Return what a format can store, or a video for None, and the names of the rest."""
        dropped = [name for name in _NAMES if kind is None or name not in kind.holds]
        lost = [_NAMES[name] for name in dropped if self._matters(name)]
        kept = []
        for extra in self.extras:
            if kind and extra.format == kind.name:
                kept.append(extra)
            elif extra.name:
                lost.append(extra.name)
        changes: dict[str, Any] = dict.fromkeys(dropped)
        return replace(self, extras=kept, **changes), lost

    def off_the_map(self) -> "Metadata":
        """Return the metadata of a picture whose pixels have moved, so that no map fits it."""
        extras = [Extra(e.name) if e.name == GEOREFERENCING else e for e in self.extras]
        return replace(self, extras=extras)

    def side_by_side(self) -> "Metadata":
        """Return the metadata of two copies of the picture, which are no map and no panorama."""
        result = self.off_the_map()
        if self.xmp and b"GPano:" in self.xmp:
            result.xmp = xmp.without_panorama(self.xmp)
            result.cannot_keep("the 360° projection")
        return result

    def _matters(self, name: str) -> bool:
        if name == "dpi" and self.dpi:
            tags = exif.directory_of(self.exif)
            is_in_exif = tags is not None and exif.X_RESOLUTION in tags.tags
            return not is_in_exif and any(round(dpi) not in _DEFAULT_DPI for dpi in self.dpi)
        if name == "plays":  # a video plays once
            return (self.plays or 1) > 1
        if name == "icc_profile" and self.icc_profile:  # viewers assume sRGB anyway
            from streamdehaze.media.stills.other_colours import is_srgb_profile

            return not is_srgb_profile(self.icc_profile)
        return bool(getattr(self, name))
