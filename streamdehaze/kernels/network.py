"""Two dense layers with ReLU, averaged over many inputs.

NumPy would hand this to BLAS, whose threads cost more than the sums and spin afterwards.
"""

import numpy as np

from streamdehaze.kernels.jit import inline, kernel
from streamdehaze.kernels.lanes import (
    LANES,
    Lanes,
    lane_numbers,
    larger,
    load,
    read,
    scratch,
    smaller,
    store,
    zeros,
)
from streamdehaze.picture import Floats


def mean_response(inputs: Floats, w1: Floats, b1: Floats, w2: Floats, b2: Floats) -> Floats:
    """Return the mean of `relu(w2 @ relu(w1 @ x + b1) + b2)` over the columns x of `inputs`."""
    lanes = scratch(3, max(*w1.shape, len(w2)) * LANES)
    _sum_responses(np.ascontiguousarray(inputs), w1, b1, w2, b2, lanes)
    sums: Floats = lanes[2, : len(w2) * LANES].reshape(-1, LANES).sum(axis=1)
    return sums / np.float32(inputs.shape[1])


@inline
def _unit(weights: Floats, bias: float, inputs: Floats) -> Lanes:
    total = zeros() + bias
    for index in range(len(weights)):
        total += load(inputs, index * LANES) * weights[index]
    return larger(total, 0)


@kernel
def _sum_responses(
    inputs: Floats, w1: Floats, b1: Floats, w2: Floats, b2: Floats, lanes: Floats
) -> None:
    given, hidden, sums = lanes[0], lanes[1], lanes[2]
    for x in range(0, inputs.shape[1], LANES):
        counts = smaller(larger((inputs.shape[1] - x) - lane_numbers(), 0), 1)  # 0 past the end
        for feature in range(len(inputs)):
            store(given, feature * LANES, read(inputs[feature], x, 1)[0])
        for unit in range(len(w1)):
            store(hidden, unit * LANES, _unit(w1[unit], b1[unit], given))
        for unit in range(len(w2)):
            response = _unit(w2[unit], b2[unit], hidden)
            store(sums, unit * LANES, load(sums, unit * LANES) + response * counts)
