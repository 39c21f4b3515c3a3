"""The picture over time."""

from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose

from streamdehaze import Dehazer, dehaze
from tests.scenes import as_frame, clear, foggy, levels_apart, luma, night, noisy, painted


def after(*frames, **options):
    dehazer = Dehazer(**options)
    return [dehazer.process(frame) for frame in frames][-1]


@pytest.mark.parametrize("options", [{}, {"method": "classic", "tone": "contrast"}])
def test_noise_causes_no_flicker(options):
    rng = np.random.default_rng(0)
    frames = [
        (foggy() + rng.normal(0, 3, (360, 640, 1))).clip(0, 255).astype(np.uint8) for _ in range(20)
    ]
    dehazer = Dehazer(**options)
    steady = [luma(dehazer.process(frame)).mean() for frame in frames]
    assert np.abs(np.diff(steady, 2)).mean() < 0.15


@pytest.mark.parametrize("colour", [250, 10])
def test_a_passing_van_moves_nothing_and_leaves_no_trail(colour):
    dehazer = Dehazer()
    still = dehazer.process(foggy())
    for x in range(-160, 660, 20):
        result = dehazer.process(painted(foggy(), x, 260, x + 160, 350, colour))
        assert levels_apart(result[:150], still[:150]) < 0.15
    assert levels_apart(result, still) < 1


@pytest.mark.parametrize("colour", [250, 10])
def test_what_a_van_does_to_its_surroundings_is_not_taken_for_smoke(colour):
    dehazer = Dehazer(fps=1000)  # so that only what follows at once has the time to
    still = dehazer.process(foggy())
    for x in range(-160, 660, 20):
        result = dehazer.process(painted(foggy(), x, 260, x + 160, 350, colour))
        assert levels_apart(result[:150], still[:150]) < 0.06


@pytest.mark.parametrize(
    ("earlier", "last"),
    [([0.1], 1), ([1], 0.5), ([0.2], "auto"), (["auto"], 1), (["auto", 0.5, 0.1, 0], "auto")],
)
def test_a_new_strength_works_at_once(earlier, last):
    dehazer, frame = Dehazer(fps=2), foggy()
    for strength in earlier:
        dehazer.strength = strength
        for _ in range(12):
            dehazer.process(frame)
    dehazer.strength = last
    assert levels_apart(dehazer.process(frame), dehaze(frame, strength=last)) < 0.01


def test_a_new_strength_works_at_once_in_a_pan():
    dehazer, frames = Dehazer(strength=0.3), [foggy()[:, x : x + 560] for x in range(0, 60, 4)]
    for frame in frames[:-1]:
        dehazer.process(frame)
    dehazer.strength = 0.9
    assert levels_apart(dehazer.process(frames[-1]), dehaze(frames[-1], strength=0.9)) < 2


def test_the_exposure_keeps_pace_with_drifting_smoke():
    dehazer = Dehazer(strength=0.9)
    for veil in np.linspace(0.15, 0.6, 100):
        frame = (clear() * (1 - veil) + 205 * veil).round().astype(np.uint8)
        result = dehazer.process(frame)
    assert abs(luma(result).mean() - luma(dehaze(frame, strength=0.9)).mean()) < 3


def test_a_slider_moved_in_small_steps_is_followed():
    dehazer, frame = Dehazer(), foggy()
    for hundredths in range(10, 101):
        dehazer.strength = hundredths / 100
        result = dehazer.process(frame)
    assert levels_apart(result, dehaze(frame, strength=1)) < 1


def test_a_strength_that_a_script_nudges_on_every_frame_keeps_the_picture_steady():
    dehazer = Dehazer(strength=0.8)
    still = dehazer.process(foggy())
    for index, x in enumerate(range(-400, 660, 40)):
        dehazer.strength = 0.8 + 0.001 * (index % 2)
        result = dehazer.process(painted(foggy(), x, 230, x + 400, 360, 10))
        assert levels_apart(result[:150], still[:150]) < 1


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (foggy, clear),
        (clear, foggy),
        (foggy, lambda: foggy(200, seed=1)),
        (foggy, lambda: foggy() // 5),
    ],
)
def test_a_cut_is_followed_at_once(old, new):
    assert levels_apart(after(*[old()] * 20, new()), dehaze(new())) == 0


def test_a_switch_to_monochrome_is_a_cut_even_at_the_same_brightness():
    grey = np.dstack([luma(foggy()).round().astype(np.uint8)] * 3)
    assert levels_apart(after(*[foggy()] * 5, grey), dehaze(grey)) == 0


@pytest.mark.parametrize("flash", [lambda image: image // 2 + 128, lambda image: image * 0])
def test_a_flash_leaves_no_mark(flash):
    van = painted(foggy(), 0, 150, 400, 360, 20)  # so that starting afresh would show
    history = [foggy()] * 10 + [van] * 2
    assert levels_apart(after(*history, van), dehaze(van)) > 0.5
    assert levels_apart(after(*history, flash(van), van), after(*history, van)) < 0.1


@pytest.mark.parametrize("timing", ["fps", "time", "pts"])
@pytest.mark.parametrize("fps", [4, 30])
def test_smoothing_is_in_seconds_not_frames(timing, fps):
    dehazer = Dehazer(method="classic", scale=4, fps=fps if timing == "fps" else None)
    brighter = painted(foggy(), 0, 0, 640, 20, foggy()[0, 0] + 4)
    levels = []
    for index, frame in enumerate([foggy()] + [brighter] * (5 * fps // 2)):
        if timing == "pts":
            frame = as_frame(frame, "bgr24")
            frame.pts, frame.time_base = index, Fraction(1, fps)
        dehazer.process(frame, time=index / fps if timing == "time" else None)
        levels.append(255 * dehazer.airlight[1])
    assert levels[-1] - levels[0] == pytest.approx(4 * (1 - 1 / np.e), abs=0.25)  # in 2.5 s


def test_what_comes_and_stays_is_believed_in_the_end():
    parked, dehazer, fresh = painted(foggy(), 0, 200, 300, 360, 20), Dehazer(fps=5), Dehazer()
    for frame in [foggy()] * 5 + [parked] * 90:
        result = dehazer.process(frame)
    assert levels_apart(result, fresh.process(parked)) < 0.5


def test_a_fade_in_is_followed():
    fade = [(foggy() * share).astype(np.uint8) for share in np.linspace(0, 1, 50)]
    dehazer, fresh = Dehazer(), Dehazer()
    for frame in fade + [foggy()] * 5:
        dehazer.process(frame)
    fresh.process(foggy())
    assert_allclose(dehazer.airlight, fresh.airlight, atol=0.06)


def test_times_that_repeat_or_run_backwards_do_no_harm():
    dehazer = Dehazer()
    for time in 5, 5, 2, 1e9, 0:
        assert levels_apart(dehazer.process(foggy(), time=time), dehaze(foggy())) < 0.01


def test_reset_forgets_the_past():
    dehazer, van = Dehazer(), painted(foggy(), 100, 200, 400, 350, 20)
    dehazer.process(foggy())
    dehazer.reset()
    assert levels_apart(dehazer.process(van), dehaze(van)) == 0


def largest_swing(scene, disturbed, undisturbed):
    """Play frames after a still scene; return how far a part of it and the reading move."""
    dehazer = Dehazer()
    for _ in range(5):
        still, haze = dehazer.process(scene), dehazer.haze
    assert haze > 0.4
    swings = [
        (
            levels_apart(dehazer.process(frame)[undisturbed], still[undisturbed]),
            abs(dehazer.haze - haze),
        )
        for frame in [*disturbed, scene]
    ]
    return np.max(swings, axis=0)


def test_a_person_at_the_lens_does_not_pump_the_rest():
    coat = noisy(np.full_like(foggy(), (30, 35, 90)), 8)
    reaches = [140, 420] + [420] * 50 + [140]  # two thirds of the picture, for two seconds
    frames = [np.hstack([coat[:, :reach], foggy()[:, reach:]]) for reach in reaches]
    levels, haze = largest_swing(foggy(), frames, np.s_[:, 520:])
    assert levels < 1
    assert haze < 0.02


def test_a_wiper_does_not_pump_the_picture():
    sweep = [*range(0, 330, 55), *range(330, 0, -55)] + [-999] * 6
    frames = [painted(foggy(), x, 0, x + 70, 360, 15) for x in sweep * 5]
    levels, haze = largest_swing(foggy(), frames, np.s_[:, 520:])
    assert levels < 1
    assert haze < 0.04


def test_passing_headlights_do_not_pump_the_night():
    rows, columns = np.indices((360, 640))
    frames = []
    for x in range(-100, 330, 10):
        squares = [(columns - x - gap) ** 2 + (rows - 290) ** 2 for gap in (0, 60)]
        beams = sum(400 * (1 + square / 900) ** -2 for square in squares)
        frames.append((night() + beams[..., None]).clip(0, 255).astype(np.uint8))
    levels, haze = largest_swing(night(), frames, np.s_[:120])
    assert levels < 1.5
    assert haze < 0.04


def test_a_new_exposure_is_not_new_weather():
    dehazer = Dehazer()
    dehazer.process(foggy(300))
    haze = dehazer.haze
    dimmer = (foggy(300) * 0.75).astype(np.uint8)
    dehazer.process(dimmer)
    assert dehazer.haze == pytest.approx(haze, abs=0.05)
    for _ in range(8):
        result = dehazer.process(dimmer)
    assert levels_apart(result, dehaze(dimmer)) < 4


def test_haze_at_the_threshold_does_not_switch_back_and_forth():
    visibilities = np.geomspace(3000, 200, 60)
    threshold = next(v for v in visibilities if (dehaze(foggy(v)) != foggy(v)).any())
    dehazer, touched = Dehazer(fps=1), []
    for second in range(60):
        frame = noisy(foggy(threshold * (1.04 if second // 6 % 2 else 0.96)), 1, seed=second)
        touched.append((dehazer.process(frame) != frame).any())
    assert np.count_nonzero(np.diff(touched)) <= 1


def test_fog_that_creeps_over_a_clear_scene_is_noticed():
    dehazer = Dehazer(fps=1)
    for share in [*np.linspace(0, 1, 60), *[1] * 15]:
        result = dehazer.process((clear() * (1 - share) + foggy() * share).round().astype(np.uint8))
    assert levels_apart(result, dehaze(foggy())) < 1
