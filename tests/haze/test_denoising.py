"""Denoising, on generated scenes behind a generated sensor."""

import io
import subprocess
import sys
from functools import cache

import av
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.ndimage import gaussian_filter, shift, uniform_filter

from streamdehaze import Dehazer, OptionError, dehaze
from streamdehaze.dehazer import dehazed_for_array
from streamdehaze.haze.denoising.noise_meter import NoiseMeter
from streamdehaze.media.frames.arrays import array_picture
from tests.noise import seeds
from tests.scenes import as_frame, as_image, clear, foggy, luma, samples

WIDTH, HEIGHT = SIZE = 320, 180
FOG = 170  # the level of blank fog
BOTH_LAYOUTS = pytest.mark.parametrize("layout", ["bgr24", "yuv420p"])


@cache
def grain(index, shape):
    """One frame's noise, with a deviation of about 1: fine grain, and blotches of colour."""
    normal = np.random.default_rng(index).standard_normal
    fine = gaussian_filter(normal(shape, np.float32), 0.5)[..., None]
    return 1.45 * fine + 1.2 * gaussian_filter(normal((*shape, 3), np.float32), (1, 1, 0))


def filmed(scenes, levels=3):
    noisy = (scene + levels * grain(i, scene.shape[:2]) for i, scene in enumerate(scenes))
    return [frame.round().clip(0, 255).astype(np.uint8) for frame in noisy]


def played(frames, layout="bgr24", interval=0.04, **options):
    """Return the results as BGR floats."""
    dehazer, results = Dehazer(**{"strength": 0.7, **options}), []
    for index, frame in enumerate(frames):
        if layout == "bgr24":
            results.append(dehazer.process(frame, time=index * interval))
        else:
            video = as_frame(frame, layout)
            results.append(as_image(dehazer.process(video, time=index * interval)))
    return np.array(results, np.float32)


def with_and_without(frames, layout="bgr24", **options):
    return played(frames, layout, **options), played(frames, layout, **options, denoise=0)


def shimmer(results):
    """The deviation over time of the last frames' pixels."""
    return np.sqrt(np.var(results[-8:], axis=0).mean())


def still_street(count=20, levels=3, size=SIZE):
    return filmed([foggy(size=size)] * count, levels)


def blank_fog(size=SIZE):
    scene = np.full((size[1], size[0], 3), FOG, np.float32)
    scene[-30:] = np.linspace(60, 140, size[0])[:, None]
    return scene


def walkers(places, colour=(-5, -5, -5), size=SIZE, tops=(13, 58, 103), levels=3):
    """Figures of 8 × 20 pixels in blank fog, with their left edges at a place in each frame."""
    columns, scenes = np.arange(size[0]), []
    for left in places:
        cover = np.clip(np.minimum(columns + 1, left + 8) - np.maximum(columns, left), 0, 1)
        scenes.append(blank_fog(size))
        for top in tops:
            scenes[-1][top : top + 20] += cover[:, None] * np.float32(colour)
    return filmed(scenes, levels)


def figure_and_wake(results, places, tops=(13, 58, 103), weights=(0.114, 0.587, 0.299)):
    """The contrast of the figures, and of the eight pixels behind them, to the fog ahead."""
    views = [
        result[top + 2 : top + 18, round(left) - 8 : round(left) + 28] @ np.array(weights)
        for result, left in zip(results[8:], places[8:], strict=True)
        for top in tops
    ]
    profile = np.mean(views, axis=(0, 1))
    return profile[9:15].mean() - profile[-10:].mean(), profile[:7].mean() - profile[-10:].mean()


def assert_walkers_stay(frames, places, layout, **how):
    (figure, wake), (plain, halo) = (
        figure_and_wake(results, places, **how) for results in with_and_without(frames, layout)
    )
    assert figure / plain > 0.85
    assert abs((wake - halo) / plain) < 0.1


@pytest.mark.parametrize(
    "layout",
    ["bgr24", "yuv420p", "nv12", "yuv422p", "yuv444p", "yuv420p10le", "gray", "rgba", "rgb48le"],
)
def test_a_still_scene_loses_half_its_noise_and_keeps_its_look(layout):
    cleaned, plain = with_and_without(still_street(), layout)
    assert shimmer(cleaned) < 0.55 * shimmer(plain)
    difference = cleaned[-8:].mean(0) - plain[-8:].mean(0)
    assert np.abs(uniform_filter(difference, (9, 9, 1))).mean() < 0.6


@BOTH_LAYOUTS
def test_the_gain_on_shapes_does_not_bring_the_noise_back_as_blotches(layout):
    cleaned, plain = with_and_without(still_street(30), layout)
    blotches = [shimmer(uniform_filter(results, (1, 8, 8, 1))) for results in (cleaned, plain)]
    assert blotches[0] < 0.45 * blotches[1]


@BOTH_LAYOUTS
@pytest.mark.parametrize("pace", [0.2, 0.5, 1, 2, 4, 8])
def test_a_faint_walker_keeps_his_contrast_and_has_no_wake(layout, pace):
    places = 20 + pace * np.arange(32)
    assert_walkers_stay(walkers(places), places, layout)


@pytest.mark.parametrize("pace", [1, 8])
def test_a_walker_smaller_than_a_cell_stays_too(pace):
    places, tops = 20 + pace * np.arange(24), range(13, 640, 45)
    assert_walkers_stay(walkers(places, size=(704, 704), tops=tops), places, "yuv420p", tops=tops)


@BOTH_LAYOUTS
@pytest.mark.parametrize("pace", [1, 4])
def test_in_half_the_noise_a_walker_of_half_the_contrast_stays(layout, pace):
    places = 20 + pace * np.arange(32)
    assert_walkers_stay(walkers(places, (-2.5, -2.5, -2.5), levels=1.5), places, layout)


def test_in_slight_noise_a_large_frame_keeps_a_very_faint_walker():
    places, tops = 20 + np.arange(24), range(13, 640, 45)
    frames = walkers(places, (-3, -3, -3), (704, 704), tops, levels=1)
    assert_walkers_stay(frames, places, "yuv420p", tops=tops)


@BOTH_LAYOUTS
def test_a_walker_who_differs_only_in_colour_stays(layout):
    places = 20 + 3 * np.arange(32)
    assert_walkers_stay(walkers(places, (0, -3, 6)), places, layout, weights=(0, -1, 1))


@BOTH_LAYOUTS
def test_a_walker_who_stops_stays_in_view_and_leaves_nothing_when_he_goes_on(layout):
    places = 20 + np.cumsum([3] * 8 + [0] * 30 + [3] * 10)
    results = with_and_without(walkers(places), layout)
    for span in np.s_[0:16], np.s_[22:38], np.s_[30:48]:  # the first eight of each are not scored
        (figure, wake), (plain, halo) = (figure_and_wake(r[span], places[span]) for r in results)
        assert figure / plain > 0.85
        assert abs((wake - halo) / plain) < 0.1
    cleaned, plain = (result[:38, 15:31, 45:51] for result in results)
    assert shimmer(cleaned) < 0.7 * shimmer(plain)


def test_a_blinking_lamp_does_not_stop_the_cleaning_of_the_cells_round_it():
    scenes = [blank_fog() for _ in range(24)]
    for scene in scenes[::2]:
        scene[60:64, 20:300].reshape(4, -1, 40, 3)[:, :, :4] = 250  # each fills one cell
    cleaned, plain = with_and_without(filmed(scenes))
    below = np.s_[:, 65:67, np.arange(21, 300, 40)[:, None] + [0, 1]]
    assert shimmer(cleaned[below]) < 0.7 * shimmer(plain[below])


def panned(wide, pace, rest=20, moving=14):
    """The views of a camera that rests for some frames, and then pans."""
    lefts = [0] * rest + [pace * step for step in range(1, moving + 1)]
    return [wide[:, left : left + WIDTH] for left in lefts]


def likeness(results, scenes, most_contrast=np.inf):
    """How much of the scenes' fine detail the results show, where it is no plainer than so much."""
    total = 0
    for result, scene in zip(results, scenes, strict=True):
        found, true = (luma(p) - uniform_filter(luma(p), 11) for p in (result, scene))
        total += (found * true)[uniform_filter(true * true, 11) < most_contrast**2].sum()
    return total


@BOTH_LAYOUTS
@pytest.mark.parametrize("pace", [1, 4, 12])
@pytest.mark.parametrize(("rest", "kept"), [(10, 0.93), (24, 0.85)])
def test_a_pan_keeps_even_what_is_fainter_than_the_noise(layout, pace, rest, kept):
    """Only after the longer rest is the noise known, and are pixels blended with neighbours."""
    scenes = panned(foggy(size=(640, 180)), pace, rest)
    cleaned, plain = (r[rest + 2 :] for r in with_and_without(filmed(scenes), layout))
    scenes = scenes[rest + 2 :]
    assert likeness(cleaned, scenes, 3) > kept * likeness(plain, scenes, 3)


def fine_error(results, truths):
    errors = results - truths
    return np.square(errors - uniform_filter(errors, (1, 21, 21, 1)))


@BOTH_LAYOUTS
def test_a_pan_is_cleaned_too_and_is_no_lighter_or_darker_for_it(layout):
    scenes = panned(foggy(size=(640, 180)), 6)
    truths = played(scenes, layout, denoise=0)[22:]
    cleaned, plain = (r[22:] for r in with_and_without(filmed(scenes), layout))
    assert fine_error(cleaned, truths).mean() < 0.9 * fine_error(plain, truths).mean()
    assert abs((cleaned - plain).mean()) < 0.1


@BOTH_LAYOUTS
def test_a_view_that_creeps_is_cleaned_and_not_blurred(layout):
    texture = gaussian_filter(np.random.default_rng(0).normal(140, 28, (HEIGHT, WIDTH)), 1)
    views = (shift(texture, (0, 0.1 * step), mode="reflect") for step in range(40))
    scenes = [np.dstack([view] * 3) for view in views]
    truths = played(filmed(scenes, 0), layout, denoise=0)[25:]
    cleaned, plain = (fine_error(r[25:], truths) for r in with_and_without(filmed(scenes), layout))
    assert cleaned.mean() < 0.47 * plain.mean()


@BOTH_LAYOUTS
def test_wires_keep_their_contrast_in_a_pan(layout):
    wide = foggy(size=(640, 180)).astype(np.float32)
    wide[:40, ::16] -= 20
    cleaned, plain = (r[22:, :40] for r in with_and_without(filmed(panned(wide, 16)), layout))
    depths = [(r[:, :, 18::16] - r[:, :, 16::16]).mean() for r in (cleaned, plain)]
    assert depths[0] > 0.97 * depths[1] > 10


@BOTH_LAYOUTS
@pytest.mark.parametrize("pace", [1, 3])
@pytest.mark.parametrize("levels", [4, 10])
def test_a_faint_texture_that_passes_is_not_taken_for_noise(layout, pace, levels):
    rng = np.random.default_rng(0)  # a forest from the air: as much detail at every scale
    scales = (gaussian_filter(rng.normal(0, levels * s, (HEIGHT, 640)), s) for s in (0.7, 2, 6))
    forest = np.dstack([FOG + sum(scales)] * 3).astype(np.uint8)
    scenes = panned(forest, pace, rest=0, moving=30)
    cleaned, plain = (likeness(r[8:], scenes[8:]) for r in with_and_without(scenes, layout))
    assert cleaned > 0.97 * plain


@BOTH_LAYOUTS
def test_a_lorry_that_passes_a_fixed_camera_is_cleaned_too(layout):
    scenes = [foggy(size=SIZE).astype(np.float32) for _ in range(24)]
    for step, scene in enumerate(scenes):
        scene[60:100] = 130 + 20 * np.sin((np.arange(WIDTH) - 5 * step) / 9)[:, None]
    truths, lorry = played(filmed(scenes, 0), layout, denoise=0), np.s_[10:, 64:96]
    cleaned, plain = (fine_error(r, truths) for r in with_and_without(filmed(scenes), layout))
    assert cleaned[lorry].mean() < 0.75 * plain[lorry].mean()


@BOTH_LAYOUTS
def test_a_waver_of_the_light_under_a_sloping_sky_is_no_pan(layout):
    sky = np.broadcast_to(np.linspace(60, 220, HEIGHT)[:, None, None], (HEIGHT, WIDTH, 3))
    frames = filmed([sky + 1.2 * (step % 2) for step in range(36)])
    cleaned, plain = with_and_without(frames, layout)
    assert shimmer(cleaned) < 0.6 * shimmer(plain)


def test_a_view_that_pans_from_the_start_gets_no_flash_of_cleaning():
    cleaned, plain = with_and_without(filmed(panned(foggy(size=(640, 180)), 2, rest=0)))
    assert np.abs(cleaned - plain)[:6].max() < 1


@BOTH_LAYOUTS
def test_a_cut_leaves_nothing_of_the_old_view_and_cleaning_comes_back(layout):
    old = foggy(size=SIZE)
    new = np.roll(old[:, ::-1], 15, axis=0)
    cleaned, plain = with_and_without(filmed([old] * 24 + [new] * 45), layout)
    # Turned upside down, the old view must give the new one just the same.
    other = played(filmed([old[::-1]] * 24 + [new]), layout)
    assert np.abs(cleaned[24] - other[24]).mean() < 0.1
    assert shimmer(cleaned) < 0.6 * shimmer(plain)


@BOTH_LAYOUTS
@pytest.mark.parametrize(
    ("width", "height", "levels"),
    [(1, 14, 20), (2, 2, 25), (3, 3, 14)],
    ids=["rain", "snow", "sleet"],
)
def test_what_falls_stays_and_leaves_no_ghost(layout, width, height, levels):
    rng, masks = np.random.default_rng(1), np.zeros((20, HEIGHT, WIDTH), bool)
    for mask in masks:
        for x, y in rng.integers(0, (WIDTH - 3, 130), (25, 2)):
            mask[y : y + height, x : x + width] = True
    cleaned, plain = with_and_without(filmed(blank_fog() + levels * masks[..., None]), layout)
    added = luma(cleaned - plain)
    contrast = luma(plain)[masks].mean() - luma(plain)[:, :130].mean()
    assert added[8:][masks[8:]].mean() > -0.1 * contrast
    assert added[8:][masks[7:-1] & ~masks[8:]].mean() < 0.1 * contrast


@BOTH_LAYOUTS
def test_frames_that_come_far_apart_are_not_blended(layout):
    assert_array_equal(*with_and_without(still_street(8), layout, interval=0.5))


def is_unblended(result, plain):
    """Earlier frames that were cleaned may move the steadied exposure, by a level's rounding."""
    return np.abs(result.astype(int) - plain).max() <= 1 and (result == plain).mean() > 0.99


def test_the_frame_after_a_gap_is_not_blended():
    frames, times = still_street(), [*np.arange(19) * 0.04, 2.0]
    cleaning, plain = Dehazer(strength=0.7), Dehazer(strength=0.7, denoise=0)
    are_same = [
        is_unblended(cleaning.process(frame, time=time), plain.process(frame, time=time))
        for frame, time in zip(frames, times, strict=True)
    ]
    assert are_same[-2:] == [False, True]


@BOTH_LAYOUTS
def test_quiet_video_is_as_without_denoising(layout):
    assert_array_equal(*with_and_without(still_street(levels=0.5), layout))


@pytest.mark.parametrize(("crf", "levels", "kept"), [(16, 5, 0.7), (23, 4, 0.95)])
def test_noise_that_outlives_a_codec_is_cleaned(crf, levels, kept):
    with av.open(file := io.BytesIO(), "w", format="matroska") as container:
        track = container.add_stream("libx264", 25, options={"crf": str(crf), "bf": "0"})
        track.width, track.height = SIZE
        for frame in [*map(as_frame, still_street(30, levels)), None]:
            container.mux(track.encode(frame))
    with av.open(io.BytesIO(file.getvalue())) as container:
        frames = [as_image(frame) for frame in container.decode(video=0)]
    cleaned, plain = with_and_without(frames, "yuv420p")
    assert shimmer(cleaned) < kept * shimmer(plain)


def test_a_change_of_one_level_arrives_in_the_end():
    frames = still_street(50)
    for index, frame in enumerate(frames):
        frame[40:80, 40:80] = 150 + (index >= 20)  # a codec has frozen this part
    cleaned, plain = with_and_without(frames)
    assert np.abs(cleaned - plain)[-1, 50:70, 50:70].mean() < 0.5


@pytest.mark.parametrize("width", [100, 101])
@pytest.mark.parametrize("layout", ["gray", "yuv444p", "yuv444p10le"])
def test_what_lies_beside_a_row_in_memory_is_no_neighbour(layout, width):
    def cleaned(padding):
        dehazer = Dehazer(strength=0.7)
        for image in filmed([np.full((40, width, 3), FOG)] * 7):
            frame = as_frame(image, layout)
            plane = frame.planes[0]
            rows = np.frombuffer(plane, "u2" if "10" in layout else "u1").reshape(40, -1)
            rows[:, width:] = rows[:, width - 1, None] + padding
            result = dehazer.process(frame)
        return samples(result)[0]

    assert_array_equal(cleaned(0), cleaned(5))


def test_clear_frames_and_no_strength_stay_bit_for_bit():
    frames = filmed([clear(size=SIZE)] * 8, levels=2)
    assert_array_equal(played(frames, strength="auto", denoise=1), frames)
    assert_array_equal(played(still_street(8), strength=0, denoise=1), still_street(8))


@pytest.mark.parametrize("layout", ["bgr24", "yuv420p"])
def test_an_ignored_region_stays_bit_for_bit(layout):
    dehazer = Dehazer(strength=0.7, ignore=[(40, 20, 100, 60)])
    for image in still_street(10):
        frame = as_frame(image, layout)
        before, after = (samples(f)[0] for f in (frame, dehazer.process(frame)))
        region = np.s_[20:80, 120:420] if layout == "bgr24" else np.s_[20:80, 40:140]
        assert_array_equal(after[region], before[region])


def test_a_number_says_how_hard_to_clean():
    shimmers = [shimmer(played(still_street(), denoise=amount)) for amount in (0, 0.3, 0.6, 1)]
    assert all(np.diff(shimmers) < -0.1 * shimmers[0])


def test_slight_noise_is_cleaned_harder_where_it_gets_gain():
    cleaned, plain = with_and_without(still_street(24, levels=1.4))
    sky, street = np.s_[:, :25], np.s_[:, 80:150]
    kept = [shimmer(cleaned[part]) / shimmer(plain[part]) for part in (sky, street)]
    assert kept[1] < kept[0] - 0.05


@pytest.mark.parametrize("options", [{"denoise": 2}, {"denoise": 1, "method": "classic"}])
def test_a_wrong_denoise_is_named(options):
    with pytest.raises(OptionError, match="denoise"):
        Dehazer(**options)


@pytest.mark.parametrize("break_", ["reset", "size", "strength"])
def test_nothing_of_the_past_outlives_a_break(break_):
    dehazers = Dehazer(strength=0.7), Dehazer(strength=0.7, denoise=0)
    *frames, last = still_street(12)
    for dehazer in dehazers:
        for frame in frames:
            dehazer.process(frame)
        if break_ == "reset":
            dehazer.reset()
        elif break_ == "size":
            dehazer.process(last[:100, :200])
        else:
            dehazer.strength = 0
            dehazer.process(last)
            dehazer.strength = 0.7
    assert is_unblended(*(dehazer.process(last) for dehazer in dehazers))


def test_a_still_is_never_blended():
    [frame] = still_street(1)
    assert_array_equal(dehaze(frame, denoise=1), dehaze(frame, denoise=0))


@BOTH_LAYOUTS
def test_threads_change_nothing(layout, monkeypatch):
    monkeypatch.setattr("streamdehaze.kernels.bands._PIXELS_A_THREAD", 1000)
    alone, shared = (played(still_street(8), layout, threads=count) for count in (1, 3))
    assert_array_equal(alone, shared)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(24, 200), st.integers(24, 60), st.sampled_from(["bgr24", "yuv420p"]))
def test_every_row_and_column_is_cleaned_whatever_the_size(width, height, layout):
    frames = filmed([np.full((height, width, 3), FOG)] * 30)
    cleaned, plain = (luma(results[10:]).var(0) for results in with_and_without(frames, layout))
    for axis in 0, 1:
        # The borders' windows are smaller, so that chance passes for motion more often there.
        assert (cleaned.mean(axis) < 0.85 * plain.mean(axis)).all()


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(1, 20), st.integers(1, 20), seeds)
def test_a_tiny_picture_changes_by_no_more_than_its_noise(width, height, seed):
    frames = np.random.default_rng(seed).normal(FOG, 3, (10, height, width, 3)).astype(np.uint8)
    cleaned, plain = with_and_without(list(frames))
    assert np.abs(cleaned - plain).mean() < 6


def test_floats_are_cleaned_and_a_nan_does_not_last():
    frames = [frame / np.float32(255) for frame in still_street(24)]
    frames[6][50, 50] = np.nan
    cleaned, plain = with_and_without(frames)
    assert np.isfinite(cleaned[7:]).all()
    assert shimmer(cleaned) < 0.55 * shimmer(plain)


def test_colours_that_the_pass_writes_itself_are_cleaned():
    dehazer = Dehazer(strength=0.7)
    results = [dehazed_for_array(dehazer, as_frame(frame)) for frame in still_street()]
    assert np.abs(results[-1] - played(still_street(), "yuv420p")[-1]).mean() < 1.5
    assert shimmer(results) < 0.55 * shimmer(played(still_street(), "yuv420p", denoise=0))


@pytest.mark.parametrize("levels", [1.5, 3, 8])
def test_the_meter_reads_the_noise_past_traffic_bars_and_a_change_of_light(levels):
    rng, meter = np.random.default_rng(0), None
    for step in range(2):
        scene = foggy(size=SIZE) + 6.0 * step
        scene[100:130] = rng.integers(0, 255, (30, WIDTH, 1))
        image = (scene + rng.normal(0, levels, scene.shape)).round().clip(0, 255).astype(np.uint8)
        image[:35] = image[-35:] = 0
        picture = array_picture(image, "bgr", None)
        meter = meter or NoiseMeter(picture, [])
        noise = meter.measure(picture, 0.2)
    assert noise * 255 == pytest.approx(levels, rel=0.15)


def test_the_meter_reads_noise_that_a_codec_holds_for_three_frames():
    pictures = [array_picture(frame, "bgr", None) for frame in still_street(3)]
    meter = NoiseMeter(pictures[0], [])
    noises = [meter.measure(picture, 0.04) for picture in pictures for _ in range(3)]
    assert noises[-1] * 255 == pytest.approx(3, rel=0.15)


WARMED = """
import av, sys
from streamdehaze.haze.denoising.shares import weigh_past
from streamdehaze.kernels.curves.frame_pass import curves_kernel
from streamdehaze.live.arrivals import warm_up
from streamdehaze.media.frames.planes import frame_picture
warm_up({"denoise": sys.argv[1]}, sys.argv[2])
layout = frame_picture(av.VideoFrame(64, 64, sys.argv[2])).layout
print([len(kernel.func.signatures) for kernel in (weigh_past, curves_kernel(layout, "", True))])
"""


@pytest.mark.parametrize(
    ("denoise", "layout", "count"),
    [("auto", "yuv420p", 1), ("auto", "bgr24", 1), ("0", "yuv420p", 0)],
)
def test_a_camera_compiles_the_stage_beforehand_unless_it_is_off(denoise, layout, count):
    command = [sys.executable, "-c", WARMED, denoise, layout]
    assert subprocess.check_output(command, text=True) == f"{[count, count]}\n"
