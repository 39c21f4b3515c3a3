"""The last frame's cleaned samples, which the next frame's are blended with.

They are kept just as the kernel has them, so they are read and written with no shuffle. Rounded to
bytes they would stick, since a small share of a small step would never move them.
"""

from collections.abc import Sequence

import numpy as np

from streamdehaze.kernels.curves.pairs import Pairs
from streamdehaze.kernels.grid.maps import new_maps
from streamdehaze.kernels.simd.fixed import Fixed
from streamdehaze.kernels.simd.tracing import Buffer
from streamdehaze.kernels.simd.values import WORD, Number
from streamdehaze.picture import Array, Layout, Picture


def new_history(picture: Picture) -> Array:
    """Return the memory for the frames of a `padded` picture: a row for each row of chroma."""
    layout = picture.layout
    lanes = Pairs(layout.dtype, picture.coding.peak).lanes
    vectors = -(-(picture.width // 2) // lanes) + picture.width % 2  # see `vectors_across`
    rows, length = -(-picture.height // layout.chroma_height), vectors * _samples(layout) * lanes
    is_fixed = layout.dtype == "uint8"
    floats: Array = new_maps(1, rows, length // 2 if is_fixed else length)[0]
    return floats.view(np.int16) if is_fixed else floats


def _samples(layout: Layout) -> int:
    """Return how many samples the pixels of one lane have, without alpha."""
    if layout.kind == "packed":
        return 2 * min(layout.channels, 3)
    return 2 * layout.chroma_height + 4 // layout.chroma_width


class History:
    """One row of the history, inside a traced kernel. Each `x` is one of `vectors_across`."""

    def __init__(self, layout: Layout, row: Buffer, pairs: Pairs) -> None:
        self._row, self._lanes, self._count = row, pairs.lanes, _samples(layout)
        self._is_fixed = row.element == WORD

    def read(self, x: Number) -> list[Number]:
        """Return the vectors of samples that were last written from a pixel on."""
        slot = self._slot(x)
        vectors = [slot[index].load(0, self._lanes) for index in range(self._count)]
        return [Fixed(words) for words in vectors] if self._is_fixed else vectors

    def write(self, x: Number, lane: int, samples: Sequence[Number]) -> None:
        """Invert `read`, for the lanes from one on."""
        slot = self._slot(x)
        for index, sample in enumerate(samples):
            slot[index].store(lane, sample.words if self._is_fixed else sample)

    def prefetch(self, x: Number) -> None:
        """Ask for the same place in the next row."""
        slot = self._slot(x)
        for index in range(0, self._count, 1 if self._is_fixed else 2):
            slot[index].prefetch(self._row.shape[0])

    def _slot(self, x: Number) -> Buffer:
        lanes = self._lanes
        pair = ((x >> 1) + (lanes - 1) & -lanes) + (x & 1) * lanes  # an odd row's extra one is last
        return self._row.part(pair * self._count, self._count, lanes)
