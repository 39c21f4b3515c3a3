"""The bright channel prior (Sandoub et al., IET Image Processing 2021).

`R = I / L` is the haze equation with a black airlight and the illumination for the transmission.
"""

import numpy as np

from streamdehaze.correction import EVERYWHERE, Correction
from streamdehaze.haze.estimate import Lap, PublishedEstimate, Stages
from streamdehaze.haze.methods.refinement import fixed, patch_at, refine
from streamdehaze.haze.methods.working_copy import WorkingCopy
from streamdehaze.kernels.exact.box_means import box_mean
from streamdehaze.kernels.exact.extremes import maximum, minimum
from streamdehaze.kernels.exact.weighted_sum import weighted_sum
from streamdehaze.options.methods import Recipe
from streamdehaze.picture import Floats

_SHARPENING_RADIUS = 1
_LEAST_GAIN = 0.1  # sharpening rides on the gain, so it fades where there is less than this


def estimate_lowlight(copy: WorkingCopy, recipe: Recipe, lap: Lap) -> PublishedEstimate:
    """Estimate the illumination."""
    image, cell = copy.image, copy.cell
    patch = patch_at(recipe, cell)
    brightest = image.max(axis=0)
    bright = maximum(brightest, patch)
    lap("bright channel")

    guide = weighted_sum(copy.luma_weights, image)
    veil: Floats = np.zeros((3, 1, 1), np.float32)
    veil_cell = EVERYWHERE
    if recipe.illumination == "guided":
        coarse = minimum(bright, patch)  # back inside each lamp's outline, or a dark ring shows
        guided = refine(image, guide, coarse, recipe, cell)
    else:
        weight = (bright - brightest) / np.maximum(bright, 1e-6)
        coarse = bright * (1 - weight) + brightest * weight
        guided = fixed(coarse)
    if recipe.illumination == "fusion-refined":
        light = np.maximum(coarse, recipe.t_min)
        veil, veil_cell = -_sharpening(image / light) / np.maximum(1 / light - 1, _LEAST_GAIN), cell
    lap("refinement")

    correction = Correction(
        np.zeros(3, np.float32),
        guided,
        cell,
        np.ones(veil.shape[1:], np.float32),
        veil,
        veil_cell,
        recipe.t_min,
        highlight_line=(0.0, 1.0),  # L is at least the brightest channel, so no hue shifts
        guard_each_colour=True,
    )
    return PublishedEstimate(correction, guide, Stages(bright, coarse, np.empty(0, np.intp)))


def _sharpening(image: Floats) -> Floats:
    """Return `(1 + σ)·D` where a channel exceeds its local mean by `D`."""
    mean = box_mean(image, _SHARPENING_RADIUS)
    deviation = np.sqrt(np.maximum(box_mean(image * image, _SHARPENING_RADIUS) - mean * mean, 0))
    added: Floats = (1 + deviation) * np.maximum(image - mean, 0)
    return added
