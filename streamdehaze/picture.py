"""A frame as the kernels see it: plain arrays, and what their numbers mean."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.floating[Any]]  # float32 in fact, which NumPy's types lose track of

Box = tuple[int, int, int, int]  # left, top, right, bottom in pixels
Transfer = Literal["sdr", "pq", "hlg"]

BT601_LUMA = (0.299, 0.587, 0.114)

# The signal levels that count as 0 and 1. For HDR, 1 is reference white (ITU-R BT.2408), and what
# is brighter stays as it is. PQ spends its lowest tenth on less than 0.3 cd/m², which is black too.
SIGNAL_RANGE = {"sdr": (0.0, 1.0), "hlg": (0.0, 0.75), "pq": (0.1, 0.58)}


class Layout(NamedTuple):
    """How samples lie in memory. Each layout has its own compiled kernels."""

    kind: Literal["packed", "planar", "semiplanar"]  # grey or RGB(A); Y, U, V; Y, UV
    dtype: str
    channels: int = 1  # samples a pixel in the first plane
    chroma_width: int = 1  # pixels that share one chroma sample
    chroma_height: int = 1


@dataclass(frozen=True, eq=False)
class Coding:
    """How samples become colours.

    A sample becomes a component, `(sample - zero) / span`, and three components become red, green
    and blue from 0 to 1 through `to_rgb`. Grey counts as three equal components.
    """

    zero: tuple[float, float, float]
    span: tuple[float, float, float]
    peak: float  # the largest sample
    to_rgb: Floats
    from_rgb: Floats
    luma: Floats  # the weights of red, green and blue in the guide
    transfer: Transfer = "sdr"


class Picture(NamedTuple):
    """Views of a frame's planes: C-contiguous, two-dimensional, with rows that may be padded."""

    planes: tuple[Array, ...]
    width: int
    height: int
    layout: Layout
    coding: Coding

    def window(self, left: int, top: int, right: int, bottom: int) -> list[Array]:
        """Return each plane's view of a rectangle, widened to whole chroma samples."""
        layout = self.layout
        views = [self.planes[0][top:bottom, left * layout.channels : right * layout.channels]]
        step = 2 if layout.kind == "semiplanar" else 1
        rows = slice(top // layout.chroma_height, -(-bottom // layout.chroma_height))
        first, last = left // layout.chroma_width, -(-right // layout.chroma_width)
        return views + [plane[rows, first * step : last * step] for plane in self.planes[1:]]

    def paste(self, source: "Picture", left: int, top: int, right: int, bottom: int) -> None:
        """Copy a rectangle from a picture of the same size and layout."""
        box = left, top, min(right, self.width), min(bottom, self.height)
        for mine, theirs in zip(self.window(*box), source.window(*box), strict=True):
            mine[...] = theirs
