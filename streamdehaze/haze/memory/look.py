"""One view in one kind of light, as it looks at its clearest."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamdehaze.haze.memory.sight import COLUMNS, PLACE, ROWS, Light, Sight, contrast_of
from streamdehaze.haze.reading import Reading
from streamdehaze.haze.weather import odds_of, ramp
from streamdehaze.picture import Floats

HOUR, DAY = 3600.0, 86400.0

_BUMP = 3  # points by which the camera may have slipped each way: about 5% of the picture
_CLEAR_SLIP = 1.1  # times as well a slipped sight must match, or it was only the light
_FIXED_VIEW = 0.5, 0.7  # likenesses; a moving camera's views share only a horizon or a road
_OUTLINED_SHARE = 0.4  # of the places count in full, so that faint far edges weigh like near ones

# Changes in the logarithm of contrast.
_MOST_CHANGE = 1.0  # that one place counts for, so that a lorry is no weather
_NEARLY_AS_CLEAR = -0.1  # down to which a sight is learnt
_CLEARER = 0.1  # each such gain makes what was learnt before count e times less

# A sight stands for at most so many steps, or a minute of fog each morning would count as days.
_MOST_STEPS = 4
_LONGEST_SAMPLE = HOUR  # that one sight stands for in the mean
_SHORTEST_MEAN, _LONGEST_MEAN = HOUR / 4, 12 * HOUR  # of sights that the mean spans
_OUTDATED = 7 * DAY  # without once being as clear, it is the view or the lens that has changed

# A look is trusted soon if the model, too, finds it clear. Otherwise it must outlast any fog.
_MODEL_OBJECTS = -0.5, 0.6  # the model's odds, from none to all
_BRIEF_WATCH = HOUR / 4, 2 * HOUR
_LONG_WATCH = 3.5 * DAY, 4.5 * DAY
DENSE_HAZE = 0.55, 0.75  # densities at which that takes ever longer, and in the end for ever


class Match(NamedTuple):
    """How a sight compares with a look."""

    likeness: float  # the correlation of their outlines
    gain: float  # in the logarithm of contrast, where the look has outlines
    clarity: float  # the losses alone, so that crisp near things cannot hide lost far ones
    sight: Sight  # moved back, if the camera has slipped


@dataclass(eq=False)
class Look:
    """Means over the clearest sights. Times are in seconds, on the memory's clock."""

    light: Light
    outlines: Floats  # as in `Sight`; those of clouds and traffic average out
    contrast: Floats  # as from `contrast_of`
    odds: float  # the model's, that there is haze
    density: float  # the model's
    last_seen: float
    watched: float = 0.0  # for how long it has been in view
    unmatched: float = 0.0  # how much of that has passed since it was last as clear
    averaged: float = 0.0  # the time that the means stand for

    @classmethod
    def of(cls, sight: Sight, reading: Reading, now: float) -> "Look":
        """Begin with one sight."""
        verdict = odds_of(reading.confidence), reading.density
        return cls(sight.light, sight.outlines, contrast_of(sight.steps), *verdict, now)

    @property
    def trust(self) -> float:
        """From 0 to 1: how sure it is that this is clear air, and not just the thinnest fog yet."""
        with_the_model = ramp(self.watched, *_BRIEF_WATCH) * (1 - ramp(self.odds, *_MODEL_OBJECTS))
        against_it = ramp(self.watched * (1 - ramp(self.density, *DENSE_HAZE)), *_LONG_WATCH)
        return max(with_the_model, against_it)

    @property
    def is_outdated(self) -> bool:
        """Whether it is better to begin again."""
        return self.unmatched > _OUTDATED

    def match(self, sight: Sight) -> Match:
        """Compare a sight with this look."""
        sight = self._aligned(sight)
        strengths = np.square(self.outlines).sum(0)
        lengths = math.sqrt(strengths.sum() * np.square(sight.outlines).sum())
        weights = strengths.reshape(ROWS // PLACE, PLACE, COLUMNS // PLACE, PLACE).sum((1, 3))
        full = np.sort(weights, axis=None)[-round(_OUTLINED_SHARE * weights.size)]
        weights = np.minimum(weights, full) + 1e-9
        weights /= weights.sum()
        gains = (contrast_of(sight.steps) - self.contrast).clip(-_MOST_CHANGE, _MOST_CHANGE)
        return Match(
            float((sight.outlines * self.outlines).sum()) / (lengths + 1e-6),
            float((weights * gains).sum()),
            float((weights * np.minimum(gains, 0)).sum()),
            sight,
        )

    def learn(self, match: Match, reading: Reading, now: float, step: float) -> None:
        """Note that the view is still there, and take the sight in if it is among the clearest.

        `step` is the time since the last sight of any view.
        """
        gap, self.last_seen = min(now - self.last_seen, _MOST_STEPS * step, DAY), now
        self.watched += gap * ramp(match.likeness, *_FIXED_VIEW)
        self.unmatched += gap
        if match.gain < _NEARLY_AS_CLEAR:
            return
        sample, self.unmatched = min(gap, _LONGEST_SAMPLE), 0.0
        earlier = self.averaged * math.exp(-max(match.gain, 0) / _CLEARER)
        share = sample / (max(earlier, _SHORTEST_MEAN) + sample)
        self.averaged = min(self.averaged + sample, _LONGEST_MEAN)
        self.outlines = self.outlines + share * (match.sight.outlines - self.outlines)
        self.contrast = self.contrast + share * (contrast_of(match.sight.steps) - self.contrast)
        self.odds += share * (odds_of(reading.confidence) - self.odds)
        self.density += share * (reading.density - self.density)

    def _aligned(self, sight: Sight) -> Sight:
        inner = self.outlines[:, _BUMP:-_BUMP, _BUMP:-_BUMP]
        windows = sliding_window_view(sight.outlines, inner.shape)[0]
        fits = np.einsum("yxcij,cij->yx", windows, inner)
        if fits.max() <= _CLEAR_SLIP * fits[_BUMP, _BUMP]:
            return sight
        down, across = np.unravel_index(fits.argmax(), fits.shape)
        rows = (np.arange(ROWS) + down - _BUMP).clip(0, ROWS - 1)[:, None]
        columns = (np.arange(COLUMNS) + across - _BUMP).clip(0, COLUMNS - 1)
        return Sight(sight.light, sight.outlines[:, rows, columns], sight.steps[rows, columns])
