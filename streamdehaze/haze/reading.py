"""What weather a scene has, judged by a small fitted model. `tools/fit_reading.py` rebuilds it.

No threshold on the dark channel can tell fog from asphalt or a white wall, nor a lamp's glow from a
lit wall. A convolutional network can, from how pale, how colourless and how faint in texture places
are, and how they lie.
"""

import math
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamdehaze.haze.survey import FEATURE_COUNT, FEATURE_SIDE
from streamdehaze.kernels.grid.network import CHANNEL_GROUP, connect, convolve, grouped, sum_up
from streamdehaze.kernels.simd.tracing import Buffer, steps, traced
from streamdehaze.picture import Floats

WEIGHTS_FILE = Path(__file__).with_suffix(".npz")

# Each one's channels and stride.
CONVOLUTIONS = (32, 2), (48, 2), (48, 1), (80, 2), (80, 1), (80, 1)
HIDDEN = 96  # units between the mean and the maximum of all those channels and the verdict
GAUGE_HIDDEN = 32  # units between those, with the last channels of one place, and its veil
GAUGE_SIDE = 12  # each place of the last convolution gives 2 × 2 values
_PLACES = GAUGE_SIDE // 2

# Taken off the logarithm of the odds of haze in lamplight. The model has seen few clear nights, and
# is too ready to take a lamp's glare for its glow in fog.
NIGHT_CAUTION = 0.45


class Reading(NamedTuple):
    """The model's verdict. Each part runs from 0 to 1."""

    confidence: float  # that there is haze at all
    density: float  # of the veil on far things, if there is haze
    headroom: float  # how far the true airlight lies from the one in view, towards white
    glow: float  # whether lamps light the haze, rather than the sky
    cast: float  # whether the airlight's colour is a cast, as of dust, rather than a sunset's
    realness: float  # whether the haze looks like real weather, rather than an even veil


class Model:
    """Reads the weather from `features`, which `survey` fills. One serves one thread."""

    def __init__(self, weights_file: Path = WEIGHTS_FILE) -> None:
        self._weights_file = weights_file
        self._images = tuple(np.zeros(shape, np.float32) for shape in _image_shapes())
        self.features = self._images[0]
        widths = [channels for channels, _ in CONVOLUTIONS]
        self._units = np.zeros(2 * sum(widths) + HIDDEN + widths[-1] + GAUGE_HIDDEN, np.float32)
        self._scores = np.zeros((1 + _PLACES**2, CHANNEL_GROUP), np.float32)

    def read(self) -> tuple[Reading, Floats]:
        """Judge the features. Return the verdict, and the gauge.

        The gauge is a square of `GAUGE_SIDE` that lies over the picture. It has the thickest veil
        to believe at each place, if there is haze at all.
        """
        _judge(_weights(self._weights_file), self._images, self._units, self._scores)
        scores = self._scores[:, : len(Reading._fields)]
        glow = 0.5 + 0.5 * math.tanh(scores[0, Reading._fields.index("glow")] / 2)
        scores[0, 0] -= NIGHT_CAUTION * glow
        shares = 0.5 + 0.5 * np.tanh(scores / 2)
        blocks = shares[1:, :4].reshape(_PLACES, _PLACES, 2, 2)
        return Reading(*shares[0].tolist()), blocks.swapaxes(1, 2).reshape(GAUGE_SIDE, GAUGE_SIDE)


def _image_shapes() -> list[tuple[int, int, int]]:
    side, shapes = FEATURE_SIDE, []
    for channels, stride in (FEATURE_COUNT, 1), *CONVOLUTIONS:
        side //= stride
        shapes.append((side + 2, side + 2, channels))
    return shapes


@cache
def _weights(path: Path) -> tuple[Floats, ...]:
    with np.load(path) as file:
        return tuple(grouped(layer) for layer in file.values())


@traced
def _judge(
    layers: tuple[Buffer, ...], images: tuple[Buffer, ...], units: Buffer, scores: Buffer
) -> None:
    *filters, hidden_layer, verdict_layer, gauge_layer, veil_layer = layers
    images = tuple(i.part(0, *shape) for i, shape in zip(images, _image_shapes(), strict=True))
    scores = scores.part(0, 1 + _PLACES**2, CHANNEL_GROUP)
    filled = 0
    for index, (channels, stride) in enumerate(CONVOLUTIONS):
        source, target = images[index : index + 2]
        convolve(source, filters[index], stride, target)
        sum_up(target, units.part(filled, 2, channels))
        filled += 2 * channels
    hidden = units.part(filled, HIDDEN)
    connect(units, hidden_layer, 0, hidden)
    connect(hidden, verdict_layer, -math.inf, scores[0])

    # A place's channels follow the hidden units in memory, so that one layer can read both.
    channels = CONVOLUTIONS[-1][0]
    own = units.part(filled + HIDDEN, channels)
    gauge_hidden = units.part(filled + HIDDEN + channels, GAUGE_HIDDEN)
    for y in steps(0, _PLACES):
        for x in steps(0, _PLACES):
            own.store(0, images[-1][y + 1][x + 1].load(0, channels))
            connect(hidden, gauge_layer, 0, gauge_hidden)
            connect(gauge_hidden, veil_layer, -math.inf, scores[1 + y * _PLACES + x])
