"""Structural similarity (Wang, Bovik, Sheikh and Simoncelli, 2004)."""

import numpy as np

from streamdehaze.kernels.simd.jit import kernel
from streamdehaze.kernels.simd.lanes import LANES, load, read, scratch, store, write, zeros
from streamdehaze.picture import Floats

WINDOW = 11

_SIGMA = 1.5
_C1, _C2 = 0.01**2, 0.03**2


def ssim_map(first: Floats, second: Floats) -> Floats:
    """Return the similarity of two maps from 0 to 1, for each window that lies wholly inside."""
    taps = np.exp(-0.5 * ((np.arange(WINDOW) - WINDOW // 2) / _SIGMA) ** 2).astype(np.float32)
    height, width = first.shape
    similarity = np.empty((height - WINDOW + 1, width - WINDOW + 1), np.float32)
    first, second = np.ascontiguousarray(first), np.ascontiguousarray(second)
    _ssim(first, second, taps / taps.sum(), scratch(4, width), similarity)
    return similarity


@kernel
def _ssim(first: Floats, second: Floats, taps: Floats, lines: Floats, similarity: Floats) -> None:
    for row in range(len(similarity)):
        for x in range(0, first.shape[1], LANES):
            mean_p = mean_q = squares = product = zeros()
            for tap in range(WINDOW):
                p = read(first[row + tap], x, 1)[0] - 0.5  # centred, to keep digits
                q = read(second[row + tap], x, 1)[0] - 0.5
                mean_p, mean_q = mean_p + p * taps[tap], mean_q + q * taps[tap]
                squares, product = (
                    squares + (p * p + q * q) * taps[tap],
                    product + p * q * taps[tap],
                )
            for index, total in enumerate((mean_p, mean_q, squares, product)):
                store(lines[index], x, total)
        for x in range(0, similarity.shape[1], LANES):
            p = q = squares = product = zeros()
            for tap in range(WINDOW):
                p += load(lines[0], x + tap) * taps[tap]
                q += load(lines[1], x + tap) * taps[tap]
                squares += load(lines[2], x + tap) * taps[tap]
                product += load(lines[3], x + tap) * taps[tap]
            structure = (2 * (product - p * q) + _C2) / (squares - p * p - q * q + _C2)
            p, q = p + 0.5, q + 0.5
            write(similarity[row], x, 1, (structure * (2 * p * q + _C1) / (p * p + q * q + _C1),))
