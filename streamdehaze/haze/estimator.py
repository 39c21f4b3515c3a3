"""From a stream's pictures to their estimates, by any method."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from streamdehaze.haze.denoising.denoiser import Cleaning, Denoiser
from streamdehaze.haze.estimate import AutoEstimate, Estimate, Lap, untimed
from streamdehaze.haze.memory.sight import sight_of
from streamdehaze.haze.memory.view_memory import ViewMemory
from streamdehaze.haze.methods.auto.conditions import UNKNOWN_LIFT, Conditions
from streamdehaze.haze.methods.auto.fitting import thickest_veil
from streamdehaze.haze.reading import GAUGE_SIDE, Reading
from streamdehaze.haze.scene import Scene, Survey
from streamdehaze.haze.steadiness import Steadier
from streamdehaze.haze.weather import Weather, steadied_weather
from streamdehaze.options.filter import Strength
from streamdehaze.options.methods import Recipe
from streamdehaze.options.parsers import Colour
from streamdehaze.picture import Box, Floats, Picture

_LIFT_STEP = 0.02  # a sudden change beyond this, as by a van, has to last before it is believed
_WEATHERS_DETAIL = 0.7  # see `Conditions.extra_detail`; real fog is where faint things matter
_STRENGTH_NUDGE = 0.05  # a strength set no further than this from the old one keeps its lift
_LAMPLIT = 0.4  # the model's verdict on glow, from which the memory takes it for night
_SURVEY_SECONDS = 0.6  # between surveys of a still scene; a quarter of the time that they fade in
_READING_SECONDS = 1.4  # between runs of the costlier model, however fast the scene moves


class Estimator:
    """Remembers one stream's earlier frames."""

    def __init__(
        self,
        recipe: Recipe | None,
        relight: float = 1.0,
        lap: Lap = untimed,
        memory: ViewMemory | None = None,
        denoise: Strength = "auto",
    ) -> None:
        self.memory = memory or ViewMemory()
        self._recipe, self._relight, self._lap = recipe, relight, lap
        self._steadier = Steadier()
        self._gauge = np.zeros((GAUGE_SIDE, GAUGE_SIDE), np.float32)
        self._scene: Scene | None = None
        self._auto: AutoEstimate | None = None
        self._denoise = denoise
        self._denoiser: Denoiser | None = None
        self._latest: Estimate | None = None
        self._strength_of_lift: Strength = "auto"  # the setting when the lift's memory began
        self.haze = 0.0
        self.airlight: Colour | None = None

    def transmission(self) -> Floats | None:
        """Return the last frame's transmission; None before any frame."""
        if (latest := self._latest) is not None:
            return latest.transmission()
        scene = self._scene
        return None if scene is None else np.ones((scene.rows, scene.columns), np.float32)

    def estimate(
        self,
        picture: Picture,
        ignored: Sequence[Box],
        seconds: float,
        strength: Strength,
        bands: int,
    ) -> Estimate | None:
        """Estimate a frame that comes `seconds` after the last. None means: leave it as it is.

        The estimate holds until the next frame's.
        """
        scene = self._scene
        if scene is None or not scene.suits(picture, ignored, bands):
            self._scene = scene = Scene(picture, ignored, bands)
            self._auto = self._denoiser = None
        # While frames are left as they are, a glance tells whether that may go on.
        scene.look(picture) if isinstance(self._latest, AutoEstimate) else scene.glance(picture)
        self._steadier.advance(scene.glimpse, seconds)
        self.memory.advance(seconds)
        self._lap("thumbnail")
        survey = self._steadier.occasionally(
            "survey", lambda: scene.survey(picture), _SURVEY_SECONDS
        )
        judgement = self._steadier.occasionally(
            "reading",
            lambda: self._judge(scene, picture, survey),
            _READING_SECONDS,
            _READING_SECONDS,
        )
        weather = steadied_weather(survey, *judgement, self._steadier, self._gauge)
        self.haze, self.airlight = weather.haze, weather.airlight
        self._lap("haze reading")

        if strength == 0 or (strength == "auto" and self._recipe is None and weather.haze == 0):
            self._latest = self._denoiser = None
        elif self._recipe is None:
            self._auto = self._auto or AutoEstimate(scene, picture, bands)
            scene.complete(picture, survey.picture_box)
            cleaning = None
            if self._denoise and self._latest is self._auto:  # so that a still pays nothing
                self._denoiser = self._denoiser or Denoiser(scene, picture, ignored, self._denoise)
                applied = weather.haze if isinstance(strength, str) else strength
                cleaning = self._denoiser.weigh(picture, seconds, applied, self._auto.curves.maps)
            is_pq = picture.coding.transfer == "pq"
            self._renew(self._auto, weather, strength, scene.box_of(survey), cleaning, is_pq)
            self._latest = self._auto
            self._lap("curves")
        else:
            # Imported here, so that the default method starts without their many kernels.
            from streamdehaze.haze.methods.published import estimate_published
            from streamdehaze.haze.methods.working_copy import WorkingCopy

            copy = WorkingCopy.of(picture, self._recipe, ignored, bands)
            self._lap("working copy")
            share = 1.0 if strength == "auto" else strength
            found = estimate_published(copy, self._recipe, share, self._steadier, self._lap)
            red, green, blue = found.correction.airlight.tolist()
            self._latest, self.airlight = found, (red, green, blue)
        return self._latest

    def _judge(self, scene: Scene, picture: Picture, survey: Survey) -> tuple[Reading, Floats]:
        (quarters, airlight), box = scene.as_shown(picture, survey), scene.box_of(survey)
        scene.describe(quarters, airlight, box)
        reading, gauge = scene.model.read()
        if picture.coding.transfer == "pq":
            # The gauge is for a display's levels. In PQ's larger steps it would take off too much.
            reading, gauge = reading._replace(realness=1.0), gauge * 0
        look_at_frame = partial(sight_of, quarters, box, is_lamplit=reading.glow > _LAMPLIT)
        return self.memory.weigh(look_at_frame, reading), gauge

    def _renew(
        self,
        estimate: AutoEstimate,
        weather: Weather,
        strength: Strength,
        box: Box,
        cleaning: Cleaning | None,
        is_pq: bool,
    ) -> None:
        # A moving scene has too few still cells to carry the lift over to another setting.
        if not _are_alike(strength, self._strength_of_lift):
            self._steadier.forget("lift")
            self._strength_of_lift = strength
        if strength == "auto":
            least, gauge_share = weather.least_strength, weather.gauge_share
            strength = max(weather.haze, least)
            extra_detail = 0.0 if is_pq else _WEATHERS_DETAIL * least  # all PQ counts as real
        else:
            strength = least = float(strength)  # an integer would compile anew
            gauge_share = extra_detail = 0.0
        amounts = strength, gauge_share, thickest_veil(least, weather.glow), extra_detail
        given = weather.airlight, *amounts, weather.glow, weather.cast, weather.noise
        lift = self._steadier.held("lift", UNKNOWN_LIFT)
        conditions = Conditions(*given, self._relight, lift)
        wanted, move = estimate.renew(conditions, weather.gauge, box, cleaning)
        self._steadier.shift("lift", move)
        self._steadier.follow("lift", wanted, _LIFT_STEP)


def _are_alike(one: Strength, other: Strength) -> bool:
    if isinstance(one, str) or isinstance(other, str):
        return one == other
    return abs(one - other) <= _STRENGTH_NUDGE
