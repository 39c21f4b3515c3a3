"""The default method in dust, at dusk and at night, and its relighting, on generated scenes."""

import colorsys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.ndimage import gaussian_filter, gaussian_gradient_magnitude

from streamdehaze import Dehazer, OptionError, dehaze
from tests.scenes import (
    LIGHT,
    as_frame,
    as_image,
    bgr,
    clear,
    dusty,
    foggy,
    levels_apart,
    luma,
    night,
    noisy,
    painted,
)
from tools.street import LAMPS, street

WHITE = 1, 1, 1
BLUE_DUSK = 0.25, 0.34, 0.52


def faint_gain(before, after, region=True):
    """How much steeper the faint edges have become."""
    old, new = (gaussian_gradient_magnitude(luma(image), 1.5) for image in (before, after))
    faint = (old > 0.7) & (old < 4) & region
    return new[faint].mean() / old[faint].mean()


def haze_of(image):
    dehazer = Dehazer(strength=0)
    dehazer.process(image)
    return dehazer.haze


def cast(image):
    return np.ptp(image.mean((0, 1)))


def hue(colour):
    return 360 * colorsys.rgb_to_hsv(*np.asarray(colour, float)[::-1])[0]


def hues_apart(first, second):
    return abs((hue(first) - hue(second) + 180) % 360 - 180)


def infrared(visibility):
    return np.dstack([night(visibility, WHITE)[..., 1]] * 3)


def test_relight_gives_the_light_back_to_the_darker_half():
    image = foggy(60)
    around = gaussian_filter(luma(image), 4)
    darker = around < np.median(around)
    results = [dehaze(image, relight=share) for share in (0, 0.5, 1)]
    kept = [luma(result)[darker].mean() / luma(image)[darker].mean() for result in results]
    assert kept[0] + 0.05 < kept[1] < kept[2] - 0.04
    assert kept[2] > 0.68
    assert faint_gain(image, results[2], darker) > 1.3 * faint_gain(image, results[0], darker) > 1.8
    assert_array_equal(dehaze(image), results[2])


def test_relight_follows_the_density():
    def added(image):
        return luma(dehaze(image)).mean() - luma(dehaze(image, relight=0)).mean()

    assert 0 <= added(foggy(LIGHT)) < added(foggy(60)) / 3


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"relight": 2}, "from 0 to 1"), ({"relight": 0, "method": "classic"}, "no use with method")],
)
def test_a_bad_relight_is_explained(options, cause):
    with pytest.raises(OptionError, match=cause):
        Dehazer(**options)


def test_a_number_plate_stays_legible():
    plate = np.s_[305:325, 115:185]
    truth, before, after = (
        luma(image)[plate].ravel() for image in (clear(), foggy(30), dehaze(foggy(30)))
    )
    assert truth.std() > 40
    assert after.std() > 1.2 * before.std()
    assert np.corrcoef(after, truth)[0, 1] > 0.95


def test_fog_behind_near_things_is_seen():
    hedge = np.tile(clear()[300:, 500:] // 2, (3, 5, 1))[:150, :640]
    image = np.vstack([foggy(60)[:210], hedge])
    assert haze_of(image) > 0.4
    assert faint_gain(image[:200], dehaze(image)[:200]) > 1.5


@pytest.mark.parametrize("colour", [(150, 152, 156), (205, 200, 196)], ids=["concrete", "snow"])
def test_a_pale_clear_surface_costs_little_even_when_misjudged(colour):
    image, ground = noisy(painted(clear(), 0, 190, 640, 360, colour), 2), np.s_[230:]
    assert_array_equal(dehaze(image), image)
    result = dehaze(image, strength=0.4)
    assert luma(result)[ground].mean() > 0.82 * luma(image)[ground].mean()
    assert cast(result[ground]) < cast(image[ground]) + 2


@pytest.mark.parametrize("make", [night, lambda: infrared(60)], ids=["sodium", "infrared"])
def test_night_fog_is_easier_to_see_into(make):
    assert haze_of(make()) > 0.4
    assert faint_gain(make(), dehaze(make())) > 1.4


def test_the_reading_is_graded_at_night():
    assert haze_of(night(np.inf)) == 0
    assert haze_of(night(400)) + 0.1 < haze_of(night(60))


@pytest.mark.parametrize("noise", [0, 5])
@pytest.mark.parametrize("make", [night, infrared])
def test_a_clear_night_is_untouched(make, noise):
    image = noisy(make(np.inf) * 0.94 + 8, noise)
    assert_array_equal(dehaze(image), image)


@pytest.mark.parametrize("lamp", LAMPS)
def test_a_lamp_loses_its_glow_but_keeps_its_shape_and_colour(lamp):
    x, y = round(lamp[0] * 640), round(lamp[1] * 360)
    image, result = night(), dehaze(night())
    rows, columns = np.indices((360, 640))
    distance = np.hypot(columns - x, rows - y).round()
    sky = street().depth > 4000
    before, after = (
        [luma(p)[(distance == d) & sky].mean() for d in range(50)] for p in (image, result)
    )
    assert np.mean(after[12:30]) < 0.88 * np.mean(before[12:30])
    assert (after - np.minimum.accumulate(after)).max() < 1.5  # a dark ring would rise again
    assert levels_apart(result[distance < 3], image[distance < 3]) < 3
    ring = (distance > 8) & (distance < 16)
    assert hues_apart(result[ring].mean(0), image[ring].mean(0)) < 6


@pytest.mark.parametrize("noise", [2, 6])
def test_noise_at_night_gets_no_gain(noise):
    sky = np.s_[:100, 300:390]
    versions = [noisy(night(), noise, seed) for seed in (0, 1)]
    before = np.std(luma(versions[0])[sky] - luma(versions[1])[sky])
    dehazer = Dehazer()
    first, second = (luma(dehazer.process(image))[sky] for image in versions)
    assert dehazer.haze > 0.4
    assert np.std(first - second) < 1.25 * before


@pytest.mark.parametrize("tint", [(0.85, 0.62, 0.36), (0.7, 0.66, 0.45), BLUE_DUSK])
def test_most_of_a_cast_goes_with_the_veil(tint):
    image = dusty(tint)
    for result in dehaze(image), as_image(dehaze(as_frame(image))):
        assert cast(result) < 0.55 * cast(image)
        assert faint_gain(image, result) > 1.5


@pytest.mark.parametrize("side", [6, 24])
@pytest.mark.parametrize(
    "colour", [(30, 30, 250), (10, 170, 255), (130, 240, 20), WHITE * np.array(255)]
)
def test_lights_keep_their_hue_in_dust(colour, side):
    result = dehaze(painted(dusty(), 330, 100, 330 + side, 100 + side, colour))
    shown = result[100 + side // 2, 330 + side // 2]
    assert np.ptp(shown) >= 0.7 * np.ptp(colour)
    assert hues_apart(shown, colour) < 15 if np.ptp(colour) else (shown == 255).all()


def test_a_clipped_channel_turns_neither_purple_nor_green():
    image = (dusty((1.0, 0.62, 0.3), 50) - np.array([62, 0, 0])).clip(0, 255).astype(np.uint8)
    assert np.mean(image[..., 0] == 0) > 0.2
    result = dehaze(image)
    assert cast(result) < 0.7 * cast(image)
    blue, green, red = np.moveaxis(gaussian_filter(result.astype(float), (3, 3, 0)), 2, 0)
    assert (blue - green).max() < 8
    assert (green - red).max() < 8


def test_a_sunset_keeps_its_colour():
    view = street()
    up = np.linspace(1, -1.4, 360).clip(0, 1)[:, None, None]
    sky = (1 - up) * np.array([1.0, 0.6, 0.2]) + up * np.array([0.45, 0.35, 0.55])
    image = bgr(np.where(view.depth[..., None] > 4000, sky, view.clear * (0.8, 0.5, 0.35)))
    assert_array_equal(dehaze(image), image)
    horizon = np.s_[100:130, 310:340]
    assert cast(dehaze(image, strength=0.5)[horizon]) > 0.9 * cast(image[horizon])
