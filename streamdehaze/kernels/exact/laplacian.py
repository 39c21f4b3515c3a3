"""The matting Laplacian as a stencil, and a conjugate-gradient step on it.

Pixels are coupled within 5 × 5, and symmetrically, so 12 weights a pixel hold the whole matrix.
Vectors are flat, with two blank columns a row and a blank margin at each end, so that a neighbour
is a fixed offset and no loop has an edge case.
"""

import numpy as np

from streamdehaze.kernels.simd.jit import inline, kernel
from streamdehaze.kernels.simd.lanes import LANES, load, store, zeros
from streamdehaze.picture import Array, Floats

NEIGHBOURS = [(dy, dx) for dy in range(3) for dx in range(-2, 3) if (dy, dx) > (0, 0)]


@kernel
def fill_affinities(
    image: Floats,
    eps: float,
    first: int,
    pitch: int,
    window: Array,
    weights: Floats,
    degree: Floats,
) -> None:
    """Add up `−L` off the diagonal in `weights`, and the diagonal in `degree`.

    Pixel (y, x) is at `first + y·pitch + x`. `window` is (3, 9) float64 scratch.
    """
    for y in range(image.shape[1] - 2):
        for x in range(image.shape[2] - 2):
            for colour in range(3):
                mean = 0.0
                for i in range(9):
                    window[colour, i] = image[colour, y + i // 3, x + i % 3]
                    mean += window[colour, i] / 9
                for i in range(9):
                    window[colour, i] -= mean
            _whiten(window, eps)
            for i in range(8):
                here = first + (y + i // 3) * pitch + x + i % 3
                for j in range(i + 1, 9):
                    dy, dx = j // 3 - i // 3, j % 3 - i % 3
                    affinity = 1 / 9
                    for colour in range(3):
                        affinity += window[colour, i] * window[colour, j]
                    weights[5 * dy + dx - 1, here] += affinity
                    degree[here] += affinity
                    degree[here + dy * pitch + dx] += affinity


@inline
def _whiten(window: Array, eps: float) -> None:
    """Turn centred colours c into z, with z_i·z_j = c_iᵀ (9Σ + ε)⁻¹ c_j, by Cholesky's method."""
    rr = gg = bb = eps
    rg = rb = gb = 0.0
    for i in range(9):
        r, g, b = window[0, i], window[1, i], window[2, i]
        rr, gg, bb, rg, rb, gb = (
            rr + r * r,
            gg + g * g,
            bb + b * b,
            rg + r * g,
            rb + r * b,
            gb + g * b,
        )
    l00 = np.sqrt(rr)
    l10, l20 = rg / l00, rb / l00
    l11 = np.sqrt(gg - l10 * l10)
    l21 = (gb - l20 * l10) / l11
    l22 = np.sqrt(bb - l20 * l20 - l21 * l21)
    for i in range(9):
        window[0, i] /= l00
        window[1, i] = (window[1, i] - l10 * window[0, i]) / l11
        window[2, i] = (window[2, i] - l20 * window[0, i] - l21 * window[1, i]) / l22


@inline
def _total(lanes: Floats) -> float:
    total = 0.0
    for lane in range(LANES):
        total += lanes[lane]
    return total


@kernel
def multiply(
    weights: Floats,
    offsets: Array,
    shift: float,
    vector: Floats,
    product: Floats,
    first: int,
    end: int,
) -> float:
    """Set `product = (L + shift)·vector`, and return `vector·product`.

    Rows of L sum to 0, so it can be applied to differences, which keeps float32 accurate.
    """
    dot = zeros()
    for x in range(first, end, LANES):
        centre = load(vector, x)
        ahead, behind = centre * shift, zeros()
        for tap in range(12):
            offset = offsets[tap]
            ahead += load(weights[tap], x) * (centre - load(vector, x + offset))
            behind += load(weights[tap], x - offset) * (centre - load(vector, x - offset))
        store(product, x, ahead + behind)
        dot += centre * (ahead + behind)
    store(product, 0, dot)  # the margin is free
    return _total(product)


@kernel
def descend(vectors: Floats, fit: float, curvature: float, first: int, end: int) -> float:
    """Take one preconditioned conjugate-gradient step, and return the new `fit`, `r·M⁻¹r`.

    The rows of `vectors` are the solution, residual, direction, its product, and `M⁻¹`.
    """
    solution, residual, direction = vectors[0], vectors[1], vectors[2]
    product, inverse = vectors[3], vectors[4]
    length, dot = fit / curvature, zeros()
    for x in range(first, end, LANES):
        left = load(residual, x) - load(product, x) * length
        store(residual, x, left)
        dot += left * left * load(inverse, x)
    store(product, 0, dot)
    new_fit = _total(product)
    for x in range(first, end, LANES):
        old = load(direction, x)
        store(solution, x, load(solution, x) + old * length)
        store(direction, x, load(residual, x) * load(inverse, x) + old * (new_fit / fit))
    return new_fit
