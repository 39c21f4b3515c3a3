"""The layers of a small convolutional network, inside a traced kernel.

NumPy would hand them to BLAS, whose threads cost more than the sums and spin afterwards. Images are
(rows, columns, channels) with a border of zeros one place wide, and channels come in sixteens.
"""

from streamdehaze.kernels.grid.maps import new_maps
from streamdehaze.kernels.simd.processor import LANES
from streamdehaze.kernels.simd.tracing import Buffer, Variable, steps
from streamdehaze.kernels.simd.values import FLOAT, Number, larger, smaller
from streamdehaze.picture import Floats

CHANNEL_GROUP = 16
_AHEAD = 1024  # weights
_PLACES_AT_ONCE = 6  # their sums fill the registers of AVX2; an image's side is a multiple of it
_GROUPS_AT_ONCE = 3 if LANES == 16 else 1  # AVX-512 has room for more, and so loads less


def grouped(weights: Floats) -> Floats:
    """Turn a layer of (inputs + 1, outputs), with the biases last, into (groups, inputs + 1, 16).

    A group of outputs then finds its weights one after the other, each in one line of the cache.
    """
    groups = weights.reshape(len(weights), -1, CHANNEL_GROUP).swapaxes(0, 1)
    aligned = new_maps(*groups.shape)
    aligned[...] = groups
    return aligned


def convolve(source: Buffer, weights: Buffer, stride: int, target: Buffer) -> None:
    """Apply 3 × 3 filters and ReLU. The `grouped` weights have nine rows for each input."""
    weights = weights.part(0, weights.shape[0], 9 * source.shape[2] + 1, CHANNEL_GROUP)
    outputs, at_once = target.shape[2], _GROUPS_AT_ONCE * CHANNEL_GROUP
    for first in range(0, outputs, at_once):
        groups = range(first, min(first + at_once, outputs), CHANNEL_GROUP)
        for y in steps(0, target.shape[0] - 2):
            for x in steps(0, target.shape[0] - 2, _PLACES_AT_ONCE):
                _convolve_places(source, weights, stride, target, (y, x), groups)


def _convolve_places(
    source: Buffer,
    weights: Buffer,
    stride: int,
    target: Buffer,
    corner: tuple[Number, Number],
    groups: range,
) -> None:
    (y, x), inputs = corner, source.shape[2]
    sums = {
        (place, group): Variable(_row(weights, group, 9 * inputs), FLOAT, CHANNEL_GROUP)
        for place in range(_PLACES_AT_ONCE)
        for group in groups
    }
    # The rows of the border are zeros, and add nothing.
    for line in steps(larger(1 - y * stride, 0), smaller(source.shape[0] - 1 - y * stride, 3)):
        samples = source[y * stride + line][x * stride]
        for tap in steps(0, 3 * inputs):  # three places lie one after the other
            factors = {group: _row(weights, group, line * 3 * inputs + tap) for group in groups}
            for (place, group), total in sums.items():
                total.value += samples[tap + place * stride * inputs] * factors[group]
    for (place, group), total in sums.items():
        target[y + 1][x + place + 1].store(group, larger(total.value, 0))


def sum_up(image: Buffer, summary: Buffer) -> None:
    """Write each channel's mean and maximum over an image, as (2, channels)."""
    side, _, channels = image.shape
    for group in steps(0, channels, CHANNEL_GROUP):
        total, most = (Variable(0, FLOAT, CHANNEL_GROUP) for _ in range(2))
        for place in steps(0, side * side):
            values = image.load(place * channels + group, CHANNEL_GROUP)
            total.value, most.value = total.value + values, larger(most.value, values)
        summary[0].store(group, total.value * (1 / (side - 2) ** 2))
        summary[1].store(group, most.value)


def connect(source: Buffer, weights: Buffer, floor: Number, target: Buffer) -> None:
    """Apply a dense layer, whose results stay above `floor`. The weights are `grouped`."""
    inputs, groups = weights.shape[1] - 1, range(0, target.shape[0], CHANNEL_GROUP)
    totals = [Variable(_row(weights, group, inputs), FLOAT, CHANNEL_GROUP) for group in groups]
    for index in steps(0, inputs):  # all groups at once, since each sum waits for its last term
        for group, total in zip(groups, totals, strict=True):
            total.value += source[index] * _row(weights, group, index)
    for group, total in zip(groups, totals, strict=True):
        target.store(group, larger(total.value, floor))


def _row(weights: Buffer, first_output: int, index: Number) -> Number:
    """Return an input's weights for a group of outputs."""
    row = weights[first_output // CHANNEL_GROUP][index]
    row.prefetch(_AHEAD)  # between two readings they leave the cache
    return row.load(0, CHANNEL_GROUP)
