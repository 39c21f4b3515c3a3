"""How hazy a scene is, judged by a small fitted model. `tools/fit_reading.py` rebuilds it.

No threshold on the dark channel can tell fog from asphalt or a white wall. What does tell them
apart is how pale, how colourless and how faint in texture the same places are at once. So a small
network looks at each place, its findings are averaged over the scene, and a second one decides.
"""

import json
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamdehaze.haze.maths import ramp
from streamdehaze.haze.scene import WIDE, Scene
from streamdehaze.haze.transmission import dark_channel
from streamdehaze.kernels.network import mean_response
from streamdehaze.kernels.windows import maximum, minimum
from streamdehaze.picture import Floats

Weights = list[Floats]  # matrix, bias, matrix, bias...: two layers a place, two for the scene

WEIGHTS_FILE = Path(__file__).with_suffix(".json")

_NEAR = 0.07  # a window, as a share of the short side
_FAINTEST_SLOPE = 0.008  # two 8-bit levels; less is noise
_NIGHT, _DUSK = 0.12, 0.28  # airlight levels between which the reading fades in


class Reading(NamedTuple):
    """The model's verdict."""

    haze: float  # 0 for clear to 1 for dense
    headroom: float  # how far the true airlight lies from the one in view towards white, 0 to 1


def read_haze(scene: Scene, airlight: Floats, weights: Weights | None = None) -> Reading:
    """Judge a scene, given its `robust_airlight`."""
    w1, b1, w2, b2, w3, b3, w4, b4 = weights or _shipped_weights()
    places, whole = features(scene, airlight)
    summary = mean_response(places, w1, b1, w2, b2)
    verdict = w4 @ np.maximum(w3 @ np.concatenate([summary, whole]) + b3, 0) + b4
    haze, headroom = 0.5 + 0.5 * np.tanh(verdict / 2)
    return Reading(float(haze * ramp(whole[0], _NIGHT, _DUSK)), float(headroom))


def features(scene: Scene, airlight: Floats) -> tuple[Floats, Floats]:
    """Return what the model sees: (features, places), and the features of the whole scene.

    Levels are relative to the airlight, so exposure hardly matters, and nothing depends on where a
    place is, so neither does rotation.
    """
    level = float(scene.luma_weights @ airlight)
    near, far = scene.window(_NEAR), scene.window(WIDE)
    maps = np.empty((9, *scene.luma.shape), np.float32)
    maps[0] = dark_channel(scene.least, 1, airlight)
    maps[1] = minimum(maps[0], near)
    maps[2] = minimum(maps[0], far)
    maps[3] = scene.luma
    maps[4], maps[5] = scene.colour.max(axis=0) - scene.colour.min(axis=0), scene.slope
    maps[6:8] = maximum(maps[3:6:2], near)
    maps[8] = minimum(scene.slope, near)
    places = scene.sample(maps)
    places[3:] *= 1 / level
    for row in 5, 7, 8:
        places[row] = np.log(places[row] + _FAINTEST_SLOPE) * 0.25 + 1
    places[4] *= 2
    tint = float(airlight.max() - airlight.min()) / level
    blueness = float(airlight[2] - airlight[0]) / level
    return np.minimum(places, 1.5, out=places), np.array([level, tint, blueness], np.float32)


@cache
def _shipped_weights() -> Weights:
    return [np.array(layer, np.float32) for layer in json.loads(WEIGHTS_FILE.read_text())]
