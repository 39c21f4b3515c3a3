"""What a fixed camera learns of its view, on generated scenes over days and weeks."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from streamdehaze import Dehazer, dehaze
from streamdehaze.haze.memory.view_memory import MOST_LOOKS
from tests.scenes import bgr, clear, foggy, levels_apart, night, noisy, painted
from tools.street import BLUE_SKY, street

HOUR, DAY = 3600, 86400


def milky(image, veil=0.25):
    """As through a lens that the model takes for haze."""
    return (image * (1 - veil) + 215 * veil).round().astype(np.uint8)


class Camera:
    """A dehazer, and the time of its frames."""

    def __init__(self, **options):
        self.dehazer, self.time = Dehazer(**options), 0.0
        self.memory = self.dehazer._estimator.memory

    def watch(self, *images, days, every=2 * HOUR):
        """Show the images in turn, and return every reading."""
        readings = []
        for index in range(round(days * DAY / every)):
            self.time += every
            self.dehazer.process(images[index % len(images)], time=self.time)
            readings.append(self.dehazer.haze)
        return np.array(readings)

    def haze_of(self, image):
        """Return the settled reading of an image."""
        for _ in range(3):
            self.time += 20
            self.result = self.dehazer.process(image, time=self.time)
        return self.dehazer.haze


def alone(image):
    dehazer = Dehazer()
    dehazer.process(image)
    return dehazer.haze


@pytest.fixture
def milky_camera():
    camera = Camera()
    camera.watch(milky(clear()), days=10)
    return camera


def test_a_milky_lens_is_dehazed_at_first_and_left_alone_once_it_is_known():
    camera, view = Camera(), milky(clear())
    assert alone(view) > 0.2
    assert camera.watch(view, days=3) == pytest.approx(alone(view), abs=1e-3)
    assert camera.memory.is_learning
    assert camera.watch(view, days=7)[-1] == 0
    assert not camera.memory.is_learning
    assert camera.haze_of(view) == 0
    assert_array_equal(camera.result, view)


@pytest.mark.parametrize("visibility", [60, 120, 250])
def test_fog_behind_that_lens_is_still_dehazed_for_three_days(milky_camera, visibility):
    assert milky_camera.watch(milky(foggy(visibility)), days=3).min() > 0.3
    assert milky_camera.haze_of(milky(clear())) == 0


@pytest.mark.parametrize("visibility", [60, 150, 400])
def test_a_camera_that_starts_in_three_days_of_fog_does_not_learn_it(visibility):
    camera, fog = Camera(), foggy(visibility)
    assert camera.watch(fog, days=3.2, every=HOUR) == pytest.approx(alone(fog), abs=1e-3)
    assert camera.memory.is_learning
    assert camera.watch(clear(), days=1).max() == 0
    assert camera.haze_of(fog) >= alone(fog) - 1e-3 > 0.3


@pytest.mark.parametrize("make", [lambda: foggy(80), night], ids=["day", "night"])
def test_dense_fog_is_never_learnt(make):
    assert Camera().watch(make(), days=40, every=6 * HOUR).min() > 0.5


def test_fog_that_is_all_that_a_kind_of_light_brings_is_not_learnt():
    camera = Camera()
    camera.watch(clear(sky=BLUE_SKY), foggy(250), days=30, every=8 * HOUR)
    assert camera.haze_of(foggy(250)) > 0.3


def test_a_long_foggy_file_is_dehazed_to_its_end():
    dehazer, fog = Dehazer(fps=0.2), foggy(300, size=(320, 180))
    for _ in range(8 * HOUR // 5):
        result = dehazer.process(fog)
    assert levels_apart(result, dehaze(fog)) < 0.1 < levels_apart(result, fog)


def test_light_haze_that_one_frame_hides_is_found():
    camera = Camera()
    camera.watch(clear(), days=1)
    hazes = [milky(clear(), veil) for veil in np.arange(0.02, 0.3, 0.01)]
    remembering, forgetting = (
        np.array([read(h) for h in hazes]) for read in (camera.haze_of, alone)
    )
    assert (remembering >= forgetting - 0.02).all()
    assert np.count_nonzero(remembering) > np.count_nonzero(forgetting)
    assert remembering[0] == 0


@pytest.mark.parametrize("slip", [(0, 6), (9, -14), (-15, 22)])
def test_a_bump_is_not_a_new_view(milky_camera, slip):
    def bumped(image):
        return np.roll(image, slip, (0, 1))

    assert milky_camera.haze_of(bumped(milky(clear()))) == 0
    assert milky_camera.haze_of(bumped(milky(foggy(150)))) > 0.3


def test_a_preset_is_judged_afresh_and_the_first_view_is_remembered(milky_camera):
    elsewhere = milky(clear(seed=3)[:200, :356].repeat(2, 0).repeat(2, 1)[:360, :640])
    assert milky_camera.haze_of(elsewhere) == pytest.approx(alone(elsewhere), abs=1e-3)
    assert milky_camera.memory.is_learning
    milky_camera.watch(elsewhere, days=10)
    assert milky_camera.haze_of(elsewhere) == milky_camera.haze_of(milky(clear())) == 0


@pytest.mark.parametrize("colour", [30, 235])
@pytest.mark.parametrize("lens", [milky, np.asarray])
def test_a_parked_lorry_is_no_weather(colour, lens):
    def parked(image):
        return lens(painted(image, 20, 170, 260, 330, colour))

    camera = Camera()
    camera.watch(lens(clear()), days=10)
    assert camera.watch(parked(clear()), days=2).max() == 0
    assert camera.haze_of(parked(foggy(120))) > 0.3
    assert camera.haze_of(lens(clear())) == 0


def test_snow_is_no_haze_and_its_thaw_is_none_either():
    camera = Camera()
    camera.watch(clear(), days=3)
    snow = noisy(painted(clear(), 0, 190, 640, 360, (222, 218, 214)), 2)
    assert camera.watch(snow, days=14).max() == 0
    assert camera.watch(clear(), days=2).max() == 0


def test_a_lens_that_gets_dirty_is_accepted_in_the_end_and_forgotten_once_cleaned():
    camera, dirty = Camera(), milky(clear())
    camera.watch(clear(), days=3)
    readings = camera.watch(dirty, days=20)
    assert readings[: 7 * 12].min() > 0.2
    assert readings[-1] == 0
    assert camera.watch(clear(), days=0.5).max() == 0
    assert camera.haze_of(dirty) > 0.2


def test_a_moving_camera_is_judged_frame_by_frame():
    rng, wide = np.random.default_rng(0), milky(clear((1280, 720)))
    camera, forgetful = Camera(), Camera()
    for _ in range(200):
        top, left = rng.integers(540), rng.integers(960)
        frame = wide[top : top + 180, left : left + 320]
        forgetful.memory.looks.clear()
        readings = [each.watch(frame, days=1 / 24, every=HOUR)[0] for each in (camera, forgetful)]
        assert readings[0] == pytest.approx(readings[1], abs=0.02)
    assert len(camera.memory.looks) <= MOST_LOOKS


def test_passing_views_do_not_push_out_a_known_one(milky_camera):
    for seed in range(2 * MOST_LOOKS):
        blocks = np.random.default_rng(seed).integers(0, 255, (18, 32, 3), np.uint8)
        milky_camera.haze_of(blocks.repeat(20, 0).repeat(20, 1))
    assert len(milky_camera.memory.looks) == MOST_LOOKS
    assert milky_camera.haze_of(milky(clear())) == 0


def test_each_kind_of_light_has_its_own_look():
    camera, dark = Camera(), night(np.inf)
    infrared = np.dstack([night(np.inf, (1, 1, 1))[..., 1]] * 3)
    sunny = bgr(street(sky=BLUE_SKY).clear * np.float32([1.1, 1, 0.85]))
    dull = (clear() * 0.25 + clear().mean(2, keepdims=True) * 0.75).astype(np.uint8)
    assert camera.watch(sunny, dull, dark, infrared, days=3).max() == 0
    assert {look.light for look in camera.memory.looks} == {"sun", "overcast", "night", "infrared"}
    assert camera.haze_of(night(60)) > 0.4


@pytest.mark.parametrize("every", [300, HOUR, 12 * HOUR])
def test_it_goes_by_time_and_not_by_frames(every):
    camera, view = Camera(), milky(clear((320, 180)))
    assert camera.watch(view, days=3, every=every).min() > 0.2
    assert camera.watch(view, days=5, every=every)[-1] == 0


def test_a_clock_that_jumps_ahead_does_not_make_fog_look_lasting():
    dehazer = Dehazer()
    for time in 0, 60, 1e9, 1e9 + 60, 1e9 + 120:
        dehazer.process(foggy(400), time=time)
    assert dehazer.haze == pytest.approx(alone(foggy(400)), abs=1e-3)


def test_stray_times_take_no_time():
    dehazer = Dehazer()
    for second in range(12):
        for time in 1.9e9 + 40 * second, 0:
            dehazer.process(foggy(400), time=time)
    assert dehazer._estimator.memory.clock < 600


def test_a_few_minutes_of_fog_each_day_do_not_add_up_to_days():
    camera, fog = Camera(), foggy(400, seed=1)
    for _ in range(12):
        camera.watch(night(np.inf), days=1, every=6 * HOUR)
        camera.watch(night(np.inf), days=40 / DAY, every=40)
        readings = camera.watch(fog, days=120 / DAY, every=40)
    assert readings == pytest.approx(alone(fog), abs=1e-3)


def test_black_frames_are_no_view():
    camera = Camera()
    camera.watch(clear() * 0, days=1)
    assert camera.memory.looks == []


def test_a_number_for_strength_overrides_the_memory(milky_camera):
    milky_camera.dehazer.strength, view = 0.6, milky(clear())
    assert milky_camera.haze_of(view) == 0
    assert levels_apart(milky_camera.result, dehaze(view, strength=0.6)) < 0.01
    assert levels_apart(milky_camera.result, view) > 5


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 255), st.floats(0, 1e7)), max_size=8), st.integers(1, 90))
def test_any_frames_at_any_times_leave_the_memory_finite(shots, side):
    dehazer = Dehazer()
    for level, time in shots * 2:
        frame = np.random.default_rng(level).integers(0, level + 1, (side, 70, 3), np.uint8)
        dehazer.process(frame, time=time)
        assert 0 <= dehazer.haze <= 1
    for look in dehazer._estimator.memory.looks:
        assert 0 <= look.trust <= 1
        assert np.isfinite(look.outlines).all()
        assert np.isfinite(look.contrast).all()
