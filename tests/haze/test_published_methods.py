"""The published methods against their formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

from streamdehaze import Dehazer, OptionError, dehaze
from streamdehaze.haze.methods.matting import bilateral, soft_matting
from streamdehaze.haze.methods.wavelet import lift, unlift
from streamdehaze.options import methods
from streamdehaze.options.filter import METHODS
from tests.scenes import as_frame, as_image, clear, foggy, levels_apart, luma, painted, psnr
from tools.references import direct_matting

SMALL = 161, 121


def noisy(size=SMALL):
    """Float RGB with no two pixels alike, so that "the brightest" is one pixel."""
    image = foggy(size=size)[..., ::-1] / 255
    return (image + np.random.default_rng(0).normal(0, 0.004, image.shape)).astype(np.float32)


def dark_channel(image, patch):
    return ndimage.minimum_filter(image.min(axis=2), patch, mode="nearest")


def run(image, **options):
    dehazer = Dehazer(channel_order="rgb", **options)
    return dehazer.process(image), dehazer


@pytest.mark.parametrize("rule", ["brightest", "mean", "max"])
def test_classic_airlight(rule):
    image = noisy()
    haziest = image.reshape(-1, 3)[np.argsort(image.min(axis=2), axis=None)[-19:]]
    expected = {
        "brightest": haziest[haziest.sum(1).argmax()],
        "mean": haziest.mean(0),
        "max": haziest.max(0),
    }
    assert_allclose(
        run(image, method="classic", patch=1, airlight=rule)[1].airlight, expected[rule], atol=1e-6
    )


def test_classic_airlight_on_a_picture_too_large_to_sort():
    image = noisy((640, 360))
    haziest = image.reshape(-1, 3)[np.argsort(image.min(axis=2), axis=None)[-230:]]
    assert_allclose(
        run(image, method="classic", patch=1, airlight="mean")[1].airlight,
        haziest.mean(0),
        atol=1e-5,
    )


@pytest.mark.parametrize("tolerance", [0, 0.2])
def test_classic_is_the_textbook(tolerance):
    image, airlight = noisy(), np.array([0.8, 0.82, 0.85])
    t = np.maximum(1 - 0.9 * dark_channel(image / airlight, 9), 0.2)
    t = np.minimum(np.maximum(tolerance / np.abs(image - airlight).max(axis=2), 1) * t, 1)
    options = {"patch": 9, "omega": 0.9, "t_min": 0.2, "sky_tolerance": tolerance}
    result, _ = run(image, method="classic", refine="none", airlight=airlight, **options)
    assert_allclose(result, ((image - airlight) / t[..., None] + airlight).clip(0, 1), atol=1e-4)


@pytest.mark.parametrize("scale", [2, 3, 4, 8])
def test_the_fast_guided_filter_is_close_to_the_full_one(scale):
    options = {"method": "classic", "airlight": (0.8, 0.81, 0.83), "patch": 25}
    assert psnr(dehaze(foggy(), scale=scale, **options), dehaze(foggy(), **options)) > 26


@pytest.mark.parametrize(
    ("size", "eps"), [(SMALL, 1e-4), ((90, 60), 1e-7), ((3, 40), 1e-4), ((2, 2), 1e-4)]
)
def test_matting_agrees_with_a_direct_solve(size, eps):
    image = noisy()[: size[1], : size[0]]
    coarse = 1 - 0.95 * dark_channel(image / 0.83, 15).astype(np.float32)
    solved = soft_matting(np.moveaxis(image, 2, 0), coarse, eps)
    assert_allclose(solved, direct_matting(image, coarse, eps), atol=0.01)


def test_bilateral_smooths_noise_but_not_steps():
    step = np.repeat(np.float32([[0.2, 0.8]]), 20, axis=1).repeat(40, axis=0)
    rough = step + np.random.default_rng(0).normal(0, 0.01, step.shape).astype(np.float32)
    assert np.abs(bilateral(rough) - step).max() < np.abs(rough - step).max() / 2


def test_a_large_picture_is_matted_at_a_reduced_size(monkeypatch):
    assert [methods.matting_scale(*size) for size in ((1920, 1080), (4000, 3000))] == [1, 3]
    full = dehaze(foggy(), method="matting")
    monkeypatch.setattr(methods, "MATTING_PIXELS", 60_000)
    result, dehazer = run(foggy()[..., ::-1], method="matting")
    assert dehazer.transmission.shape == (180, 320)
    assert psnr(result[..., ::-1], full) > 24


def test_wavelet_recovers_the_approximation_and_inverts_the_lifting():
    image = noisy()
    result, dehazer = run(image, method="wavelet", refine="none")
    approximation, details = lift(np.moveaxis(image, 2, 0))
    small, airlight = np.moveaxis(approximation, 0, 2), np.array(dehazer.airlight)
    far = ndimage.maximum_filter(dark_channel(small / airlight, 7), 7, mode="nearest")
    local = airlight * (0.8 + 0.2 * np.minimum(far, 1))[..., None]
    t = np.maximum(1 - 0.95 * dark_channel(small / local.max(axis=2, keepdims=True), 7), 0.1)
    recovered = np.moveaxis((small - local) / t[..., None] + local, 2, 0).astype(np.float32)
    assert_allclose(result, np.moveaxis(unlift(recovered, details), 0, 2).clip(0, 1), atol=1e-3)


def test_fusion_and_its_sharpening_follow_their_formulas():
    image = noisy() / 3
    brightest = image.max(axis=2)
    bright = ndimage.maximum_filter(brightest, 15, mode="nearest")
    weight = (bright - brightest) / bright
    expected = image / np.maximum(bright * (1 - weight) + brightest * weight, 0.15)[..., None]
    assert_allclose(run(image, method="lowlight", illumination="fusion")[0], expected, atol=1e-4)
    mean, square = (ndimage.uniform_filter(m, (3, 3, 1)) for m in (expected, expected**2))
    expected += (1 + np.sqrt(np.maximum(square - mean**2, 0))) * np.maximum(expected - mean, 0)
    result, _ = run(image, method="lowlight", illumination="fusion-refined")
    assert_allclose(result[1:-1, 1:-1], expected.clip(0, 1)[1:-1, 1:-1], atol=1e-3)


def test_lowlight_brightens_without_a_ring_round_a_lamp():
    night = painted(clear() // 8, 200, 200, 440, 360, 25)
    plain = luma(dehaze(night, method="lowlight"))
    assert plain.mean() > 2.5 * luma(night).mean()
    lit = luma(dehaze(painted(night, 310, 270, 330, 290, 255), method="lowlight"))
    assert lit[270:290, 333:345].mean() > 0.85 * plain[270:290, 333:345].mean()


def test_tones():
    image = (noisy() * [0.9, 0.8, 0.6]).astype(np.float32)
    toned = {
        t: run(image, method="classic", omega=0.5, tone=t)[0]
        for t in ("none", "contrast", "levels", "equalize")
    }
    assert_allclose(np.quantile(toned["contrast"], [0.004, 0.996]), [0, 1], atol=0.01)
    assert_allclose(
        np.quantile(toned["levels"], [0.004, 0.996], axis=(0, 1)), [[0] * 3, [1] * 3], atol=0.01
    )
    assert np.corrcoef(toned["contrast"].ravel(), toned["none"].ravel())[0, 1] > 0.999
    assert_allclose(
        np.quantile(luma(toned["equalize"][..., ::-1]), [0.25, 0.5]), [0.25, 0.5], atol=0.1
    )


@pytest.mark.parametrize(
    "options",
    [{"method": method} for method in METHODS]
    + [{"method": "classic", "tone": "levels", "airlight": "local", "scale": 2}],
    ids=str,
)
def test_every_method_works_on_video_as_on_stills(options):
    frame = as_frame(foggy(200, size=(320, 240)), "yuv444p", "ITU601")
    expected = dehaze(as_image(frame), **options)
    assert levels_apart(expected, as_image(frame)) > 5
    assert levels_apart(as_image(dehaze(frame, **options)), expected) < 5


def test_strength_scales_a_published_method():
    image = noisy()
    full, half = (run(image, method="classic", omega=0.6, strength=s)[0] for s in (1, 0.5))
    assert_allclose(half, (full + image) / 2, atol=1e-3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"patch": 15}, "patch has no use with method 'auto'"),
        ({"method": "classic", "illumination": "fusion"}, "illumination has no use"),
        ({"method": "classic", "refine": "none", "eps": 0.1}, "eps has no use with refine 'none'"),
        ({"method": "matting", "radius": 9}, "radius has no use with refine 'matting'"),
        ({"method": "lowlight", "omega": 0.5}, "omega has no use with method 'lowlight'"),
        ({"method": "lowlight", "illumination": "fusion", "radius": 9}, "radius has no use"),
        ({"method": "classic", "airlight": (200, 200, 200)}, "up to 1"),
    ],
)
def test_an_option_that_a_method_cannot_use_is_an_error(options, cause):
    with pytest.raises(OptionError, match=cause):
        Dehazer(**options)


VALUES = {
    "patch": 31,
    "omega": 0.5,
    "t_min": 0.6,
    "airlight": "local",
    "refine": "none",
    "radius": 5,
    "eps": 0.1,
}
VALUES |= {"scale": 2, "sky_tolerance": 0.3, "tone": "equalize", "illumination": "fusion"}


@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.parametrize("name", VALUES)
def test_no_option_is_ignored(method, name):
    value = "mean" if (method, name) == ("wavelet", "airlight") else VALUES[name]
    try:
        dehazer = Dehazer(method=method, **{name: value})
    except OptionError as error:
        assert "has no use" in str(error)
    else:
        assert (
            levels_apart(
                dehazer.process(foggy(size=SMALL)), dehaze(foggy(size=SMALL), method=method)
            )
            > 0.05
        )
