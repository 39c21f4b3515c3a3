"""Soft matting (Levin, Lischinski and Weiss, TPAMI 2008), as He, Sun and Tang use it.

The system is solved by conjugate gradients on a stencil. λ bounds its condition number whatever the
picture's size, so the time grows only with the pixels. docs/methods.md compares other solvers.
"""

import itertools

import numpy as np

from streamdehaze.kernels.exact.laplacian import NEIGHBOURS, descend, fill_affinities, multiply
from streamdehaze.kernels.simd.lanes import LANES, scratch
from streamdehaze.picture import Floats

LAMBDA = 1e-4  # the pull towards the coarse transmission

_TOLERANCE = 1e-3  # on the residual, as an RMS error in t; leaves every pixel well within 0.01
_MOST_STEPS = 5000
_SMOOTHING_RADIUS, _SMOOTHING_RANGE = 2, 0.05  # of the bilateral filter: pixels, and steps in t


def soft_matting(image: Floats, coarse: Floats, eps: float) -> Floats:
    """Solve `(L + λU) t = λ·coarse`, where L is the matting Laplacian of a (3, h, w) image."""
    height, width = coarse.shape
    pitch = width + 2
    first = (2 * pitch // LANES + 2) * LANES
    end = first + height * pitch
    weights, vectors = scratch(len(NEIGHBOURS), end + first), scratch(5, end + first)
    solution, residual, direction, product, inverse = vectors
    offsets = np.array([dy * pitch + dx for dy, dx in NEIGHBOURS])
    fill_affinities(
        np.ascontiguousarray(image), eps, first, pitch, np.empty((3, 9)), weights, inverse
    )
    inverse[:] = 1 / (inverse + LAMBDA)

    t: Floats = solution[first:end].reshape(height, pitch)[:, :width]
    t[:] = coarse
    multiply(weights, offsets, 0.0, solution, product, first, end)
    residual[first:end] = -product[first:end]
    direction[:] = residual * inverse
    fit = float(np.sum(residual * direction, dtype=np.float64))
    enough = coarse.size * (_TOLERANCE * LAMBDA) ** 2
    for _ in range(_MOST_STEPS):
        if fit <= enough:
            break
        curvature = multiply(weights, offsets, LAMBDA, direction, product, first, end)
        fit = descend(vectors, fit, curvature, first, end)
    return t.copy()


def bilateral(values: Floats) -> Floats:
    """Smooth a map but not its steps (Tomasi and Manduchi, 1998)."""
    radius, (height, width) = _SMOOTHING_RADIUS, values.shape
    padded = np.pad(values, radius, mode="edge")
    total, weights = np.zeros_like(values), np.zeros_like(values)
    for dy, dx in itertools.product(range(2 * radius + 1), repeat=2):
        neighbour = padded[dy : dy + height, dx : dx + width]
        distance = ((dy - radius) ** 2 + (dx - radius) ** 2) / radius**2
        weight = np.exp(-0.5 * (((neighbour - values) / _SMOOTHING_RANGE) ** 2 + distance))
        total += weight * neighbour
        weights += weight
    return total / weights
