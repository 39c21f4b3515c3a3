"""From a stream's pictures to their estimates, by any method."""

from collections.abc import Sequence

import numpy as np

from streamdehaze.haze.estimate import AutoEstimate, Estimate, Lap, untimed
from streamdehaze.haze.methods.auto.conditions import UNKNOWN_LIFT, Conditions
from streamdehaze.haze.methods.published import estimate_published
from streamdehaze.haze.methods.working_copy import WorkingCopy
from streamdehaze.haze.scene import Scene
from streamdehaze.haze.steadiness import Steadier
from streamdehaze.haze.weather import Weather, steadied_weather
from streamdehaze.options.filter import Strength
from streamdehaze.options.methods import Recipe
from streamdehaze.options.parsers import Colour
from streamdehaze.picture import Box, Floats, Picture

_LIFT_STEP = 0.15  # a sudden change beyond this has to last before it is believed
_STRENGTH_NUDGE = 0.05  # a strength set no further than this from the old one keeps its lift
_SURVEY_SECONDS = 0.6  # between surveys of a still scene; a quarter of the time that they fade in


class Estimator:
    """Remembers one stream's earlier frames."""

    def __init__(self, recipe: Recipe | None, relight: float = 1.0, lap: Lap = untimed) -> None:
        self._recipe, self._relight, self._lap = recipe, relight, lap
        self._steadier = Steadier()
        self._scene: Scene | None = None
        self._auto: AutoEstimate | None = None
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
            self._auto = None
        # While frames are left as they are, a glance tells whether that may go on.
        scene.look(picture) if isinstance(self._latest, AutoEstimate) else scene.glance(picture)
        self._steadier.advance(scene.glimpse, seconds)
        self._lap("thumbnail")
        survey = self._steadier.occasionally(
            "survey", lambda: scene.survey(picture), _SURVEY_SECONDS
        )
        weather = steadied_weather(survey, self._steadier)
        self.haze, self.airlight = weather.haze, weather.airlight
        self._lap("haze reading")

        # The lift that suited one strength would leave another too bright or too dark for seconds.
        if not _are_alike(strength, self._strength_of_lift):
            self._steadier.forget("lift")
            self._strength_of_lift = strength
        if strength == "auto":
            strength = 1.0 if self._recipe else weather.haze
        if strength == 0:
            self._latest = None
        elif self._recipe is None:
            self._auto = self._auto or AutoEstimate(scene, picture, bands)
            scene.complete(picture, survey.picture_box)
            self._renew(self._auto, weather, float(strength))  # or an integer would compile anew
            self._latest = self._auto
            self._lap("curves")
        else:
            copy = WorkingCopy.of(picture, self._recipe, ignored, bands)
            self._lap("working copy")
            found = estimate_published(copy, self._recipe, strength, self._steadier, self._lap)
            red, green, blue = found.correction.airlight.tolist()
            self._latest, self.airlight = found, (red, green, blue)
        return self._latest

    def _renew(self, estimate: AutoEstimate, weather: Weather, strength: float) -> None:
        # The lift is steadied in proportion to the strength, so it keeps pace as that drifts.
        lift = strength * self._steadier.held("lift", UNKNOWN_LIFT)
        given = weather.airlight, strength, weather.glow, weather.cast, weather.noise
        wanted = estimate.renew(Conditions(*given, self._relight, lift))
        self._steadier.follow("lift", wanted / strength, _LIFT_STEP)


def _are_alike(one: Strength, other: Strength) -> bool:
    if isinstance(one, str) or isinstance(other, str):
        return one == other
    return abs(one - other) <= _STRENGTH_NUDGE
