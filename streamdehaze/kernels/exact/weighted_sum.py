"""A weighted sum of three channels. `@` would wake BLAS's threads, and `einsum` is slow."""

import numpy as np

from streamdehaze.kernels.memory import empty
from streamdehaze.kernels.simd.jit import kernel
from streamdehaze.picture import Floats


def weighted_sum(weights: Floats, image: Floats, out: Floats | None = None) -> Floats:
    """Return the sum over the first axis of a (3, ...) image, such as its luma."""
    total = empty(image.shape[1:]) if out is None else out
    _weighted_sum(
        weights, np.ascontiguousarray(image, np.float32).reshape(3, -1), total.reshape(-1)
    )
    return total


@kernel
def _weighted_sum(weights: Floats, channels: Floats, total: Floats) -> None:
    red, green, blue = weights[0], weights[1], weights[2]
    for x in range(len(total)):
        total[x] = red * channels[0, x] + green * channels[1, x] + blue * channels[2, x]
