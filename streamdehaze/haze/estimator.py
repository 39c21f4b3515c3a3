"""From a stream's pictures to their corrections, by any method."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from streamdehaze.haze import auto
from streamdehaze.haze.airlight import AIRLIGHT_STEP, Airlight, robust_airlight
from streamdehaze.haze.classic import estimate_classic
from streamdehaze.haze.estimate import Estimate, Lap, untimed
from streamdehaze.haze.hdr import as_sdr
from streamdehaze.haze.lowlight import estimate_lowlight
from streamdehaze.haze.masking import mask
from streamdehaze.haze.reading import read_haze
from streamdehaze.haze.scene import Scene, Thumbnail, thumbnail_cell
from streamdehaze.haze.steady import Steadier
from streamdehaze.haze.tone import MOST_LIFT, tone_curves
from streamdehaze.kernels.shrink import shrink
from streamdehaze.picture import Array, Box, Floats, Picture
from streamdehaze.recipes import Recipe, matting_scale
from streamdehaze.settings import Strength

# A step beyond these has to last before it is believed.
_READING_STEP, _TONE_STEP = 0.03, 0.04

_TONE_SAMPLES = 200  # each way


class Estimator:
    """Remembers one stream's earlier frames."""

    def __init__(self, recipe: Recipe | None, lap: Lap = untimed) -> None:
        self._recipe = recipe
        self._lap = lap
        self._steadier = Steadier()
        self.haze = 0.0
        self.airlight: Floats | None = None
        self._scene_shape: tuple[int, ...] | None = None

    def clear_transmission(self) -> Floats | None:
        """Return the transmission of a frame that was left as it is; None before any frame."""
        return None if self._scene_shape is None else np.ones(self._scene_shape, np.float32)

    def estimate(
        self,
        picture: Picture,
        ignored: Sequence[Box],
        seconds: float,
        strength: Strength,
        bands: int,
    ) -> Estimate | None:
        """Estimate a frame that comes `seconds` after the last. None means: leave it as it is."""
        cell = thumbnail_cell(picture.width, picture.height)
        thumbnail = self._thumbnail(picture, cell, ignored, bands, bars=True)
        scene = Scene.of(thumbnail)
        self._scene_shape = scene.luma.shape
        self._steadier.advance(scene.colour, seconds)
        self._lap("thumbnail")
        survey = partial(_survey, scene, thumbnail, picture)
        haze, found = self._steadier.occasionally("survey", survey)
        self.haze = float(self._steadier.follow("haze", haze, _READING_STEP))
        self.airlight = airlight = self._steadier.follow("airlight", found.colour, AIRLIGHT_STEP)
        self._lap("haze reading")

        if strength == "auto":
            strength = 1.0 if self._recipe else auto.strength_for(self.haze)
        if strength == 0:
            return None
        if self._recipe is None:
            return self._auto(scene, airlight, found.sources, strength)
        recipe = self._recipe
        if (scale := _scale(recipe, picture)) != cell or thumbnail.valid is not None:
            thumbnail = self._thumbnail(picture, scale, ignored, bands, bars=False)
        self._lap("working copy")
        return self._published(thumbnail, recipe, strength)

    def _thumbnail(
        self, picture: Picture, cell: int, ignored: Sequence[Box], bands: int, *, bars: bool
    ) -> Thumbnail:
        image = shrink(picture, cell, bands)
        return Thumbnail(image, mask(image, cell, ignored, bars=bars), cell, picture.coding.luma)

    def _auto(self, scene: Scene, airlight: Floats, sources: Array, strength: float) -> Estimate:
        dark, coarse = auto.coarse_transmission(scene, airlight, strength)
        self._lap("transmission")
        correction = auto.correction_for(scene, airlight, strength, coarse)
        # Steadied in proportion to the strength, so that a new strength takes effect at once.
        lift = strength * self._steadier.follow("lift", correction.lift / strength, _TONE_STEP)
        self._lap("refinement")
        correction = replace(correction, lift=min(lift, MOST_LIFT))
        return Estimate(correction, scene.luma, dark, coarse, sources)

    def _published(self, thumbnail: Thumbnail, recipe: Recipe, strength: float) -> Estimate:
        if recipe.method == "lowlight":
            estimate = estimate_lowlight(thumbnail, recipe, self._lap)
        else:
            estimate = estimate_classic(thumbnail, recipe, self._steadier, self._lap)
        correction = estimate.correction
        self.airlight = correction.airlight
        if recipe.tone != "none":
            colours = _result_sample(thumbnail, estimate)
            curves = tone_curves(recipe.tone, colours, thumbnail.luma_weights)
            curves = self._steadier.follow("curves", curves, _TONE_STEP)
            correction = replace(correction, curves=curves)
            self._lap("tone")
        return replace(estimate, correction=correction.weakened(strength))


def _survey(scene: Scene, thumbnail: Thumbnail, picture: Picture) -> tuple[float, Airlight]:
    """Return the haze reading and the default method's airlight, from this frame alone."""
    scene = scene.without_white_things()
    found, transfer = robust_airlight(scene), picture.coding.transfer
    if transfer == "sdr":
        haze, headroom = read_haze(scene, found.colour)
    else:
        shown = Scene.of(thumbnail._replace(image=as_sdr(thumbnail.image, transfer)))
        shown = shown.without_white_things()
        haze, headroom = read_haze(shown, robust_airlight(shown).colour)
    return haze, found._replace(colour=auto.raised(found.colour, headroom))


def _scale(recipe: Recipe, picture: Picture) -> int:
    if recipe.refine == "matting":
        return max(recipe.scale or 1, matting_scale(picture.width, picture.height))
    if recipe.method == "lowlight" and recipe.illumination == "guided":
        return recipe.scale or thumbnail_cell(picture.width, picture.height)
    return recipe.scale or 1


def _result_sample(thumbnail: Thumbnail, estimate: Estimate) -> Floats:
    """Return the corrected colours, as (3, n), of an even sample of the valid pixels."""
    step = max(thumbnail.image.shape[1:]) // _TONE_SAMPLES + 1
    correction, grid = estimate.correction, np.s_[..., ::step, ::step]
    a, b = correction.guided[grid]
    t = np.clip(a * estimate.guide[grid] + b, correction.t_min, 1)
    image = thumbnail.image[grid]
    colours: Floats = np.clip(image + (image - correction.veil[grid]) * (1 / t - 1), 0, 1)
    if thumbnail.valid is not None and thumbnail.valid[grid].any():
        return colours[:, thumbnail.valid[grid]]
    return colours.reshape(3, -1)
