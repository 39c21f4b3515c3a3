"""All that a camera remembers of its views, and what that says about the frame at hand."""

import math
from collections.abc import Callable, Iterable

from streamdehaze.haze.memory.look import DAY, DENSE_HAZE, Look, Match
from streamdehaze.haze.memory.sight import Light, Sight
from streamdehaze.haze.reading import Reading
from streamdehaze.haze.weather import confidence_of, odds_of, ramp

MOST_LOOKS = 24  # six views in every kind of light

_LESSON_SECONDS = 30.0  # between the sights that are learnt
_FADING = 30 * DAY  # out of sight, after which a look has e times less claim to its room
_SURE_OF_HAZE = 0.9  # a confidence; dense haze that is this plain is neither doubted nor learnt
_BLANK = 0.02  # a sight with no larger step, as from a lost camera, shows no view
_LEARNT = 0.9  # the trust from which a view counts as known
_DAYLIGHT = {"sun", "overcast"}

_SAME_VIEW = 0.4  # the likeness from which a sight belongs to a look
_RECOGNISED = 0.45, 0.65  # likenesses between which a look comes to count as evidence
_UNCHANGED = 0.65, 0.8  # light haze fades outlines but keeps them, unlike snow or a low sun

# Clarities, each a ramp from none to all.
_AS_CLEAR = -0.33, -0.22
_EDGES_GONE = -0.22, -0.45
_DULL_LIGHT = 0.2  # of clarity, by which one kind of daylight may fall short of the other

_CLEAR_ODDS = -3.0  # what the model ought to have said of a view at its clearest
_DENSER = 0.15, 0.3  # by this much above its density at the clearest, the model sees new haze
_LOST_EDGES_ODDS = 2.0  # too little to overturn a model that is sure, since snow hides edges too


class ViewMemory:
    """Has a clock of its own, which only runs forwards, so frames' times may start anywhere."""

    def __init__(self, looks: Iterable[Look] = (), clock: float = 0.0) -> None:
        self.looks, self.clock = list(looks), clock
        # In what it knows of the view and the light that it last looked at.
        self.trust = max((look.trust for look in self.looks), default=0.0)
        self._last_lesson: float | None = None

    @property
    def is_learning(self) -> bool:
        """Whether it does not yet trust what it knows of the present view in the present light."""
        return self.trust < _LEARNT

    def advance(self, seconds: float) -> None:
        """Let time pass: a day at most, so that a clock that jumps cannot make fog look lasting."""
        self.clock += min(seconds, DAY)

    def weigh(self, look_at_frame: Callable[[], Sight], reading: Reading) -> Reading:
        """Return the model's reading of a frame as the past corrects it, and learn from it."""
        step = 0.0 if self._last_lesson is None else self.clock - self._last_lesson
        if is_lesson := self._last_lesson is None or step >= _LESSON_SECONDS:
            self._last_lesson = self.clock
        is_plain_fog = reading.confidence > _SURE_OF_HAZE and reading.density >= DENSE_HAZE[1]
        if is_plain_fog or not (is_lesson or any(look.trust for look in self.looks)):
            return reading
        sight = look_at_frame()
        if sight.steps.max() < _BLANK:
            return reading
        alike = (look for look in self.looks if _are_comparable(look.light, sight.light))
        matches = [(look, look.match(sight)) for look in alike]
        matches = [(look, match) for look, match in matches if match.likeness >= _SAME_VIEW]
        evidence = self._evidence(matches, sight.light, reading)
        if is_lesson:
            in_this_light = [pair for pair in matches if pair[0].light == sight.light]
            self._learn(in_this_light, sight, reading, step)
        if not evidence:
            return reading
        return reading._replace(confidence=confidence_of(odds_of(reading.confidence) + evidence))

    def _evidence(self, matches: list[tuple[Look, Match]], light: Light, reading: Reading) -> float:
        """Return what to add to the model's odds."""

        def weight_of(look: Look, match: Match) -> float:
            return look.trust * ramp(match.likeness, *_RECOGNISED)

        witnesses = [pair for pair in matches if weight_of(*pair) > 0]
        self.trust = max((look.trust for look, _ in matches), default=0.0)
        if not witnesses:
            return 0.0
        look, match = max(witnesses, key=lambda pair: (weight_of(*pair), pair[0].light == light))
        # Within a kind of light, the clearest look decides. Either kind of daylight may vouch for
        # a frame, but only so far, or one that comes only with fog would excuse that fog.
        clarities = [
            min(found.clarity for other, found in witnesses if other.light == kind)
            for kind in {other.light for other, _ in witnesses}
        ]
        clarity = min(max(clarities), min(clarities) + _DULL_LIGHT)
        is_as_clear = ramp(clarity, *_AS_CLEAR) * (
            1 - ramp(reading.density - look.density, *_DENSER)
        )
        has_lost_edges = ramp(clarity, *_EDGES_GONE) * ramp(match.likeness, *_UNCHANGED)
        has_lost_edges *= look.light == light
        odds = has_lost_edges * _LOST_EDGES_ODDS - is_as_clear * max(look.odds - _CLEAR_ODDS, 0)
        return weight_of(look, match) * odds

    def _learn(
        self, matches: list[tuple[Look, Match]], sight: Sight, reading: Reading, step: float
    ) -> None:
        if matches:
            look, match = max(matches, key=lambda pair: pair[1].likeness)
            look.learn(match, reading, self.clock, step)
            if not look.is_outdated:
                return
            self.looks.remove(look)
        elif len(self.looks) >= MOST_LOOKS:
            self.looks.remove(min(self.looks, key=self._claim_of))
        self.looks.append(Look.of(sight, reading, self.clock))

    def _claim_of(self, look: Look) -> float:
        return min(look.watched, _FADING) * math.exp((look.last_seen - self.clock) / _FADING)


def _are_comparable(one: Light, other: Light) -> bool:
    return one == other or {one, other} == _DAYLIGHT
