"""The dark channel method as published, and its wavelet form (Singh, 2016)."""

import numpy as np

from streamdehaze.correction import EVERYWHERE, Correction
from streamdehaze.haze.estimate import Lap, PublishedEstimate, Stages
from streamdehaze.haze.methods.airlight import (
    NEAR_AIRLIGHT,
    Airlight,
    classic_airlight,
    local_airlight,
    per_channel,
)
from streamdehaze.haze.methods.dark_channel import dark_channel, sky_gain
from streamdehaze.haze.methods.refinement import patch_at, refine
from streamdehaze.haze.methods.wavelet import lift, unlift
from streamdehaze.haze.methods.working_copy import WorkingCopy
from streamdehaze.haze.steadiness import AIRLIGHT_STEP, Steadier
from streamdehaze.kernels.exact.extremes import maximum
from streamdehaze.kernels.exact.weighted_sum import weighted_sum
from streamdehaze.kernels.memory import empty
from streamdehaze.options.methods import Recipe
from streamdehaze.picture import Floats

_AIRLIGHT_SECONDS = 0.18  # between searches for the airlight in a still scene


def estimate_classic(
    copy: WorkingCopy, recipe: Recipe, steadier: Steadier, lap: Lap
) -> PublishedEstimate:
    """Estimate the haze."""
    image, valid, cell = copy.image, copy.valid, copy.cell
    details = None
    if recipe.method == "wavelet":
        image, details = lift(image)
        valid, cell = None if valid is None else valid[::2, ::2], 2 * cell
        lap("lifting")
    patch = patch_at(recipe, cell)

    def find_airlight() -> Airlight:
        if not isinstance(recipe.airlight, str):
            return Airlight(np.array(recipe.airlight, np.float32), np.empty(0, np.intp))
        rule = "brightest" if recipe.airlight == "local" else recipe.airlight
        return classic_airlight(image, dark_channel(image, patch), valid, rule)

    found = steadier.occasionally("classic airlight", find_airlight, _AIRLIGHT_SECONDS)
    airlight = steadier.follow("classic airlight", found.colour, AIRLIGHT_STEP)
    lap("airlight")

    dark = dark_channel(image, patch, airlight)
    veil, veil_cell = per_channel(airlight), EVERYWHERE
    if recipe.airlight == "local":
        # Undo the patch's spread, or the airlight would dip in a rim around near things.
        veil, veil_cell = local_airlight(airlight, maximum(dark, patch)), cell
        dark = dark_channel(image / veil.max(axis=0), patch)
    coarse = np.multiply(dark, -recipe.omega, out=empty(dark.shape))
    coarse += 1
    lap("transmission")

    guide = weighted_sum(copy.luma_weights, image)
    guided = refine(image, guide, coarse, recipe, cell)
    if recipe.sky_tolerance:
        guided = _spare_sky(guided, guide, sky_gain(image, veil, recipe.sky_tolerance), recipe)
    if details is not None:
        # Recovering the approximation and inverting the lifting leaves the details without gain.
        # With the details in the veil, the shared equation comes to the same.
        veil, veil_cell = unlift(np.broadcast_to(veil, image.shape), details), copy.cell
        rows, columns = copy.image.shape[1:]
        guided = guided.repeat(2, axis=1).repeat(2, axis=2)[:, :rows, :columns].copy()
        guide, cell = weighted_sum(copy.luma_weights, copy.image), copy.cell
    lap("refinement")

    keep = np.ones(veil.shape[1:], np.float32)
    bound = 1, 1 / NEAR_AIRLIGHT if recipe.airlight == "local" else 1
    correction = Correction(airlight, guided, cell, keep, veil, veil_cell, recipe.t_min, bound)
    return PublishedEstimate(correction, guide, Stages(dark, coarse, found.sources))


def _spare_sky(guided: Floats, guide: Floats, gain: Floats, recipe: Recipe) -> Floats:
    a, b = guided
    t = a * guide + b
    spared = np.minimum(gain * np.maximum(t, recipe.t_min), 1)
    a = np.where(gain > 1, 0, a)
    return np.stack([a, np.where(gain > 1, spared, b)])
