"""The last day's haze."""

import pickle

from hypothesis import given
from hypothesis import strategies as st

from streamdehaze.site.history import POINTS, STEP, HazeHistory


@given(st.lists(st.tuples(st.integers(0, 40 * STEP), st.none() | st.floats(0, 1)), min_size=1))
def test_each_point_is_the_mean_of_its_step_or_a_gap(readings):
    history, now, steps = HazeHistory(), 0, {}
    for pause, haze in readings:
        now += pause
        history.add({"gate": haze}, now)
        if haze is not None:
            steps.setdefault(now // STEP, []).append(haze)
    day = history.last_day(now)["gate"]
    assert len(day) == POINTS
    for age, point in enumerate(reversed(day)):
        seen = steps.get(now // STEP - age)
        assert abs(point - sum(seen) / len(seen)) < 0.0051 if seen else point is None


def test_a_camera_is_known_by_its_name_until_it_is_removed():
    history = HazeHistory()
    history.add({"gate": 0.5, "yard": 0.5}, 0)
    history.add({"gate": None, "roof": 0.25}, STEP)
    history.add({"gate": 0, "yard": 1, "roof": 0.75}, 2 * STEP)
    assert {name: day[-3:] for name, day in history.last_day(2 * STEP).items()} == {
        "gate": [0.5, None, 0],
        "yard": [None, None, 1],
        "roof": [None, 0.25, 0.75],
    }


def test_a_month_takes_no_more_memory_than_two_days():
    history, sizes = HazeHistory(), []
    for step in range(30 * POINTS):
        history.add({"gate": 0.5}, step * STEP)
        if step in (2 * POINTS, 30 * POINTS - 1):
            sizes.append(len(pickle.dumps(history)))
    assert sizes[0] == sizes[1]
