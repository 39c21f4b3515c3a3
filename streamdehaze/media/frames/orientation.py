"""Which way up a picture is shown, as against how it is stored."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from streamdehaze.picture import Array, Box

if TYPE_CHECKING:
    import av


def display_matrix(frame: "av.VideoFrame") -> list[int] | None:
    """Return the frame's display matrix. Ask once a stream: it makes the frame slow to free."""
    matrix = frame.side_data.get("DISPLAYMATRIX")
    return None if matrix is None else np.frombuffer(matrix, np.int32).tolist()


class Orientation(NamedTuple):
    """Steps from the stored picture to the shown one, in order."""

    transposed: bool = False
    mirrored: bool = False  # left to right
    flipped: bool = False  # top to bottom

    @classmethod
    def of_matrix(cls, matrix: list[int] | None) -> "Orientation":
        """Return the quarter turn and mirroring nearest to a display matrix."""
        if matrix is None:
            return cls()
        a, b, _, c, d = matrix[:5]
        return cls(True, c < 0, b < 0) if abs(b) > abs(a) else cls(False, a < 0, d < 0)

    @classmethod
    def of_exif(cls, code: int) -> "Orientation":
        """Return what an EXIF orientation from 1 to 8 stands for."""
        return cls(code in (5, 6, 7, 8), code in (2, 3, 6, 7), code in (3, 4, 7, 8))

    def upright(self, image: Array) -> Array:
        """Return an image as it is shown."""
        image = image.swapaxes(0, 1) if self.transposed else image
        image = image[:, ::-1] if self.mirrored else image
        return np.ascontiguousarray(image[::-1] if self.flipped else image)

    def turned(self, width: int, height: int) -> tuple[int, int]:
        """Convert a size from stored to shown, or back."""
        return (height, width) if self.transposed else (width, height)

    def stored_boxes(self, regions: Iterable[Box], width: int, height: int) -> list[Box]:
        """Return where shown X, Y, W, H regions lie in a stored picture, if they do at all."""
        boxes = (self._stored_box(region, width, height) for region in regions)
        return [box for box in boxes if box[0] < box[2] and box[1] < box[3]]

    def _stored_box(self, region: Box, width: int, height: int) -> Box:
        (x, y, w, h), (width, height) = region, self.turned(width, height)
        left, top = min(x, width), min(y, height)
        right, bottom = min(x + w, width), min(y + h, height)
        if self.mirrored:
            left, right = width - right, width - left
        if self.flipped:
            top, bottom = height - bottom, height - top
        return (top, left, bottom, right) if self.transposed else (left, top, right, bottom)
