"""Estimate a frame by one of the published methods, with its tone curves."""

from dataclasses import replace

import numpy as np

from streamdehaze.haze.estimate import Lap, PublishedEstimate
from streamdehaze.haze.methods.classic import estimate_classic
from streamdehaze.haze.methods.lowlight import estimate_lowlight
from streamdehaze.haze.methods.tone import tone_curves
from streamdehaze.haze.methods.working_copy import WorkingCopy
from streamdehaze.haze.steadiness import Steadier
from streamdehaze.options.methods import Recipe
from streamdehaze.picture import Floats

_TONE_STEP = 0.04  # a sudden change of a curve beyond this has to last before it is believed
_TONE_SAMPLES = 200  # each way


def estimate_published(
    copy: WorkingCopy, recipe: Recipe, strength: float, steadier: Steadier, lap: Lap
) -> PublishedEstimate:
    """Follow a recipe."""
    if recipe.method == "lowlight":
        estimate = estimate_lowlight(copy, recipe, lap)
    else:
        estimate = estimate_classic(copy, recipe, steadier, lap)
    correction = estimate.correction
    if recipe.tone != "none":
        curves = tone_curves(recipe.tone, _result_sample(copy, estimate), copy.luma_weights)
        correction = replace(correction, curves=steadier.follow("curves", curves, _TONE_STEP))
        lap("tone")
    return replace(estimate, correction=correction.weakened(strength))


def _result_sample(copy: WorkingCopy, estimate: PublishedEstimate) -> Floats:
    """Return the corrected colours, as (3, n), of an even sample of the valid pixels."""
    step = max(copy.image.shape[1:]) // _TONE_SAMPLES + 1
    correction, grid = estimate.correction, np.s_[..., ::step, ::step]
    a, b = correction.guided[grid]
    t = np.clip(a * estimate.guide[grid] + b, correction.t_min, 1)
    image = copy.image[grid]
    colours: Floats = np.clip(image + (image - correction.veil[grid]) * (1 / t - 1), 0, 1)
    if copy.valid is not None and copy.valid[grid].any():
        return colours[:, copy.valid[grid]]
    return colours.reshape(3, -1)
