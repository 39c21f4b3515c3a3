"""Widen the rare picture that the vector kernels cannot walk as it is."""

import numpy as np

from streamdehaze.kernels.simd.fixed import WORDS
from streamdehaze.picture import Picture

_NARROWEST = 2 * WORDS  # pixels: a vector of pairs


def padded(picture: Picture) -> Picture:
    """Return the picture, or a copy whose last column repeats.

    It needs one if it is narrower than a vector, or if its last chroma sample has but one pixel.
    """
    layout = picture.layout
    spare = picture.width % layout.chroma_width
    if picture.width >= _NARROWEST and not spare:
        return picture
    width = max(picture.width + spare, _NARROWEST)
    chroma_channels = 2 if layout.kind == "semiplanar" else 1
    planes = []
    for index, plane in enumerate(picture.window(0, 0, picture.width, picture.height)):
        channels = chroma_channels if index else layout.channels
        columns = width // layout.chroma_width if index else width
        samples = plane.reshape(len(plane), -1, channels)
        wide = np.pad(samples, [(0, 0), (0, columns - samples.shape[1]), (0, 0)], mode="edge")
        planes.append(np.ascontiguousarray(wide.reshape(len(plane), -1)))
    return picture._replace(planes=tuple(planes), width=width)
