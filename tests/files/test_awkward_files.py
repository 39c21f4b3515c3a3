"""Sound files whose tracks, index or padding are unusual."""

import contextlib
import io
import itertools
from fractions import Fraction
from types import SimpleNamespace

import av
import numpy as np
import pytest

from streamdehaze import InputError, dehaze_video
from streamdehaze.media.pyav import has_gained_streams
from tests.footage import H264, duration, ffmpeg, frame_count, make, shown, streams, times
from tests.pictures import said
from tests.scenes import levels_apart
from tests.support import cli


def pattern(seconds, size="160x96"):
    return "-f", "lavfi", "-i", f"testsrc2=s={size}:r=10:d={seconds}"


@pytest.fixture(scope="module")
def joined(tmp_path_factory):
    """Twelve silent seconds, two with sound, and many more silent ones."""
    folder = tmp_path_factory.mktemp("joined")
    ffmpeg(*pattern(12), *H264, "-g", 10, silent := folder / "silent.ts")
    ffmpeg(*pattern(2), "-f", "lavfi", "-i", "sine=d=2", *H264, "-c:a", "aac", folder / "loud.ts")
    parts = silent, folder / "loud.ts", silent, silent, silent
    (folder / "joined.ts").write_bytes(b"".join(part.read_bytes() for part in parts))
    return folder / "joined.ts"


def test_the_default_video_track_is_the_one_dehazed(tmp_path):
    tracks = "-map", 0, "-map", 1, "-disposition:v:0", 0, "-disposition:v:1", "default"
    ffmpeg(*pattern(1), *pattern(1, "320x180"), *tracks, *H264, source := tmp_path / "in.mkv")
    report = dehaze_video(source)
    assert [track["width"] for track in streams(report.output, "video")] == [320]
    assert "track 0 (video) is left out" in report.warnings[0]


def test_a_track_that_only_a_later_clip_has_is_kept_in_its_place(joined, tmp_path):
    report = dehaze_video(joined, output := tmp_path / "out.mp4", strength=0)
    assert (report.frames, report.damaged, report.warnings) == (500, False, ())
    sound = times(output, "a:0")
    assert (sound[0], sound[-1]) == pytest.approx((12, 14), abs=0.3)


def test_in_a_pipe_such_a_track_is_named_as_lost(joined, tmp_path):
    with joined.open("rb") as pipe:
        result = cli("run", "-", "-o", tmp_path / "out.mp4", "--strength", 0, stdin=pipe)
    assert "begins partway through is left out" in result.stderr
    assert (result.returncode, frame_count(tmp_path / "out.mp4")) == (0, 500)


@pytest.mark.parametrize(("name", "expected"), [("joined.ts", True), ("silent.ts", False)])
def test_a_new_track_is_noticed_whether_or_not_pyav_stumbles_on_it(joined, name, expected):
    unseekable = SimpleNamespace(read=io.BytesIO(joined.with_name(name).read_bytes()).read)
    with av.open(unseekable, "r") as container:
        with contextlib.suppress(IndexError):
            list(container.demux())
        assert has_gained_streams(container) == expected


def test_sound_that_is_announced_but_starts_late(tmp_path):
    sound = "-itsoffset", 10, "-f", "lavfi", "-i", "sine=r=48000:d=4"
    ffmpeg(*pattern(14), *sound, *H264, "-g", 10, "-c:a", "aac", source := tmp_path / "in.ts")
    assert not dehaze_video(source, output := tmp_path / "out.mp4", strength=0).warnings
    assert times(output, "a:0")[[0, -1]] == pytest.approx([10, 14], abs=0.1)


@pytest.mark.parametrize(("fill", "size"), [(0, 1000), (0, 9_000_000), (255, 200_000)])
@pytest.mark.parametrize("suffix", [".ts", ".mp4", ".mkv"])
def test_padding_is_no_damage(tmp_path, suffix, fill, size):
    with (source := make(tmp_path / f"in{suffix}", *H264, "-c:a", "aac")).open("ab") as file:
        file.write(bytes([fill]) * size)
    report = dehaze_video(source, tmp_path / "out.mp4", strength=0)
    assert (report.frames, report.damaged) == (50, False)


def written(path):
    """Make ten frames in the format that a name asks for."""
    arguments = {
        "a.dv": ("-s", "720x576", "-pix_fmt", "yuv420p", "-r", 25),
        "a.m2v": ("-r", 25),
        "raw.m4v": ("-f", "m4v"),
        "fragments.mp4": ("-movflags", "frag_keyframe+empty_moov"),
        "a.ogv": ("-g", 1),
    }
    ffmpeg(*pattern(1), *arguments.get(path.name, ()), "-frames:v", 10, path)
    return path.read_bytes()


@pytest.mark.parametrize(("fill", "size"), [(0, 1000), (0, 300_000), (255, 300_000)])
@pytest.mark.parametrize("name", ["a.dv", "a.ivf", "a.m2v", "raw.m4v", "a.ogv", "a.y4m", "a.flv"])
def test_nor_does_padding_become_part_of_the_picture(tmp_path, name, fill, size):
    data = written(whole := tmp_path / name)
    (source := tmp_path / f"padded-{name}").write_bytes(data + bytes([fill]) * size)
    report = dehaze_video(source, tmp_path / "out.mkv", strength=0, crf=0)
    assert (report.frames, report.damaged) == (10, False)
    unpadded = dehaze_video(whole, tmp_path / "unpadded.mkv", strength=0, crf=0)
    assert levels_apart(shown(report.output), shown(unpadded.output)) == 0


def test_a_blanked_frame_of_dv_is_damage(tmp_path):
    data, frame = written(source := tmp_path / "a.dv"), 144_000
    source.write_bytes(data[: 4 * frame] + bytes(frame) + data[5 * frame :])
    report = dehaze_video(source, strength=0)
    assert (report.frames, report.damaged) == (9, True)


@pytest.mark.parametrize("name", ["a.dv", "a.ivf", "a.ogv", "a.y4m"])
def test_a_file_that_states_no_length_is_still_found_cut_short(tmp_path, name):
    data = written(source := tmp_path / name)
    source.write_bytes(data[:-20])
    report = dehaze_video(source, tmp_path / "out.mp4", strength=0)
    assert report.damaged
    assert report.frames >= 9


@pytest.mark.parametrize(
    "name", ["a.flv", "a.mp4", "fragments.mp4", "a.ivf", "a.wmv", "a.apng", "a.gif"]
)
def test_a_clip_that_is_joined_on_and_not_read_is_named(tmp_path, name):
    data = written(source := tmp_path / name)
    assert not dehaze_video(source, tmp_path / "one.mkv", strength=0).warnings
    source.write_bytes(2 * data)
    report = dehaze_video(source, tmp_path / "two.mkv", strength=0)
    assert (report.frames, report.damaged) == (10, False)
    assert ("data after the picture" if name == "a.gif" else "joined to its end") in said(report)


@pytest.mark.parametrize("name", ["a.ogv", "a.avi", "a.dv", "a.m2v"])
def test_one_that_is_read_is_neither_lost_nor_damage(tmp_path, name):
    (source := tmp_path / f"two-{name}").write_bytes(2 * written(tmp_path / name))
    report = dehaze_video(source, tmp_path / "out.mkv", strength=0)
    assert (report.frames, report.warnings) == (20, ())


def test_a_frame_with_an_impossible_time_takes_its_place_from_the_rate(tmp_path):
    data = bytearray(written(source := tmp_path / "a.ivf"))
    with av.open(str(source)) as file:
        fifth = [packet.pos for packet in file.demux()][4]
    data[fifth + 4 : fifth + 12] = (2**55).to_bytes(8, "little")
    source.write_bytes(data)
    assert times(dehaze_video(source, strength=0).output) == pytest.approx(np.arange(10) / 10)


def test_fps_sets_the_rate_of_raw_motion_jpeg(tmp_path):
    ffmpeg(*pattern(1.5), "-f", "mjpeg", source := tmp_path / "in.mjpeg")
    report = dehaze_video(source, fps=5)
    assert (duration(report.output), report.warnings) == (3, ())


@pytest.mark.parametrize("start", [0.1, 0.8, 1, 2.5])
@pytest.mark.parametrize(
    "arguments",
    [("-movflags", "frag_keyframe+empty_moov"), ("-x264-params", "intra-refresh=1")],
    ids=["fragments", "no keyframes"],
)
def test_start_loses_no_frame(tmp_path, arguments, start):
    ffmpeg(*pattern(3, "320x180"), *H264, "-g", 10, *arguments, source := tmp_path / "in.mp4")
    dehaze_video(source, output := tmp_path / "out.mp4", start=start, strength=0, crf=0)
    assert levels_apart(shown(output), shown(source)[round(10 * start) :]) == 0


def test_padding_between_two_clips_is_no_damage_but_blanked_frames_are(tmp_path):
    ffmpeg(*pattern(8, "320x180"), *H264, "-g", 1, whole := tmp_path / "whole.ts")
    data, source = whole.read_bytes(), tmp_path / "in.ts"
    source.write_bytes(data + bytes(188 * 1000) + data)
    report = dehaze_video(source, tmp_path / "a.mp4", strength=0)
    assert (report.frames, report.damaged) == (160, False)
    with av.open(str(whole)) as file:
        starts = [packet.pos for packet in file.demux() if packet.size]
    blanked = data[: starts[20]] + bytes(starts[60] - starts[20]) + data[starts[60] :]
    source.write_bytes(blanked + bytes(200_000))
    assert dehaze_video(source, tmp_path / "b.mp4", strength=0).damaged


def with_fillers(source, path, filler):
    """Copy a video, with a packet that holds no picture after every fifth and at the end."""
    with av.open(str(source)) as old, av.open(str(path), "w") as new:
        stream, count = new.add_stream_from_template(old.streams.video[0]), itertools.count()
        stream.time_base = Fraction(1, 10)
        for index, packet in enumerate(filter(lambda packet: packet.size, old.demux())):
            for item in [packet, av.Packet(filler)][: 1 + (index % 5 == 4)]:
                item.stream, item.time_base, item.duration = stream, Fraction(1, 10), 1
                item.pts = item.dts = next(count)
                new.mux(item)
    return path


@pytest.mark.parametrize("suffix", [".avi", ".mov", ".mkv"])
@pytest.mark.parametrize("filler", [b"", b"\0", bytes(4)], ids=len)
def test_empty_chunks_are_no_damage(tmp_path, suffix, filler):
    ffmpeg(*pattern(2), "-c:v", "mjpeg", whole := tmp_path / "whole.avi")
    report = dehaze_video(
        with_fillers(whole, tmp_path / f"in{suffix}", filler), tmp_path / "a.mp4", strength=0
    )
    assert (report.frames, report.damaged) == (20, False)


def test_nor_are_packets_of_h264_that_hold_only_filler(tmp_path):
    ffmpeg(*pattern(2), *H264, "-bf", 0, whole := tmp_path / "whole.mp4")
    report = dehaze_video(
        with_fillers(whole, tmp_path / "in.mp4", b"\0\0\0\4\x0c\xff\xff\x80"), strength=0
    )
    assert (report.frames, report.damaged) == (20, False)


def join(path, *clips):
    """Write clips of three seconds, each made with its own arguments, one after another."""
    parts = []
    for arguments in clips:
        ffmpeg(*pattern(3), "-f", "lavfi", "-i", "sine=d=3:r=48000", *arguments, path)
        parts.append(path.read_bytes())
    path.write_bytes(b"".join(parts))
    return path


@pytest.mark.parametrize("suffix", [".mp4", ".mkv"])
def test_sound_that_changes_its_format_is_converted_to_the_first(tmp_path, suffix):
    usual = *H264, "-c:a", "aac"
    source = join(tmp_path / "in.ts", usual, (*usual, "-ar", 22050, "-ac", 2), usual)
    report = dehaze_video(source, output := tmp_path / f"out{suffix}", strength=0)
    assert "converted to its first" in report.warnings[0]
    decoded = ffmpeg("-i", output, "-ac", 1, "-ar", 8000, "-f", "f32le", "-")
    samples = np.frombuffer(decoded.stdout, np.float32)
    assert (len(samples) / 8000, decoded.stderr) == (pytest.approx(9, abs=0.3), b"")
    assert np.abs(np.fft.rfft(samples[32_000:40_000])).argmax() == 440


def test_sound_that_starts_late_in_a_program_stream(tmp_path):
    source = join(tmp_path / "in.mpg", *[[*H264, "-an"]] * 4, H264)
    report = dehaze_video(source, output := tmp_path / "out.mp4", strength=0)
    assert (report.frames, report.warnings) == (150, ())
    assert times(output, "a:0")[[0, -1]] == pytest.approx([12, 15], abs=0.3)


def test_joined_clips_that_cannot_be_one_video_say_so(tmp_path):
    with pytest.raises(InputError, match="changes from h264 to mpeg2video"):
        dehaze_video(join(tmp_path / "a.ts", H264, ["-c:v", "mpeg2video"]))
    assert "goes back at 2.9 s" in dehaze_video(join(tmp_path / "a.mkv", H264, H264)).warnings[0]


def test_a_long_start_that_cannot_be_decoded_is_named(tmp_path):
    ffmpeg(*pattern(6), *H264, "-g", 40, "-sc_threshold", 0, source := tmp_path / "in.ts")
    source.write_bytes(source.read_bytes()[188 * 30 :])
    report = dehaze_video(source, tmp_path / "out.mp4")
    assert (report.frames, report.damaged) == (20, False)
    assert "s of picture cannot be decoded" in report.warnings[0]


def test_an_avi_that_was_written_to_a_pipe_is_whole(tmp_path):
    (source := tmp_path / "in.avi").write_bytes(ffmpeg(*pattern(2), "-f", "avi", "-").stdout)
    report = dehaze_video(source, tmp_path / "out.mp4")
    assert (report.frames, report.damaged) == (20, False)


def test_start_keeps_a_subtitle_that_began_keyframes_earlier(tmp_path):
    (tmp_path / "a.srt").write_text("1\n00:00:00,200 --> 00:00:07,500\nLong\n")
    ffmpeg(*pattern(8), "-i", tmp_path / "a.srt", *H264, "-g", 10, source := tmp_path / "in.mkv")
    report = dehaze_video(source, start=6.5)
    assert (report.frames, report.damaged) == (15, False)
    assert b"Long" in ffmpeg("-i", report.output, "-f", "srt", "-").stdout
