"""How hazy a scene is, judged by a small fitted model. `tools/fit_reading.py` rebuilds it.

No threshold on the dark channel can tell fog from asphalt or a white wall. What does tell them
apart is how pale, how colourless and how faint in texture the same places are at once. So a small
network looks at each place, its findings are averaged over the scene, and a second one decides.
Three such models, fitted from different starts, are averaged: each alone has its whims.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamdehaze.haze.maths import ramp
from streamdehaze.haze.scene import WIDE, Scene
from streamdehaze.haze.transmission import dark_channel
from streamdehaze.kernels.extremes import maximum, minimum
from streamdehaze.kernels.network import mean_response
from streamdehaze.picture import Floats

Weights = list[Floats]  # matrix, bias, matrix, bias...: two layers a place, two for the scene

WEIGHTS_FILE = Path(__file__).with_suffix(".npz")
SUMMARY_FLOOR = 0.02  # under a square root, which lets fog in a corner of the scene count

_NEAR = 0.07  # a window, as a share of the short side
_FAINTEST_SLOPE = 0.008  # two 8-bit levels; less is noise
_NIGHT, _DUSK = 0.12, 0.28  # airlight levels between which the reading fades in


class Reading(NamedTuple):
    """The model's verdict."""

    haze: float  # 0 for clear to 1 for dense
    headroom: float  # how far the true airlight lies from the one in view towards white, 0 to 1


def read_haze(scene: Scene, airlight: Floats, members: list[Weights] | None = None) -> Reading:
    """Judge a scene, given its `robust_airlight`."""
    places, whole = features(scene, airlight)
    verdicts = [_verdict(places, whole, weights) for weights in members or _shipped_members()]
    haze, headroom = np.mean(verdicts, axis=0)
    return Reading(float(haze * ramp(whole[0], _NIGHT, _DUSK)), float(headroom))


def _verdict(places: Floats, whole: Floats, weights: Weights) -> Floats:
    w1, b1, w2, b2, w3, b3, w4, b4 = weights
    summary = np.sqrt(mean_response(places, w1, b1, w2, b2) + SUMMARY_FLOOR)
    score = w4 @ np.maximum(w3 @ np.concatenate([summary, whole]) + b3, 0) + b4
    verdict: Floats = 0.5 + 0.5 * np.tanh(score / 2)
    return verdict


def features(scene: Scene, airlight: Floats) -> tuple[Floats, Floats]:
    """Return what the model sees: (features, places), and the features of the whole scene.

    Levels are relative to the airlight, so exposure hardly matters, and nothing depends on where a
    place is, so neither does rotation.
    """
    level = float(scene.luma_weights @ airlight)
    near, far = scene.window(_NEAR), scene.window(WIDE)
    darkest = dark_channel(scene.least, 1, airlight)
    near_luma, near_slope = maximum(scene.luma, near), maximum(scene.slope, near)
    darks = darkest, minimum(darkest, near), minimum(darkest, far)
    slopes = scene.slope, near_slope, maximum(scene.slope, far), minimum(scene.slope, near)
    places = scene.sample(np.stack([*darks, scene.luma, near_luma, *slopes, *scene.colour]))
    colour = places[9:]
    saturation, off_hue = np.ptp(colour, axis=0), np.ptp(colour / airlight[:, None], axis=0)
    places = places[:11]
    places[3:9] *= 1 / level
    places[5:9] = np.log(places[5:9] + _FAINTEST_SLOPE) * 0.3 + 1
    places[9], places[10] = np.sqrt(saturation / level), np.sqrt(off_hue)
    tint = float(airlight.max() - airlight.min()) / level
    blueness = float(airlight[2] - airlight[0]) / level
    return np.minimum(places, 1.5, out=places), np.array([level, tint, blueness], np.float32)


def load_members(path: Path) -> list[Weights]:
    """Read a file that holds each layer of all members as one array."""
    with np.load(path) as file:
        layers = [layer.astype(np.float32) for layer in file.values()]
    return [list(weights) for weights in zip(*layers, strict=True)]


@cache
def _shipped_members() -> list[Weights]:
    return load_members(WEIGHTS_FILE)
