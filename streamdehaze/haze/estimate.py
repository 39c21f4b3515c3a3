"""What a method found in a frame: how to correct it, and the stages that led to that."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamdehaze.correction import ALL_MAPS, Correction, Curves
from streamdehaze.haze.denoising.denoiser import Cleaning
from streamdehaze.haze.methods.auto.conditions import Conditions
from streamdehaze.haze.methods.auto.fitting import STAGE_MAPS, fit_curves
from streamdehaze.haze.methods.auto.relight import LAST_FRAME_MAPS, darkest_share
from streamdehaze.haze.scene import Scene
from streamdehaze.kernels.curves.frame_pass import CurvePass
from streamdehaze.kernels.grid.maps import new_maps
from streamdehaze.picture import Array, Box, Floats, Picture

Lap = Callable[[str], None]  # told the name of each stage as it ends


def untimed(_stage: str) -> None:
    """The `Lap` of a caller that does not care."""


class Stages(NamedTuple):
    """The maps all cover the frame, each at the size that its stage works at."""

    prior: Floats  # the dark channel, or for low light the bright one
    coarse: Floats  # the transmission, or the illumination, before refinement
    sources: Array  # where the airlight came from: flat indices into `prior`


@dataclass(frozen=True)
class PublishedEstimate:
    """A published method's estimate of one frame."""

    correction: Correction
    guide: Floats  # the luma that `correction.guided` was fitted to
    kept_stages: Stages

    def apply(self, source: Picture, target: Picture, bands: int) -> None:
        """Write the corrected `source` to `target`."""
        from streamdehaze.kernels.exact.frame_pass import apply

        apply(self.correction, source, target, bands)

    def transmission(self) -> Floats:
        """Return the refined transmission."""
        a, b = self.correction.guided
        refined: Floats = np.clip(a * self.guide + b, self.correction.t_min, 1)
        return refined

    def stages(self) -> Stages:
        """Return what led to the transmission."""
        return self.kept_stages


class AutoEstimate:
    """The default method's estimate of a scene's latest frame. It has the same three methods."""

    def __init__(self, scene: Scene, picture: Picture, bands: int) -> None:
        self._scene = scene
        self._pass = CurvePass(picture, scene.cell, bands)
        self._stages = new_maps(STAGE_MAPS, scene.rows, scene.columns)
        self._last_frame = new_maps(LAST_FRAME_MAPS, scene.rows, scene.columns)
        self._lifts = np.zeros(2, np.float32)
        self._no_cleaning = Cleaning(0.0, new_maps(1, scene.rows, scene.columns))
        maps = new_maps(ALL_MAPS, scene.rows, scene.columns)
        self.curves = Curves(maps, scene.columns, scene.cell, 0.0)

    def renew(
        self, conditions: Conditions, gauge: Floats, box: Box, cleaning: Cleaning | None
    ) -> list[float]:
        """Fit the curves to the scene's thumbnail, with the gauge laid over a box of its cells.

        Return the two lifts of `relight.chosen_lift`.
        """
        scene, maps = self._scene, self.curves.maps
        noise, removed = cleaning or self._no_cleaning
        thumbnail = scene.quarters, removed, scene.columns, scene.luma_weights
        results = self._stages, maps, self._last_frame, self._lifts
        fit_curves(*thumbnail, tuple(conditions), gauge, box, scene.scratch, *results)
        self.curves = Curves(maps, scene.columns, scene.cell, darkest_share(conditions), noise)
        lifts: list[float] = self._lifts.tolist()
        return lifts

    def apply(self, source: Picture, target: Picture, _bands: int) -> None:
        """Write the corrected `source` to `target`."""
        self._pass.apply(self.curves, source, target)

    def transmission(self) -> Floats:
        """Return the refined transmission."""
        return self._stages[2, :, : self._scene.columns].copy()

    def stages(self) -> Stages:
        """Return what led to the transmission."""
        dark, coarse = self._stages[:2, :, : self._scene.columns].copy()
        weights = self._scene.sources[0, :, : self._scene.columns]
        return Stages(dark, coarse, np.flatnonzero(weights > weights.max() / 2))


Estimate = PublishedEstimate | AutoEstimate


def correct(
    estimate: Estimate, source: Picture, target: Picture, ignored: Sequence[Box], bands: int
) -> None:
    """Write the corrected `source` to `target`, with the ignored regions as they were."""
    estimate.apply(source, target, bands)
    for box in ignored:
        target.paste(source, *box)
