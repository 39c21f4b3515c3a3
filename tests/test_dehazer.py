"""`Dehazer` and `dehaze`: what goes in and what comes out."""

import multiprocessing
import pickle
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from streamdehaze import DehazeError, Dehazer, InputError, OptionError, dehaze
from streamdehaze.options.filter import METHODS
from tests.scenes import as_frame, as_image, foggy, levels_apart, samples
from tools.street import street

SCALES = {"uint8": 1, "uint16": 257, ">u2": 257, "float32": 1 / 255, "float64": 1 / 255}


@pytest.mark.parametrize("dtype", SCALES)
def test_every_depth_gives_the_same_picture(dtype):
    image = (foggy() * float(SCALES[dtype])).astype(dtype)
    result = dehaze(image)
    assert result.dtype == image.dtype
    assert levels_apart(result / SCALES[dtype], dehaze(foggy())) < 0.3


def at_depth(image, bits):
    return np.rint(image / 255 * (2**bits - 1)).astype(np.uint16)


@pytest.mark.parametrize("method", ["auto", "classic"])
@pytest.mark.parametrize("bits", [8, 10, 12, 14])
def test_a_camera_that_fills_part_of_uint16(bits, method, caplog):
    image = np.dstack([at_depth(foggy(), bits), np.full((360, 640), 65535, np.uint16)])
    result = dehaze(image, method=method, bits=bits)
    assert not caplog.messages
    assert_array_equal(result[..., 3], 65535)
    assert result[..., :3].max() < 2**bits
    assert levels_apart(result[..., :3] / (2**bits - 1) * 255, dehaze(foggy(), method=method)) < 0.5
    assert_array_equal(dehaze(image, method=method), result)
    assert f"taken for {bits}-bit" in caplog.text


def test_a_dark_16_bit_picture_stays_one():
    dark = at_depth(foggy(), 12)
    assert_array_equal(dehaze(dark, bits=16), dark)
    assert dehaze(dark, method="lowlight").max() > 2 * 4095
    widened = (foggy() // 16).astype(np.uint16) * 257
    assert_array_equal(dehaze(widened), dehaze(widened, bits=16))
    clear = at_depth(foggy(100_000), 12)
    assert_array_equal(dehaze(clear), clear)


@pytest.mark.parametrize("bits", [12, 16])
def test_the_depth_does_not_fall_with_the_light(bits):
    guessing, told, bright = Dehazer(), Dehazer(bits=bits), at_depth(foggy(), bits)
    for frame in bright * 0, bright, bright // 5, bright, bright // 70:
        assert_array_equal(guessing.process(frame), told.process(frame))


def test_samples_beyond_the_given_depth_are_refused():
    with pytest.raises(InputError, match="does not fit in bits=10"):
        dehaze(at_depth(foggy(), 12), bits=10)


def readings_as_fog_comes(fps, true_fps=None):
    dehazer, clear, fog = Dehazer(fps=fps), foggy(100_000), foggy()
    for count in range(200):
        share = min(count / 100, 1)
        frame = (clear * (1 - share) + fog * share)[::2, ::2].astype(np.uint8)
        dehazer.process(frame, time=true_fps and count / true_fps)
    return dehazer.haze


@pytest.mark.parametrize("fps", [90000, 180000.0, -1, 0, np.nan, np.inf, np.float32("nan")])
def test_fog_is_noticed_whatever_rate_opencv_reports(fps, caplog):
    assert readings_as_fog_comes(fps) == readings_as_fog_comes(None) > 0.5
    assert caplog.text.count("no likely frame rate") == 1


@pytest.mark.parametrize("fps", [0.2, 240, 1000])
def test_slow_and_high_speed_cameras_are_believed(fps):
    assert readings_as_fog_comes(fps) == pytest.approx(readings_as_fog_comes(fps, fps), abs=0.01)


def test_a_pickled_dehazer_has_the_settings_but_no_past():
    dehazer = Dehazer(channel_order="rgb", strength=0.7, method="classic")
    first = dehazer.process(foggy())
    copy = pickle.loads(pickle.dumps(dehazer))
    assert copy.airlight is None
    assert_array_equal(copy.process(foggy()), first)


def test_rgb_is_bgr_reversed():
    result = dehaze(foggy()[..., ::-1], channel_order="rgb")
    assert levels_apart(result[..., ::-1], dehaze(foggy())) < 0.01


@pytest.mark.parametrize("channels", [[1], [0, 1, 2]])
def test_alpha_is_kept_and_changes_nothing(channels):
    colour = foggy()[..., channels]
    alpha = np.random.default_rng(0).integers(0, 256, colour.shape[:2], np.uint8)
    result = dehaze(np.dstack([colour, alpha]), strength=0.8)
    assert_array_equal(result[..., -1], alpha)
    assert_array_equal(result[..., :-1], dehaze(colour, strength=0.8))


def test_grey_is_dehazed_like_three_equal_channels():
    grey = foggy()[..., 1]
    result = dehaze(grey)
    assert levels_apart(result, grey) > 10
    assert levels_apart(result, dehaze(np.dstack([grey] * 3))[..., 0]) < 0.01


@pytest.mark.parametrize(
    "view", [np.s_[::-1], np.s_[:, ::2], np.s_[7:300, 11:500], np.s_[..., ::-1]]
)
def test_any_strides(view):
    assert_array_equal(dehaze(foggy()[view]), dehaze(foggy()[view].copy()))


@pytest.mark.parametrize("method", METHODS)
@given(
    st.integers(1, 40), st.integers(1, 40), st.sampled_from([None, 0, 0.5, 1]), st.integers(0, 99)
)
def test_any_size_and_any_flat_picture(method, height, width, fill, seed):
    image = np.random.default_rng(seed).random((height, width, 3), np.float32)
    image[:] = image if fill is None else fill
    result = dehaze(image, method=method, strength=1)
    assert result.shape == image.shape
    assert ((result >= 0) & (result <= 1)).all()
    assert fill is None or np.ptp(result) < 0.01


def test_not_a_number_does_not_spread():
    image = foggy().astype(np.float32) / 255
    image[200, 300] = np.nan, np.inf, -np.inf
    assert levels_apart(dehaze(image) * 255, dehaze(foggy())) < 1


@pytest.mark.parametrize("method", ["auto", "classic", "lowlight"])
def test_strength_0_is_an_exact_copy(method):
    image, frame = foggy() / 255.0, as_frame(foggy())
    result = dehaze(image, strength=0, method=method)
    assert_array_equal(result, image)
    assert not np.shares_memory(result, image)
    for after, before in zip(
        samples(dehaze(frame, strength=0, method=method)), samples(frame), strict=True
    ):
        assert_array_equal(after, before)


def test_results_are_never_rewritten_and_inputs_never_written():
    dehazer, frame = Dehazer(), as_frame(foggy())
    untouched = as_image(frame)
    array, video = dehazer.process(foggy()), dehazer.process(frame)
    kept = array.copy(), as_image(video)
    dehazer.process(foggy(seed=1))
    dehazer.process(as_frame(foggy(seed=1)))
    assert_array_equal((array, as_image(video), as_image(frame)), (*kept, untouched))


@pytest.mark.parametrize("keep", [lambda a: a[100:], lambda a: a.T[1], memoryview, np.asarray])
def test_even_a_view_of_a_result_is_never_rewritten(keep):
    dehazer = Dehazer()
    view = keep(dehazer.process(foggy(size=(960, 540))))
    expected = np.array(view)
    for _ in range(4):
        dehazer.process(foggy(size=(960, 540), seed=1))
    assert_array_equal(view, expected)


def test_out_may_be_the_frame_or_a_view():
    expected = dehaze(foggy(), ignore=[(0, 0, 50, 50)])
    image, wide = foggy().copy(), np.zeros((360, 1280, 3), np.uint8)
    assert Dehazer(ignore=[(0, 0, 50, 50)]).process(image, out=image) is image
    Dehazer(ignore=[(0, 0, 50, 50)]).process(foggy(), out=wide[:, 640:])
    assert_array_equal((image, wide[:, 640:]), (expected, expected))


@pytest.mark.parametrize(
    ("pixel_format", "matrix", "levels"),
    [
        ("yuv420p", "ITU709", "MPEG"),
        ("yuv420p", "ITU601", "JPEG"),
        ("yuvj420p", "ITU601", "JPEG"),
        ("yuv422p", "ITU601", "MPEG"),
        ("yuv444p", "BT2020", "MPEG"),
        ("nv12", "ITU709", "MPEG"),
        ("yuv420p10le", "BT2020", "MPEG"),
        ("yuv422p10le", "ITU709", "JPEG"),
        ("yuva420p", "ITU709", "MPEG"),
        ("gray", "ITU601", "JPEG"),
        ("gray10le", "ITU601", "JPEG"),
        *(
            (name, "ITU601", "MPEG")
            for name in ("yuyv422", "p010le", "nv21", "yuv411p", "gbrp", "bgra")
        ),
    ],
)
def test_frames_and_arrays_agree(pixel_format, matrix, levels):
    frame = as_frame(foggy(), pixel_format, matrix, levels)
    result, expected = dehaze(frame), dehaze(as_image(frame))
    assert levels_apart(expected, as_image(frame)) > 10
    assert levels_apart(as_image(result), expected) < 2


def test_limited_range_grey():
    frame = av.VideoFrame.from_ndarray(
        (foggy()[..., 1] / 255 * 219 + 16.5).astype(np.uint8), "gray"
    )
    frame.color_range = 1
    assert (
        levels_apart((dehaze(frame).to_ndarray() - 16.0) / 219 * 255, dehaze(foggy()[..., 1])) < 1
    )


def test_a_frame_keeps_its_format_time_and_tags():
    frame = as_frame(foggy(), "yuv422p10le", "BT2020")
    frame.pts, frame.time_base, frame.color_trc, frame.color_primaries = 7, Fraction(1, 30), 14, 9
    result = dehaze(frame)
    for name in "pts", "time_base", "colorspace", "color_range", "color_trc", "color_primaries":
        assert getattr(result, name) == getattr(frame, name)
    assert result.format.name == "yuv422p10le"


def test_a_frame_stored_bottom_up():
    graph, frame = av.filter.Graph(), as_frame(foggy()[::-1])
    source = graph.add_buffer(width=640, height=360, format="yuv420p", time_base=Fraction(1))
    graph.link_nodes(source, graph.add("vflip"), graph.add("buffersink")).configure()
    graph.push(frame)
    flipped = graph.pull()
    assert flipped.planes[0].line_size < 0
    assert levels_apart(as_image(dehaze(flipped)), as_image(dehaze(as_frame(foggy())))) < 0.5


def test_yuv_stays_inside_the_gamut():
    image = foggy().copy()
    image[140:160, 310:330] = 10, 10, 200  # a saturated sign where the fog is thickest
    for method in "auto", "classic":
        y, u, v = (
            p.astype(float) for p in samples(dehaze(as_frame(image, "yuv444p"), method=method))
        )
        y, u, v = (y - 16) / 219, (u - 128) / 224, (v - 128) / 224
        assert np.min([y + 1.5748 * v, y - 0.1873 * u - 0.4681 * v, y + 1.8556 * u]) > -0.02


def test_size_and_format_may_change_between_frames():
    dehazer = Dehazer()
    for frame in (
        as_frame(foggy()),
        foggy(size=(321, 241)),
        as_frame(foggy(size=(960, 540)), "nv12"),
    ):
        shown = as_image if isinstance(frame, av.VideoFrame) else np.asarray
        assert levels_apart(shown(dehazer.process(frame)), shown(dehaze(frame))) < 3


def test_every_resolution_gets_the_same_look():
    small = (street(848, 480).fogged(90) * 255).astype(np.uint8)
    large = dehaze(small.repeat(4, axis=0).repeat(4, axis=1))
    assert levels_apart(large.reshape(480, 4, 848, 4, 3).mean((1, 3)), dehaze(small)) < 2


def large_picture():
    return foggy().repeat(6, axis=0).repeat(6, axis=1)[:-3, :-5]


def test_the_result_is_the_same_for_any_number_of_threads():
    image = large_picture()
    frame = as_frame(image)
    expected = dehaze(image, threads=1), as_image(dehaze(frame, threads=1))
    for threads in 2, 3, 5:
        assert np.array_equal(dehaze(image, threads=threads), expected[0])
        assert np.array_equal(as_image(dehaze(frame, threads=threads)), expected[1])


def run_stream(seed):
    dehazer = Dehazer()
    return [dehazer.process(foggy(visibility, seed=seed)) for visibility in (90, 95, 100)]


def test_dehazers_work_at_once_in_threads():
    expected = [run_stream(seed) for seed in (0, 1)] * 4
    with ThreadPoolExecutor(8) as threads:
        assert np.array_equal(list(threads.map(run_stream, [0, 1] * 4)), expected)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_dehazer_works_after_a_fork():
    dehazer, image = Dehazer(threads=2), large_picture()
    expected = dehazer.process(image)

    def child():
        assert np.array_equal(dehazer.process(image), expected)

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join(60)
    assert process.exitcode == 0


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (None, "not NoneType"),
        ("photo.jpg", "not str"),
        (np.zeros((0, 4, 3), np.uint8), r"\(0, 4, 3\)"),
        (np.zeros((3, 40, 40), np.uint8), "shape"),
        (np.zeros((4, 4), np.int64), "not int64"),
        (np.full((4, 4), 200.0), "from 0 to 1"),
    ],
)
def test_a_bad_frame_is_explained(frame, cause):
    with pytest.raises(InputError, match=cause):
        dehaze(frame)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"strength": 1.5}, "strength must be 'auto' or a number from 0 to 1, not 1.5"),
        ({"strength": float("nan")}, "strength"),
        ({"strenght": 1}, "did you mean 'strength'"),
        ({"threads": 0}, "threads"),
        ({"fps": "fast"}, "fps"),
        ({"bits": 17}, "bits"),
        ({"channel_order": "gbr"}, "'bgr' or 'rgb'"),
        ({"ignore": [(1, 2, 3)]}, "X,Y,W,H"),
        ({"method": "best"}, "'classic'"),
    ],
)
def test_a_bad_option_is_explained(options, cause):
    with pytest.raises(OptionError, match=cause) as raised:
        Dehazer(**options)
    assert isinstance(raised.value, DehazeError)
    assert isinstance(raised.value, ValueError)


def test_a_wrong_out_is_refused():
    with pytest.raises(OptionError, match="out must be"):
        Dehazer().process(foggy(), out=np.zeros((2, 2, 3), np.uint8))
