"""Any ordinary file gives the same picture as a clean one, with ffmpeg as the judge."""

import os
import shutil

import av
import numpy as np
import pytest
from numpy.testing import assert_allclose

from streamdehaze import dehaze_video
from streamdehaze.media.addresses import source_address
from streamdehaze.media.reading.video_file import Reader
from tests.footage import (
    H264,
    SAMPLES,
    duration,
    ffmpeg,
    frame_count,
    frame_facts,
    make,
    plays,
    probe,
    shown,
    sound_lag,
    streams,
    times,
)
from tests.scenes import levels_apart

TAGGED = ["-colorspace", "bt709", "-color_primaries", "bt709", "-color_trc", "bt709"]
AS_601 = "scale=out_color_matrix=bt601"
HEVC = ["-c:v", "libx265", "-preset", "ultrafast", "-crf", 14, "-x265-params", "log-level=none"]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    source = make(folder / "clean.mp4", *H264, *TAGGED)
    dehaze_video(source, folder / "result.mp4")
    return source, shown(folder / "result.mp4")


# name: (ffmpeg's arguments, its filters)
ORDINARY = {
    "hevc.mov": ([*HEVC, *TAGGED], ""),
    "hevc10.mp4": ([*HEVC, *TAGGED, "-pix_fmt", "yuv420p10le"], ""),
    "mjpeg.avi": (
        ["-c:v", "mjpeg", "-q:v", 2, "-c:a", "pcm_mulaw", "-ar", 8000],
        AS_601 + ":out_range=pc",
    ),
    "reordered.avi": (["-c:v", "mpeg4", "-q:v", 2, "-c:a", "pcm_s16le"], AS_601),
    "late.ts": ([*H264, *TAGGED, "-c:a", "aac", "-output_ts_offset", 100], ""),
    "mpeg2.mpg": (["-c:v", "mpeg2video", "-q:v", 2, "-bf", 2], AS_601),
    "g711.mov": ([*H264, *TAGGED, "-c:a", "pcm_alaw", "-ar", 8000], ""),
    "full-range.mp4": (
        [*H264, *TAGGED, "-color_range", "pc"],
        "scale=out_range=pc:out_color_matrix=bt709",
    ),
    "anamorphic.mp4": ([*H264, *TAGGED], "scale=240:180"),
    "anamorphic.mkv": ([*H264, *TAGGED], "scale=240:180"),
    "prores.mov": (["-c:v", "prores_ks", *TAGGED, "-c:a", "pcm_s24le"], ""),
    "vp9.webm": (["-c:v", "libvpx-vp9", "-crf", 15, "-cpu-used", 8, *TAGGED], ""),
    "av1.mkv": (
        ["-c:v", "libaom-av1", "-crf", 15, "-cpu-used", 8, "-usage", "realtime", *TAGGED],
        "",
    ),
    "444.mp4": ([*H264, *TAGGED, "-pix_fmt", "yuv444p"], ""),
    "rgb.mkv": (["-c:v", "ffv1", "-pix_fmt", "bgr0"], ""),
    "bottom-up.avi": (["-c:v", "rawvideo", "-pix_fmt", "bgr24", "-c:a", "pcm_s16le"], ""),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_files(clean, tmp_path, name):
    arguments, filters = ORDINARY[name]
    source, output = make(tmp_path / name, *arguments, filters=filters), tmp_path / "out.mp4"
    report = dehaze_video(source, output)
    assert not report.damaged
    assert not report.warnings
    assert plays(output)
    assert duration(output) == pytest.approx(2, abs=0.09)
    assert abs(sound_lag(output)) < 0.04
    assert levels_apart(shown(output), clean[1]) < (6 if "anamorphic" in name else 5)
    deep = "10" in streams(source, "video")[0]["pix_fmt"]
    assert streams(output, "video")[0]["pix_fmt"] in (
        ["yuv420p10le", "yuv422p10le"] if deep else ["yuv420p", "yuvj420p"]
    )
    dehaze_video(source, output, strength=0, overwrite=True, crf=10)
    assert np.abs(shown(output).mean((0, 1, 2)) - shown(source).mean((0, 1, 2))).max() < 1.5


@pytest.mark.parametrize("suffix", [".mp4", ".ts"])
@pytest.mark.parametrize(
    ("degrees", "mirrored"), [(90, False), (180, False), (270, False), (0, True), (90, True)]
)
def test_rotated_and_mirrored(clean, tmp_path, degrees, mirrored, suffix):
    source, output = tmp_path / "phone.mov", tmp_path / f"out{suffix}"
    with av.open(str(clean[0])) as old, av.open(str(source), "w") as new:
        stream = new.add_stream_from_template(old.streams.video[0])
        stream.set_display_rotation(degrees, hflip=mirrored)
        for packet in filter(lambda packet: packet.size, old.demux(video=0)):
            packet.stream = stream
            new.mux(packet)
    dehaze_video(source, output, duration=0.2, ignore=[(60, 100, 80, 60)], crf=10)
    before, after = shown(source)[0], shown(output)[0]
    assert np.corrcoef(before.ravel(), after.ravel())[0, 1] > 0.85
    assert levels_apart(after[104:156, 64:136], before[104:156, 64:136]) < 1.5
    assert levels_apart(after, before) > 8


def test_variable_frame_rate(tmp_path):
    thinned = "select='lt(n,10)+not(mod(n,3))+eq(n,25)'"
    source = make(tmp_path / "vfr.mp4", *H264, "-fps_mode", "vfr", filters=thinned)
    dehaze_video(source, output := tmp_path / "out.mp4")
    assert_allclose(times(output), times(source), atol=1e-4)
    assert abs(sound_lag(output)) < 0.04


def test_an_absurd_nominal_rate(tmp_path):
    odd = [
        "-fps_mode",
        "passthrough",
        "-enc_time_base:v",
        "1/1000000",
        "-video_track_timescale",
        10**6,
    ]
    source = make(
        tmp_path / "drone.mp4",
        *H264,
        *odd,
        filters="settb=1/1000000,setpts='N*10007+mod(N*N,97)'",
        sound=False,
    )
    dehaze_video(source, output := tmp_path / "out.mp4")
    assert_allclose(times(output), times(source), atol=1e-5)
    assert streams(output, "video")[0]["level"] <= 40


@pytest.mark.parametrize("transfer", ["smpte2084", "arib-std-b67"])
def test_hdr_keeps_its_depth_and_tags(tmp_path, transfer):
    static = "master-display=G(8500,39850)B(6550,2300)R(35400,14600)WP(15635,16450)L(10000000,50)"
    static += ":max-cll=1000,400"
    tags = "-colorspace", "bt2020nc", "-color_primaries", "bt2020", "-color_trc", transfer
    source = make(
        tmp_path / "hdr.mov",
        *HEVC[:-1],
        f"log-level=none:{static}",
        *tags,
        "-pix_fmt",
        "yuv420p10le",
    )
    dehaze_video(source, output := tmp_path / "out.mp4", codec="hevc", duration=0.2)
    for name in "pix_fmt", "color_transfer", "color_primaries", "color_space":
        assert streams(output, "video")[0][name] == streams(source, "video")[0][name]
    before, after = (Reader(source_address(path)).info for path in (source, output))
    assert f"master-display={after.mastering}:max-cll={after.light_level}" == static
    assert before.mastering == after.mastering


@pytest.mark.parametrize(("name", "codec"), [("a.h264", H264), ("a.h265", [*HEVC, "-f", "hevc"])])
@pytest.mark.parametrize("fps", [None, 12.5])
def test_raw_streams(clean, tmp_path, name, codec, fps):
    report = dehaze_video(make(tmp_path / name, *codec, *TAGGED, sound=False), fps=fps)
    assert report.output == str(tmp_path / "a.dehazed.mp4")
    assert_allclose(times(report.output), np.arange(50) / (fps or 25), atol=1e-4)
    assert levels_apart(shown(report.output), clean[1]) < 5


@pytest.mark.parametrize("offsets", [(10, 5000), (5000, 10), (10, 10)])
def test_a_transport_stream_that_jumps_and_changes_size(clean, tmp_path, offsets):
    parts = [
        make(
            tmp_path / "part.ts",
            *H264,
            *TAGGED,
            "-c:a",
            "aac",
            "-output_ts_offset",
            offset,
            filters=scale,
        ).read_bytes()
        for offset, scale in zip(offsets, ["", "scale=480:270"], strict=True)
    ]
    (source := tmp_path / "joined.ts").write_bytes(b"".join(parts))
    assert not dehaze_video(source, output := tmp_path / "out.mp4").damaged
    assert duration(output) == pytest.approx(4, abs=0.15)
    assert abs(sound_lag(output)) < 0.04
    assert levels_apart(shown(output), np.concatenate([clean[1]] * 2)) < 5


def test_a_start_that_is_not_a_keyframe(tmp_path):
    whole = make(
        tmp_path / "whole.ts", *H264, "-g", 15, "-sc_threshold", 0, "-c:a", "aac"
    ).read_bytes()
    (source := tmp_path / "cut.ts").write_bytes(whole[188 * 30 :])
    assert not dehaze_video(source, output := tmp_path / "out.mp4").damaged
    assert frame_count(output) == frame_count(source) == 35
    assert abs(sound_lag(output)) < 0.04


def test_dim_grey_infrared_stays_grey_and_loses_its_fog(tmp_path):
    source = make(tmp_path / "ir.mkv", "-c:v", "ffv1", filters="format=gray,lut=c0=val/5")
    dehaze_video(source, output := tmp_path / "out.mp4")
    assert np.ptp(shown(output), axis=-1).max() <= 1
    assert shown(output).std() > 1.1 * shown(source).std()


@pytest.mark.parametrize("order", ["tff", "bff"])
def test_interlaced(tmp_path, order):
    source = make(
        tmp_path / "i.ts",
        *H264,
        "-flags",
        "+ildct+ilme",
        filters=f"interlace=scan={order},setfield={order}",
    )
    assert not dehaze_video(source, output := tmp_path / "out.mp4").warnings
    for fact in "interlaced_frame", "top_field_first":
        assert frame_facts(output, fact) == frame_facts(source, fact)
    assert "combing" in dehaze_video(source, tmp_path / "out.webm").warnings[0]


def test_odd_sizes(tmp_path):
    source = make(tmp_path / "odd.mkv", "-c:v", "ffv1", filters="scale=321:181,setsar=1")
    assert not dehaze_video(source, exact := tmp_path / "exact.mkv", codec="ffv1").warnings
    assert (
        "321×181 becomes 322×182"
        in dehaze_video(source, padded := tmp_path / "out.mp4", crf=10).warnings[0]
    )
    assert (
        levels_apart(
            shown(padded), np.pad(shown(exact), [(0, 0), (0, 1), (0, 1), (0, 0)], mode="edge")
        )
        < 3
    )


@pytest.fixture(scope="module", params=[".mkv", ".mp4"])
def edited(request, tmp_path_factory, clean):
    folder, is_mp4 = tmp_path_factory.mktemp("edited"), request.param == ".mp4"
    (folder / "a.srt").write_text(
        "1\n00:00:00,500 --> 00:00:01,500\nNebel über dem Hafen\n", encoding="utf-8"
    )
    chapters = "".join(
        f"[CHAPTER]\nTIMEBASE=1/1000\nSTART={n}000\nEND={n + 1}000\ntitle=Part {n}\n"
        for n in (0, 1)
    )
    (folder / "a.txt").write_text(
        f";FFMETADATA1\ntitle=Harbour\ncreation_time=2024-02-03T04:05:06Z\n{chapters}"
    )
    inputs = [
        part for path in (clean[0], folder / "a.srt", folder / "a.txt") for part in ("-i", path)
    ]
    cover = ["-attach", SAMPLES / "foggy.jpg", "-metadata:s:t", "mimetype=image/jpeg"]
    if is_mp4:
        inputs += ["-i", SAMPLES / "foggy.jpg"]
        cover = ["-map", "3", "-disposition:v:1", "attached_pic", "-c:s", "mov_text"]
    tracks = [
        "-map",
        "0:v",
        "-map",
        "0:a",
        "-map",
        "0:a",
        "-map",
        "1",
        "-map_metadata",
        "2",
        "-c",
        "copy",
    ]
    tags = ["-c:a:1", "ac3", "-metadata:s:a:1", "language=deu", "-metadata:s:s", "language=deu"]
    ffmpeg(*inputs, *tracks, *tags, *cover, folder / f"edit{request.param}")
    return folder / f"edit{request.param}"


@pytest.mark.parametrize("suffix", [".mkv", ".mp4"])
def test_tracks_chapters_and_tags_are_kept(edited, tmp_path, suffix):
    assert not dehaze_video(edited, output := tmp_path / f"out{suffix}").warnings
    facts, sounds = probe(output), streams(output, "audio")
    assert [sound["codec_name"] for sound in sounds] == ["aac", "ac3"]
    assert (
        sounds[1]["tags"]["language"] == streams(output, "subtitle")[0]["tags"]["language"] == "deu"
    )
    assert max(abs(sound_lag(output, track)) for track in (0, 1)) < 0.04
    assert "Nebel über dem Hafen" in ffmpeg("-i", output, "-f", "srt", "-").stdout.decode()
    assert [chapter["tags"]["title"] for chapter in facts["chapters"]] == ["Part 0", "Part 1"]
    assert [video["disposition"]["attached_pic"] for video in streams(output, "video")] == [0, 1]
    assert facts["format"]["tags"]["title"] == "Harbour"
    assert facts["format"]["tags"]["creation_time"].startswith("2024-02-03T04:05:06")


def test_each_thing_that_cannot_be_kept_is_named(edited, tmp_path):
    warnings = "\n".join(dehaze_video(edited, tmp_path / "out.ts").warnings)
    assert all(thing in warnings for thing in ("subtitle", "cover art", "chapters"))
    assert len(streams(tmp_path / "out.ts", "audio")) == 2


def test_a_subtitle_that_is_showing_at_the_start(edited, tmp_path):
    dehaze_video(edited, output := tmp_path / "out.mkv", start=1)
    assert "Nebel" in ffmpeg("-i", output, "-f", "srt", "-").stdout.decode()


def test_a_phones_own_tags(tmp_path):
    tag = "com.apple.quicktime.make"
    source = make(
        tmp_path / "a.mov", *H264, "-metadata", f"{tag}=Pear", "-movflags", "use_metadata_tags"
    )
    assert probe(dehaze_video(source).output)["format"]["tags"][tag] == "Pear"


def test_prores_keeps_transparency(tmp_path):
    source = make(tmp_path / "a.mov", "-c:v", "prores_ks", "-pix_fmt", "yuva444p10le", "-t", 0.2)
    report = dehaze_video(source, codec="prores")
    assert not report.warnings
    assert streams(report.output, "video")[0]["pix_fmt"].startswith("yuva")


def test_a_data_track(clean, tmp_path):
    ffmpeg(
        "-i", clean[0], "-c", "copy", "-timecode", "01:02:03:04", source := tmp_path / "drone.mov"
    )
    assert "(data) is left out" in dehaze_video(source, tmp_path / "out.mkv").warnings[0]
    assert not dehaze_video(source, tmp_path / "out.mov").warnings
    assert streams(tmp_path / "out.mov", "data")[0]["tags"]["timecode"] == "01:02:03:04"


@pytest.mark.parametrize(
    "name",
    [
        "a b.mp4",
        "cam-12:30.mp4",
        "100%d.mp4",
        "-x.mp4",
        "雾 туман.MP4",
        "a\udce9.mp4",
        "$(x);'.mp4",
        "n" * 240 + ".mp4",
    ],
)
def test_names(clean, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    shutil.copy(clean[0], name)
    report = dehaze_video(name, duration=0.2)
    assert sorted(os.listdir()) == sorted([name, report.output])  # noqa: PTH208
    assert frame_count(report.output) == 5


def test_metadata_that_is_not_utf8(tmp_path):
    source = make(tmp_path / "a.mkv", *H264, "-metadata", os.fsdecode(b"title=caf\xe9 cam"))
    dehaze_video(source, output := tmp_path / "out.mp4")
    assert probe(output)["format"]["tags"]["title"] == "caf\ufffd cam"


@pytest.mark.parametrize("suffix", [".mp4", ".mkv", ".avi"])
def test_a_truncated_file_gives_what_it_has_and_says_what_is_missing(tmp_path, suffix):
    source = make(tmp_path / f"cut{suffix}", *H264, "-g", 10, "-bf", 0, "-movflags", "faststart")
    os.truncate(source, source.stat().st_size * 6 // 10)
    report = dehaze_video(source, output := tmp_path / "out.mp4")
    assert report.frames == frame_count(output) >= frame_count(source) > 10
    assert report.damaged
    assert report.missing == pytest.approx(2 - report.frames / 25, abs=0.15)
    assert "missing" in report.warnings[0]


def test_bad_packets_cost_only_their_own_frames(tmp_path):
    source = make(tmp_path / "a.avi", "-c:v", "mjpeg", sound=False)
    with av.open(str(source)) as container:
        spoilt = [(packet.pos, packet.size) for packet in container.demux()][10:13]
    data = bytearray(source.read_bytes())
    for position, size in spoilt:
        data[position + 8 : position + size] = bytes(size - 8)
        data[position : position + 8] = (
            data[position : position + 8]
            if data[position + 2 : position + 4] == b"dc"
            else bytes(8)
        )
    source.write_bytes(data)
    report = dehaze_video(source, output := tmp_path / "out.mp4")
    assert (report.frames, report.damaged) == (47, True)
    assert "3 frames could not be decoded" in report.warnings[0]
    assert times(output)[10] == pytest.approx(13 / 25)
