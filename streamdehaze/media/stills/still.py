"""A picture in memory."""

from dataclasses import dataclass, field, replace

import numpy as np
from PIL import Image

from streamdehaze.media.frames.orientation import Orientation
from streamdehaze.media.stills import exif, xmp
from streamdehaze.media.stills.metadata import Metadata
from streamdehaze.picture import Array


@dataclass(frozen=True)
class Still:
    """Grey or RGB, with or without straight alpha, over the whole range of 8 or 16 bits."""

    pixels: Array
    metadata: Metadata = field(default_factory=Metadata)
    source_bits: int = 16  # how many of 16 bits mean anything
    # How it was taken from the stored pixels: from a left and a top edge, and then turned.
    corner: tuple[int, int] = (0, 0)
    turn: Orientation = field(default_factory=Orientation)

    @property
    def size(self) -> tuple[int, int]:
        """The width and the height."""
        return self.pixels.shape[1], self.pixels.shape[0]

    @property
    def channels(self) -> int:
        """From 1 for grey to 4 for RGB with alpha."""
        return int(np.atleast_3d(self.pixels).shape[2])

    @property
    def bits(self) -> int:
        """The depth that an output needs to lose nothing."""
        return min(8 * self.pixels.itemsize, self.source_bits)

    @property
    def is_transparent(self) -> bool:
        """Whether any pixel is less than opaque."""
        opaque = np.iinfo(self.pixels.dtype).max
        return self.channels in (2, 4) and bool(self.pixels[..., -1].min() < opaque)

    def upright(self, turn: Orientation | None = None) -> "Still":
        """Return the picture turned as given, or else as its EXIF says."""
        old = self.metadata
        tags = exif.directory_of(old.exif)
        stated = tags.number(exif.ORIENTATION) if tags else 0
        is_turned = turn is not None or stated > 1
        if turn is None:
            turn = Orientation.of_exif(stated)
        new = replace(old, xmp=old.xmp and xmp.without_stale_claims(old.xmp, is_turned=is_turned))
        if old.exif and tags is None:
            new.exif = None
            new.cannot_keep("the EXIF, which cannot be read")
        if turn.transposed and old.dpi:
            new.dpi = old.dpi[1], old.dpi[0]
        if any(turn):
            new = new.off_the_map()
        return replace(self, pixels=turn.upright(self.pixels), metadata=new, turn=turn)

    def arranged(self, stored: Array) -> Array:
        """Return a later frame of the same file, cropped and turned as this one was."""
        (left, top), (width, height) = self.corner, self.turn.turned(*self.size)
        return self.turn.upright(stored[top : top + height, left : left + width])

    def resized(self, width: int, height: int) -> "Still":
        """Return the picture at another size."""
        if self.size == (width, height):
            return self
        size, method = (width, height), Image.Resampling.LANCZOS
        if self.pixels.dtype == np.uint8:
            pixels = np.array(Image.fromarray(self.pixels).resize(size, method))
        else:
            planes = np.moveaxis(np.atleast_3d(self.pixels), 2, 0).astype(np.float32)
            small = np.dstack([np.asarray(Image.fromarray(p).resize(size, method)) for p in planes])
            pixels = small.round().clip(0, 65535).astype(np.uint16)
            pixels = pixels.reshape(height, width, *self.pixels.shape[2:])
        return replace(self, pixels=pixels, metadata=self.metadata.off_the_map())
