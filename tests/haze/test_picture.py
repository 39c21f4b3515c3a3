"""The default method's picture, on generated scenes whose truth is known."""

import av
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy.ndimage import binary_erosion, gaussian_filter

from streamdehaze import Dehazer, dehaze
from tests.scenes import (
    DENSE,
    LIGHT,
    as_frame,
    as_image,
    bgr,
    clear,
    foggy,
    levels_apart,
    luma,
    painted,
    psnr,
    samples,
)
from tools.street import BLUE_SKY, FOG, street


def reading(image):
    dehazer = Dehazer()
    dehazer.process(image)
    return dehazer


def open_sky(margin=12):
    return binary_erosion(street().depth > 4000, iterations=margin, border_value=1)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("visibility", [60, DENSE, 200])
def test_fog_comes_closer_to_the_truth(seed, visibility):
    image, truth = foggy(visibility, seed=seed), clear(seed=seed)
    assert psnr(dehaze(image, relight=0), truth) > psnr(image, truth) + 2.5
    assert psnr(dehaze(image), truth) > psnr(image, truth) + 1.5


def test_the_reading_and_the_change_glide_with_the_fog():
    visibilities = np.geomspace(2000, 50, 60)
    haze = [reading(foggy(v)).haze for v in visibilities]
    change = [levels_apart(dehaze(foggy(v)), foggy(v)) for v in visibilities]
    assert haze[0] < 0.1
    assert haze[-1] > 0.8
    assert -0.03 < np.diff(haze).min() < np.diff(haze).max() < 0.25
    assert change[0] == 0
    assert np.abs(np.diff(change)).max() < 11
    assert levels_apart(dehaze(foggy(LIGHT)), foggy(LIGHT)) < change[-1] / 2


def lit_from_the_camera(colour):
    view = street()
    return bgr(colour(view.clear) * np.minimum(18 / view.depth, 1.6)[..., None] + 0.03)


@pytest.mark.parametrize(
    "make",
    [
        clear,
        lambda: clear(seed=1, sky=BLUE_SKY),
        lambda: clear(seed=2) // 8,
        lambda: lit_from_the_camera(lambda rgb: rgb * (0.9, 0.6, 0.3)),
        lambda: lit_from_the_camera(lambda rgb: np.sqrt(rgb[..., [1, 1, 1]])),
    ],
    ids=["overcast", "sunny", "dusk", "night", "infrared"],
)
def test_footage_without_haze_is_untouched(make):
    assert_array_equal(dehaze(make()), make())


def test_a_number_overrides_the_reading_and_can_change_while_running():
    dehazer, changes = Dehazer(), []
    for strength in 0.2, 0.5, 1, 0:
        dehazer.strength = strength
        result = dehazer.process(foggy())
        changes.append(levels_apart(result, foggy()))
    assert 0 == changes[3] < changes[0] < changes[1] < changes[2]
    assert dehazer.haze > 0.5
    assert levels_apart(dehaze(clear(), strength=1), clear()) > 1


def test_the_airlight_and_transmission_are_exposed_until_reset():
    dehazer = reading(foggy())
    assert_allclose(dehazer.airlight, FOG, atol=0.07)
    truth = Image.fromarray(street().transmission(DENSE)).resize(dehazer.transmission.shape[::-1])
    assert np.corrcoef(dehazer.transmission.ravel(), np.ravel(truth))[0, 1] > 0.85
    assert (reading(clear()).transmission == 1).all()
    dehazer.reset()
    assert (dehazer.haze, dehazer.airlight, dehazer.transmission) == (0, None, None)


@pytest.mark.parametrize(
    "box",
    [
        (20, 315, 400, 345),
        (440, 8, 630, 30),
        (300, 40, 340, 80),
        (100, 250, 210, 315),
        (0, 0, 60, 30),
    ],
    ids=["caption", "clock", "sun", "van", "logo"],
)
def test_white_things_are_not_the_airlight(box):
    marked = painted(foggy(), *box, 255)
    assert_allclose(reading(marked).airlight, reading(foggy()).airlight, atol=0.025)
    elsewhere = painted(
        np.ones((360, 640), bool), box[0] - 40, max(box[1] - 40, 0), box[2] + 40, box[3] + 40, False
    )
    assert levels_apart(dehaze(marked)[elsewhere], dehaze(foggy())[elsewhere]) < 2.5


@pytest.mark.parametrize("bars", [((42, 42), (0, 0)), ((0, 0), (90, 90))])
def test_black_bars_change_nothing_and_stay_black(bars):
    result = dehaze(np.pad(foggy(), [*bars, (0, 0)]))
    inside = np.s_[bars[0][0] : bars[0][0] + 360, bars[1][0] : bars[1][0] + 640]
    assert levels_apart(result[inside], dehaze(foggy())) < 3
    result[inside] = 0
    assert not result.any()


@pytest.mark.parametrize("method", ["auto", "classic", "lowlight"])
def test_ignored_regions_are_untouched_and_count_for_nothing(method):
    regions = [(400, 0, 999, 120), (380, 100, 60, 60)]
    marked = painted(painted(foggy(), 400, 0, 640, 120, 255), 380, 100, 440, 160, 0)
    inside = (marked != foggy()).any(axis=2)
    result, other = (dehaze(image, ignore=regions, method=method) for image in (marked, foggy()))
    assert_array_equal(result[inside], marked[inside])
    assert_array_equal(result[~inside], other[~inside])
    frame = as_frame(marked)
    assert_array_equal(samples(dehaze(frame, ignore=regions))[0][inside], samples(frame)[0][inside])


def test_ignoring_everything_or_nothing(caplog):
    assert_array_equal(dehaze(foggy(), ignore=[(0, 0, 640, 360)]), foggy())
    assert_array_equal(dehaze(foggy(), ignore=[(700, 0, 9, 9)]), dehaze(foggy()))
    assert "outside the 640×360 picture" in caplog.text


def test_sky_gains_no_grain_and_keeps_its_colour():
    tint = np.linspace(-4, 4, 640)[:, None] * [1, 0, -1]
    noise = np.random.default_rng(0).normal(0, 1.2, (360, 640, 1))
    image, sky = (foggy() + tint + noise).round().astype(np.uint8), open_sky()
    result = dehaze(image)
    before, after = (np.std((luma(p) - gaussian_filter(luma(p), 4))[sky]) for p in (image, result))
    assert after < 1.3 * before
    before, after = ((p[..., 0].astype(float) - p[..., 2])[sky] for p in (image, result))
    assert levels_apart(after, before) < 1.5


@pytest.mark.parametrize("channels", [[1, 1, 1], [1, 0, -1]], ids=["luma", "colour"])
def test_bands_in_the_sky_get_no_gain(channels):
    image = foggy().astype(int)
    image[:150] = 185
    banded = image.copy()
    banded[:150] += 2 * (np.arange(640)[:, None] // 43 % 2) * channels
    plain, result = (dehaze(p.astype(np.uint8), strength=1).astype(int) for p in (image, banded))
    edges = np.arange(43, 600, 43)
    added = (result - plain)[10:60]
    steps = np.abs(added[:, edges] - added[:, edges - 1]).max(axis=2)
    assert steps.mean() < 2.5  # rounding makes some of them 3


def test_a_clean_sky_is_steepened_by_under_half_of_what_its_veil_implies():
    image = foggy(60).copy()
    image[:150] = np.linspace(180, 205, 150).round()[:, None, None]
    dehazer = Dehazer(strength=1)
    result = dehazer.process(image)
    before, after = (np.abs(np.diff(luma(p)[10:110], axis=0)).sum() for p in (image, result))
    clearing = 1 / dehazer.transmission[1:14].mean()
    assert 1 < after / before < 1 + (clearing - 1) / 2


def test_no_gradient_is_steepened_by_more_than_its_veil_implies():
    image = np.full_like(foggy(), 205)
    image[:, 200:] = np.linspace(205, 110, 440).round()[:, None]
    dehazer = Dehazer(strength=0.7)
    before, after = (luma(p)[180, 200:] for p in (image, dehazer.process(image)))
    gains = (after[:-40] - after[40:]) / (before[:-40] - before[40:])
    assert gains.max() < 1.05 / dehazer.transmission.min()  # rounding adds a little


def test_the_steps_of_a_clean_sky_make_room_for_those_of_rounding():
    rows, columns = np.indices((150, 640))
    image = foggy(60).copy()
    image[:150] = (205 - rows / 7.5 - columns / 160).round()[..., None]
    before, after = luma(image), luma(dehaze(image, strength=1))
    sky = np.s_[15:110, 15:-15]
    old_steps, new_steps = (-np.diff(p[sky], axis=0) for p in (before, after))
    assert new_steps[old_steps > 0.5].mean() < 0.95
    old_grain, new_grain = (np.abs(p - gaussian_filter(p, 4))[sky].mean() for p in (before, after))
    assert new_grain < 1.25 * old_grain


@pytest.mark.parametrize(
    ("ground", "levels", "least_kept"),
    [(205, 4, 0.75), (205, 16, 1.5), (120, 4, 0.97)],
    ids=["faint, in the sky", "plain, in the sky", "faint, on a road"],
)
def test_a_thin_line_does_not_go_with_the_bands(ground, levels, least_kept):
    image = painted(painted(foggy(60), 0, 0, 640, 150, 205), 200, 0, 440, 150, ground)
    image[:150, 200:440] -= np.arange(150, dtype=np.uint8)[:, None, None] // 10
    image[:150, 322] -= levels
    result = luma(dehaze(image, strength=1))[20:100]
    assert np.mean(result[:, [320, 324]].mean(axis=1) - result[:, 322]) > least_kept * levels


def test_the_picture_hardly_depends_on_where_the_grid_lies():
    """Or it would flicker round moving things, which an encoder cannot predict either."""
    views = [np.ascontiguousarray(foggy()[:, x : x + 624]) for x in range(8)]
    results = [luma(dehaze(v, strength=1))[:, 40 - x : 600 - x] for x, v in enumerate(views)]
    assert np.percentile(np.std(results, axis=0), 99) < 5


@pytest.mark.parametrize("shapes_levels", [4, 14], ids=["faint shapes", "bold shapes"])
def test_plain_fine_texture_gets_what_the_veil_took_and_shapes_get_more(shapes_levels):
    rows, columns = np.indices((360, 640))
    shapes = np.sin(columns * 2 * np.pi / 40)
    texture = (-1) ** (rows // 4 + columns // 4)
    wall, middle = np.s_[120:320, 120:520], np.s_[180:260, 200:440]
    image = foggy(60).copy()
    image[wall] = (140 + shapes_levels * shapes + 6 * texture).round()[wall][..., None]
    dehazer = Dehazer(strength=0.7)
    result = dehazer.process(image)
    shapes_gain, texture_gain = (
        np.sum((luma(result) * pattern)[middle]) / np.sum((luma(image) * pattern)[middle])
        for pattern in (shapes, texture)
    )
    clearing = 1 / dehazer.transmission[23:32, 25:55].mean()
    assert texture_gain == pytest.approx(clearing + 8 / (12 + shapes_levels / 2), abs=0.1)
    assert shapes_gain > texture_gain + 0.2


def test_a_dark_thing_in_fog_keeps_its_own_detail():
    stripes = (-1) ** (np.arange(640) // 4)
    image = painted(foggy(60), 0, 100, 640, 360, 140)
    image[200:232, 296:344] = (108 + 3 * stripes)[296:344, None]
    inside = np.s_[208:224, 304:336]
    contrast = np.mean((luma(dehaze(image, strength=1)) * stripes)[inside])
    assert contrast > 2 * 3


@pytest.mark.parametrize("width", [1, 3, 12, 100], ids=["wire", "cable", "pole", "building"])
def test_no_halo_round_near_things(width):
    image = foggy(60).copy()
    image[:150] = np.linspace(150, 200, 150)[
        :, None, None
    ]  # darker than the airlight, so halos show
    plain = luma(dehaze(image, strength=1))[20:90]
    result = luma(dehaze(painted(image, 300, 0, 300 + width, 360, 40), strength=1))[20:90]
    beside, away = (
        np.mean((result - plain)[:, 300 + width + d : 306 + width + d]) for d in (2, 150)
    )
    assert abs(beside - away) < 3


@pytest.mark.parametrize("levels", [25, 45])
def test_the_fog_between_faint_things_does_not_outshine_the_open_sky(levels):
    image = foggy(60).copy()
    image[:170] = 195
    for left in range(200, 440, 40):  # a row of far trees
        image[90:170, left : left + 16] -= levels
    result = luma(dehaze(image, strength=0.8))
    assert result[110:150, 304:316].mean() < result[10:30].mean() + 5


def test_grey_stays_grey_under_a_tinted_sky():
    road = np.s_[320:350, 250:300]
    image = bgr(street().fogged(DENSE, airlight=(0.76, 0.80, 0.86)))
    assert np.ptp(dehaze(image)[road].mean((0, 1))) < 8


@pytest.mark.parametrize("exposure", [1, 0.65])
def test_exposure_is_restored_and_nothing_is_crushed(exposure):
    image = (painted(foggy(), 0, 300, 150, 360, 45) * exposure).astype(np.uint8)
    before, after = luma(image), luma(dehaze(image))
    assert after.mean() > 0.82 * before.mean()
    assert np.mean(((after < 8) & (before > 24)) | ((after > 250) & (before < 240))) < 0.001


def test_a_sign_gets_easier_to_read():
    sign = np.s_[155:172, 397:444]
    image, truth = luma(foggy())[sign], luma(clear())[sign]
    result = luma(dehaze(foggy()))[sign]
    assert result.std() > 1.5 * image.std()
    assert (
        np.corrcoef(result.ravel(), truth.ravel())[0, 1]
        > np.corrcoef(image.ravel(), truth.ravel())[0, 1] - 0.03
    )


TO_2020 = np.array([[0.6274, 0.3293, 0.0433], [0.0691, 0.9195, 0.0114], [0.0164, 0.088, 0.8956]])


def pq(light):
    power = (light * 203 / 10_000) ** 0.1593017578125
    return ((0.8359375 + 18.8515625 * power) / (1 + 18.6875 * power)) ** 78.84375


def hlg(light):
    scene = 0.265 * light ** (1 / 1.2)
    high = 0.17883277 * np.log(np.maximum(12 * scene - 0.28466892, 1e-9)) + 0.55991073
    return np.where(scene <= 1 / 12, np.sqrt(3 * scene), high)


@pytest.mark.parametrize(("curve", "tag"), [(pq, 16), (hlg, 18)])
def test_hdr_is_treated_as_its_sdr_would_be(curve, tag):
    def through_hdr(image):
        signal = curve((image[..., ::-1] / 255) ** 2.4 @ TO_2020.T)
        signal[:20, :20] = 0.9  # a highlight far above white
        frame = av.VideoFrame.from_ndarray((signal * 65535).astype(np.uint16), "rgb48le")
        frame = frame.reformat(
            format="yuv444p10le", dst_colorspace="BT2020", dst_color_range="MPEG"
        )
        frame.color_trc = tag
        result = dehaze(frame)
        assert_array_equal(samples(result)[0][:20, :20], samples(frame)[0][:20, :20])
        light = np.linspace(0, 1, 4096) ** 2.4
        shown = (
            np.interp(as_image(result)[..., ::-1] / 255, curve(light), light)
            @ np.linalg.inv(TO_2020).T
        )
        return bgr(shown.clip(0, 1) ** (1 / 2.4))

    assert levels_apart(through_hdr(clear()), clear()) < 2
    assert psnr(through_hdr(foggy()), clear()) > psnr(foggy(), clear()) + 2.5
    assert levels_apart(through_hdr(foggy()), dehaze(foggy())) < 12
