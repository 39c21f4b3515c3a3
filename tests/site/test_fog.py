"""The rule of the fog sensor."""

import itertools

from hypothesis import given
from hypothesis import strategies as st

from streamdehaze.site.fog import CLEAR, CLEARING, FOGGY, ONSET, FogVerdict

READINGS = st.none() | st.sampled_from([0, CLEAR, FOGGY, 1]) | st.floats(0, 1)
SPELLS = st.lists(st.tuples(READINGS, st.integers(1, 400)), max_size=20)


def verdicts(spells, verdict=FogVerdict()):  # noqa: B008
    """The verdict after each second of some spells, each a reading and how long it lasts."""
    return [
        (verdict := verdict.after(haze, 1)).is_foggy
        for haze, seconds in spells
        for _ in range(int(seconds))
    ]


@given(SPELLS)
def test_no_weather_makes_it_chatter(spells):
    runs = [(is_foggy, len(list(run))) for is_foggy, run in itertools.groupby(verdicts(spells))]
    assert all(is_foggy is not None for is_foggy, _ in runs[1:])
    for is_foggy, seconds in runs[:-1]:
        assert is_foggy is None or seconds >= (CLEARING if is_foggy else ONSET)


@given(SPELLS, st.floats(FOGGY, 1), st.floats(0, CLEAR))
def test_lasting_weather_is_believed_whatever_came_before(spells, foggy, clear):
    assert verdicts([*spells, (foggy, ONSET)])[-1] is True
    assert verdicts([*spells, (clear, CLEARING)])[-1] is False


@given(SPELLS)
def test_it_turns_on_only_by_fog_and_off_only_by_clear_air(spells):
    no_fog = [(haze, seconds) for haze, seconds in spells if haze is None or haze < FOGGY]
    never_clear = [(haze, seconds) for haze, seconds in spells if haze is None or haze > CLEAR]
    assert not any(verdicts(no_fog, FogVerdict(False)))
    assert all(verdicts(never_clear, FogVerdict(True)))


def test_the_first_reading_decides():
    assert verdicts([(None, 2), (0.6, 1)]) == [None, None, True]
    assert verdicts([(0.2, 1)]) == [False]


def test_fog_is_found_through_dips_and_drop_outs_but_passing_lights_are_not_fog():
    assert verdicts([(0, 1), *[(0.6, 20), (0, 3), (None, 30)] * 4])[-1]
    assert not any(verdicts([(0, 30), (0.6, 20)] * 100))


def test_one_reading_after_a_long_sleep_overturns_nothing():
    assert FogVerdict(True).after(0, 86400).is_foggy
