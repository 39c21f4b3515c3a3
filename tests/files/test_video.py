"""`dehaze_video`: the pipeline, its options and its outputs."""

import shutil
import threading

import av
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from streamdehaze import InputError, OptionError, OutputError, dehaze_video
from streamdehaze.haze.estimator import Estimator
from streamdehaze.media.reading.video_file import Reader
from streamdehaze.media.writing.partial_file import PartialFile
from streamdehaze.media.writing.writer import Writer
from tests.footage import (
    FOGGY,
    H264,
    SAMPLES,
    duration,
    frame_count,
    make,
    plays,
    probe,
    shown,
    sound_lag,
    streams,
    times,
)
from tests.scenes import levels_apart, psnr, samples


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    return make(
        tmp_path_factory.mktemp("clip") / "clip.mp4", *H264, "-g", 20, "-colorspace", "bt709"
    )


def decoded(path):
    with av.open(str(path)) as container:
        return list(container.decode(video=0))


@pytest.mark.oldest
def test_the_sample_comes_out_whole_and_clearer(tmp_path):
    seen, output = [], tmp_path / "out.mp4"
    report = dehaze_video(FOGGY, output, progress=seen.append, relight=0)
    assert (report.frames, report.duration, report.damaged, report.warnings) == (100, 4, False, ())
    assert report.haze > 0.5
    assert (seen[-1].done, seen[-1].total) == (100, 100)
    assert [path.name for path in tmp_path.iterdir()] == ["out.mp4"]
    before, after, truth = (decoded(path) for path in (FOGGY, output, SAMPLES / "clear.mp4"))
    assert [frame.time for frame in after] == [frame.time for frame in before]
    assert (after[0].format.name, after[0].colorspace, after[0].color_trc) == ("yuv420p", 1, 1)
    before, after, truth = (
        frames[50].to_ndarray(format="bgr24") for frames in (before, after, truth)
    )
    assert psnr(after, truth) > psnr(before, truth) + 3


def test_the_default_name(tmp_path):
    source = shutil.copy(FOGGY, tmp_path / "yard.MOV")
    assert dehaze_video(source, duration=0.1).output == str(tmp_path / "yard.dehazed.MOV")


@pytest.mark.parametrize(
    ("name", "codec", "sound"),
    [
        ("a.mp4", "h264", "aac"),
        ("a.mov", "h264", "aac"),
        ("a.mkv", "h264", "aac"),
        ("a.ts", "h264", "aac"),
        ("a.flv", "h264", "aac"),
        ("a.avi", "h264", "pcm_s16le"),
        ("a.webm", "vp9", "opus"),
    ],
)
@pytest.mark.oldest
def test_the_container_follows_the_extension(clip, tmp_path, name, codec, sound):
    dehaze_video(clip, output := tmp_path / name)
    assert [stream["codec_name"] for stream in probe(output)["streams"]] == [codec, sound]
    assert frame_count(output) == 50
    assert abs(sound_lag(output)) < 0.04


@pytest.mark.parametrize(
    "codec", ["h264", "hevc", "av1", "vp9", "ffv1", "prores", "mjpeg", "mpeg4"]
)
def test_codecs(clip, tmp_path, codec, capfd):
    dehaze_video(clip, output := tmp_path / "a.mkv", codec=codec, strength=0, duration=0.4)
    assert capfd.readouterr() == ("", "")
    assert streams(output, "video")[0]["codec_name"] == codec
    assert levels_apart(shown(output), shown(clip)[:10]) < 3.5


def test_encoder_options_reach_the_encoder(clip, tmp_path):
    options = {
        "crf": 31,
        "encoder_preset": "ultrafast",
        "encoder_option": {"g": 7, "pix_fmt": "yuv422p"},
    }
    dehaze_video(clip, output := tmp_path / "a.mp4", **options)
    assert all(
        setting in output.read_bytes() for setting in (b"crf=31.0", b"keyint=7 ", b"cabac=0")
    )
    assert streams(output, "video")[0]["pix_fmt"] == "yuv422p"


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("a.mp4", {"codec": "h999"}, "'h999' is not an encoder"),
        ("a.mp4", {"codec": "aac"}, "not for video"),
        ("a.webm", {"codec": "h264"}, "cannot hold libx264"),
        ("a.mkv", {"codec": "ffv1", "crf": 20}, "no option 'crf'"),
        ("a.mp4", {"crf": 60}, "at most 51"),
        ("a.mp4", {"encoder_preset": "quick"}, "veryfast"),
        ("a.mp4", {"encoder_option": {"nonsense": 1}}, "no option 'nonsense'"),
        ("a.mp4", {"encoder_option": {"profile": "nonsense"}}, "cannot start"),
        ("a.ts", {"codec": "vp9"}, "cannot hold libvpx-vp9"),
        ("a.txt", {}, "ends in one of"),
        ("a.png", {}, "a%04d.png"),
        ("missing/a.mp4", {}, "folder does not exist"),
    ],
)
def test_what_cannot_be_written_is_refused_before_any_work(clip, tmp_path, name, options, cause):
    with pytest.raises((OptionError, OutputError), match=cause):
        dehaze_video(clip, tmp_path / name, progress=pytest.fail, **options)
    assert not list(tmp_path.iterdir())


def test_a_bit_rate_replaces_the_default_quality(clip, tmp_path):
    dehaze_video(clip, output := tmp_path / "a.mp4", encoder_option={"b": "70k"})
    assert b"rc=abr" in output.read_bytes()


def test_a_hardware_encoder_without_its_hardware_says_so(clip, tmp_path):
    missing = {"gpu": 99}  # so that it fails on a machine with a graphics card too
    with pytest.raises(OutputError, match="hardware and driver"):
        dehaze_video(clip, tmp_path / "a.mp4", codec="h264_nvenc", encoder_option=missing)
    assert not list(tmp_path.iterdir())


def test_strength_0_leaves_pixels_untouched(tmp_path):
    dehaze_video(FOGGY, output := tmp_path / "a.mkv", strength=0, codec="ffv1", duration=0.2)
    for after, before in zip(decoded(output), decoded(FOGGY)[:5], strict=True):
        for planes in zip(samples(after), samples(before), strict=True):
            assert_array_equal(*planes)


@pytest.mark.parametrize("suffix", [".mp4", ".mkv", ".ts"])
def test_start_and_duration(tmp_path, suffix):
    source = make(tmp_path / f"in{suffix}", *H264, "-g", 20, "-c:a", "aac")
    skew = times(source)[0] - float(probe(source)["format"]["start_time"])
    dehaze_video(
        source, output := tmp_path / "a.mp4", start=0.6 + skew - 0.001, duration="0:01", strength=0
    )
    assert frame_count(output) == 25
    assert duration(output) == pytest.approx(1, abs=0.05)
    assert abs(sound_lag(output)) < 0.04
    assert levels_apart(shown(output), shown(source)[15:40]) < 3


def test_a_start_past_the_end(tmp_path):
    with pytest.raises(InputError, match="no frame from 9 s on"):
        dehaze_video(FOGGY, tmp_path / "a.mp4", start=9)


@pytest.mark.parametrize("rotation", [0, 90])
def test_compare(clip, tmp_path, rotation):
    source = tmp_path / "in.mp4"
    with av.open(str(clip)) as old, av.open(str(source), "w") as new:
        stream = new.add_stream_from_template(old.streams.video[0])
        stream.set_display_rotation(rotation)
        for packet in filter(lambda packet: packet.size, old.demux(video=0)):
            packet.stream = stream
            new.mux(packet)
    for view in None, "split", "side":
        dehaze_video(source, tmp_path / f"{view}.mp4", compare=view, crf=0, duration=0.1)
    before, after, split, side = (
        shown(tmp_path / f"{n}.mp4")[0] for n in ("in", None, "split", "side")
    )
    half = before.shape[1] // 2
    assert levels_apart(split, np.hstack([before[:, :half], after[:, half:]])) < 0.5
    assert levels_apart(side, np.hstack([before, after])) < 0.5


@pytest.mark.parametrize(
    ("size", "expected"), [("160x", (160, 90)), ("x360", (640, 360)), ((100, 100), (100, 100))]
)
def test_size(clip, tmp_path, size, expected):
    dehaze_video(clip, output := tmp_path / "a.mp4", size=size, duration=0.1)
    [video] = streams(output, "video")
    assert (video["width"], video["height"], video["display_aspect_ratio"]) == (*expected, "16:9")


def test_an_existing_file_is_replaced_only_on_request_and_the_input_never(tmp_path):
    source, output = shutil.copy(FOGGY, tmp_path / "out.partial.mp4"), tmp_path / "other.mp4"
    output.write_text("precious")
    with pytest.raises(OutputError, match="already exists"):
        dehaze_video(source, output)
    assert output.read_text() == "precious"
    (tmp_path / "soft.mp4").symlink_to(source)
    (tmp_path / "hard.mp4").hardlink_to(source)
    for name in "out.partial.mp4", "soft.mp4", "hard.mp4", "out.mp4":
        with pytest.raises(OutputError, match="would replace the input"):
            dehaze_video(source, tmp_path / name, overwrite=True)
    assert source.read_bytes() == FOGGY.read_bytes()
    assert (
        dehaze_video(source, output, overwrite=True, duration=0.2).frames
        == len(decoded(output))
        == 5
    )


def test_two_jobs_never_write_one_output(tmp_path):
    with PartialFile(tmp_path / "a.mp4", overwrite=True) as first:
        first.partial.write_text("in progress")
        with pytest.raises(OutputError, match="another job"):
            dehaze_video(FOGGY, tmp_path / "a.mp4", overwrite=True)
        assert first.partial.read_text() == "in progress"


@pytest.mark.parametrize(
    ("stage", "method"), [(Reader, "_decode"), (Estimator, "estimate"), (Writer, "write")]
)
def test_an_error_in_any_stage_reaches_the_caller_and_stops_the_rest(
    tmp_path, monkeypatch, stage, method
):
    real, calls, threads = getattr(stage, method), iter(range(10)), threading.active_count()

    def failing(*arguments):
        if next(calls, None) is None:
            raise ZeroDivisionError
        return real(*arguments)

    monkeypatch.setattr(stage, method, failing)
    (tmp_path / "a.mp4").write_text("the old result")
    with pytest.raises(ZeroDivisionError):
        dehaze_video(FOGGY, tmp_path / "a.mp4", overwrite=True)
    assert threading.active_count() == threads
    assert (tmp_path / "a.mp4").read_text() == "the old result"
    for partial in tmp_path.glob("*.partial.mp4"):  # there is none if no frame got through
        assert plays(partial)
        assert 0 < frame_count(partial) <= 10
    assert stage is not Writer or (tmp_path / "a.partial.mp4").exists()


def test_decoding_waits_for_a_slow_encoder(tmp_path, monkeypatch):
    decode, write, leads, counts = Reader._decode, Writer.write, [], [0, 0]

    def counted(self, packet):
        counts[0] += 1
        return decode(self, packet)

    def slow(self, item):
        threading.Event().wait(0.01)
        counts[1] += 1
        leads.append(counts[0] - counts[1])
        write(self, item)

    monkeypatch.setattr(Reader, "_decode", counted)
    monkeypatch.setattr(Writer, "write", slow)
    dehaze_video(FOGGY, tmp_path / "a.mp4")
    assert 4 < max(leads) < 32


def test_an_interruption_leaves_a_playable_partial_file(tmp_path):
    def interrupt(progress):
        assert not (tmp_path / "a.mp4").exists()
        if progress.done > 20:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        dehaze_video(FOGGY, tmp_path / "a.mp4", progress=interrupt, method="classic")
    [partial] = tmp_path.iterdir()
    assert partial.name == "a.partial.mp4"
    assert plays(partial)
    assert 0 < frame_count(partial) < 100


def test_a_slow_method_says_so_up_front(clip, tmp_path):
    report = dehaze_video(clip, tmp_path / "a.mp4", method="matting", duration=0.08)
    assert "cannot run in real time" in report.warnings[0]


@pytest.mark.oldest
def test_numbered_pictures_out_and_in(clip, tmp_path):
    (folder := tmp_path / "100% fog").mkdir()
    report = dehaze_video(clip, folder / "50%_%03d.png", duration=0.4, strength=0)
    assert sorted(path.name for path in folder.iterdir()) == [
        f"50%_{n:03}.png" for n in range(1, 11)
    ]
    assert "cannot hold sound" in report.warnings[0]
    with pytest.raises(OutputError, match="already exists"):
        dehaze_video(clip, folder / "50%_%03d.png")
    with pytest.raises(OutputError, match="would replace the input"):
        dehaze_video(folder / "50%_%03d.png", folder / "50%_0%02d.png", overwrite=True)
    again = dehaze_video(clip, folder / "50%_%03d.png", duration=0.2, strength=0, overwrite=True)
    assert "5 older pictures" in again.warnings[-1]
    (folder / "50%_004.png").write_bytes(b"")
    assert dehaze_video(folder / "50%_%03d.png", tmp_path / "b.mp4", fps="25/2").missing == 0.08
    (folder / "50%_004.png").unlink()
    dehaze_video(folder / "50%_%03d.png", output := tmp_path / "a.mp4", fps=5, strength=0)
    assert_allclose(times(output), np.arange(9) / 5)
    assert levels_apart(shown(output), np.delete(shown(clip)[:10], 3, axis=0)) < 3
