"""A stream's weather: its surveys, steadied over time and turned into a verdict."""

from typing import NamedTuple

from streamdehaze.haze.scene import Survey
from streamdehaze.haze.steadiness import AIRLIGHT_STEP, Steadier
from streamdehaze.options.parsers import Colour

_DOUBTFUL, _SURE = 0.5, 0.74  # confidences between which dehazing fades in
_SLACK = 0.1  # by which the confidence must fall from its peak before dehazing does
_READING_STEP, _NOISE_STEP = 0.04, 0.002  # a sudden change beyond these has to last
_READING_PACE = 0.25  # weather changes less than the view does, in a pan or in passing headlights
_SOME_GLOW, _ALL_GLOW = 0.3, 0.8  # the model's verdicts between which lamps become the airlight
_DIM_SKY, _BRIGHT_SKY = 0.65, 0.85  # airlights between which that verdict stops being believed


class Weather(NamedTuple):
    """Each runs from 0 to 1."""

    haze: float  # exactly 0 in clear air
    airlight: Colour
    glow: float
    cast: float
    noise: float


def steadied_weather(survey: Survey, steadier: Steadier) -> Weather:
    """Take the latest survey into account. Call it once a frame."""
    confidence, density, headroom, glow, cast = (
        steadier.follow(name, value, _READING_STEP, _READING_PACE)
        for name, value in zip(survey.reading._fields, survey.reading, strict=True)
    )
    # The model's density counts clear air as 0, so this is the density given that there is haze.
    density = min(density / max(confidence, _DOUBTFUL), 1)
    confidence = steadier.with_slack("confidence", confidence, _SLACK)
    red, green, blue = (
        steadier.follow(name, value, AIRLIGHT_STEP)
        for name, value in zip(("red", "green", "blue"), survey.airlight, strict=True)
    )
    # With no sky in view, the brightest haze falls short of the airlight.
    raised = 1 + headroom * (1 / max(red, green, blue) - 1)
    return Weather(
        density * _ramp(confidence, _DOUBTFUL, _SURE),
        (red * raised, green * raised, blue * raised),
        _ramp(glow, _SOME_GLOW, _ALL_GLOW) * (1 - _ramp(green, _DIM_SKY, _BRIGHT_SKY)),
        cast,
        steadier.follow("noise", survey.noise, _NOISE_STEP),
    )


def _ramp(value: float, low: float, high: float) -> float:
    return min(max((value - low) / (high - low), 0.0), 1.0)
