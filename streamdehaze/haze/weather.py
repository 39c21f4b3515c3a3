"""A stream's weather: its surveys, steadied over time and turned into a verdict."""

import math
from typing import NamedTuple

from streamdehaze.haze.reading import Reading
from streamdehaze.haze.scene import Survey
from streamdehaze.haze.steadiness import AIRLIGHT_STEP, Steadier
from streamdehaze.options.parsers import Colour
from streamdehaze.picture import Floats

_DOUBTFUL, _SURE = 0.57, 0.69  # confidences between which dehazing fades in
_SLACK = 0.1  # by which the confidence must fall from its peak before dehazing does
_READING_STEP, _NOISE_STEP = 0.04, 0.002  # a sudden change beyond these has to last
_GAUGE_STEP = 0.06  # the same, at any one place
_READING_PACE = 0.25  # weather changes less than the view does, in a pan or in passing headlights
_SOME_GLOW, _ALL_GLOW = 0.3, 0.8  # the model's verdicts between which lamps become the airlight
_DIM_SKY, _BRIGHT_SKY = 0.65, 0.85  # airlights between which that verdict stops being believed

# The density and the gauge are fitted to made-up haze, which lies on all things alike. Real weather
# leaves near things clear and hides far ones, so they underrate it, and the dark channel is right.
_REAL_WEATHER = 0.05, 0.2  # the model's verdicts between which that is allowed for
_REAL_DOUBT = 0.25  # of the gauge, which would only thicken the veil in real weather's blocky skies
_WEATHER_BOOST, _WEATHER_STRENGTH = 1.6, 0.75  # times the density, and at most
# Unsure of a dense veil, the gauge leans to the middle. Too much is safe, as the prior bounds it.
_DENSE, _DENSE_BOOST = (0.5, 0.75), 0.2


class Weather(NamedTuple):
    """Each runs from 0 to 1."""

    haze: float  # exactly 0 in clear air
    gauge: Floats
    gauge_share: float  # of its veil that is believed; a little over 1 in dense haze
    least_strength: float  # that real weather gets, whatever the density and the gauge
    airlight: Colour
    glow: float
    cast: float
    noise: float


def steadied_weather(
    survey: Survey, reading: Reading, gauge: Floats, steadier: Steadier, steady_gauge: Floats
) -> Weather:
    """Take the latest survey and reading into account. Call it once a frame.

    The result's gauge may lie in `steady_gauge`.
    """
    follow = steadier.follow
    confidence = follow("confidence", reading.confidence, _READING_STEP, _READING_PACE)
    density = follow("density", reading.density, _READING_STEP, _READING_PACE)
    headroom = follow("headroom", reading.headroom, _READING_STEP, _READING_PACE)
    glow = follow("glow", reading.glow, _READING_STEP, _READING_PACE)
    cast = follow("cast", reading.cast, _READING_STEP, _READING_PACE)
    realness = follow("realness", reading.realness, _READING_STEP, _READING_PACE)
    presence = ramp(steadier.with_slack("confidence", confidence, _SLACK), _DOUBTFUL, _SURE)
    red = follow("red", survey.airlight[0], AIRLIGHT_STEP)
    green = follow("green", survey.airlight[1], AIRLIGHT_STEP)
    blue = follow("blue", survey.airlight[2], AIRLIGHT_STEP)
    # With no sky in view, the brightest haze falls short of the airlight.
    raised = 1 + headroom * (1 / max(red, green, blue) - 1)
    realness = ramp(realness, *_REAL_WEATHER)
    return Weather(
        presence * density,
        follow("gauge", gauge, _GAUGE_STEP, _READING_PACE, steady_gauge),
        presence * (1 - realness * _REAL_DOUBT) * (1 + _DENSE_BOOST * ramp(density, *_DENSE)),
        presence * realness * min(_WEATHER_BOOST * density, _WEATHER_STRENGTH),
        (red * raised, green * raised, blue * raised),
        ramp(glow, _SOME_GLOW, _ALL_GLOW) * (1 - ramp(green, _DIM_SKY, _BRIGHT_SKY)),
        cast,
        follow("noise", survey.noise, _NOISE_STEP),
    )


def odds_of(confidence: float) -> float:
    """Return the logarithm of the odds, the scale on which evidence adds up."""
    return math.log((confidence + 1e-4) / (1 - confidence + 1e-4))


def confidence_of(odds: float) -> float:
    """The inverse of `odds_of`."""
    return 0.5 + 0.5 * math.tanh(odds / 2)


def ramp(value: float, low: float, high: float) -> float:
    """Go from 0 at `low` to 1 at `high`."""
    share = (value - low) / (high - low)
    return 0.0 if share < 0.0 else 1.0 if share > 1.0 else share  # `min` and `max` are slower
