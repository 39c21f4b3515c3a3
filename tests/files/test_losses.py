"""What a video holds beside its frames is kept, or its loss is named."""

import re
import struct

import av
import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

from streamdehaze import dehaze_video
from tests.footage import H264, ffmpeg, make, plays, shown, streams
from tests.pictures import box, exiftool, said, tags_of
from tests.scenes import levels_apart

TO_THE_VIDEO = b"moov trak mdia minf stbl stsd avc1"
SPHERE = box(
    b"sv3d", box(b"svhd", bytes(5)), box(b"proj", box(b"prhd", bytes(16)), box(b"equi", bytes(20)))
)
TOP_AND_BOTTOM = box(b"st3d", bytes(4), b"\1")
PQ = (
    "-pix_fmt",
    "yuv420p10le",
    "-color_trc",
    "smpte2084",
    "-color_primaries",
    "bt2020",
    "-colorspace",
    "bt2020nc",
)


def with_box(path, parents, extra):
    """Add a box to an MP4 whose index is at its end."""
    data = bytearray(path.read_bytes())
    at = data.rindex(b"moov")
    for name in parents.split():
        at = data.index(name, at)
        size = int.from_bytes(data[at - 4 : at])
        data[at - 4 : at] = (size + len(extra)).to_bytes(4)
    data[at - 4 + size : at - 4 + size] = extra
    path.write_bytes(data)
    return path


def remuxed(source, path):
    """With PyAV's FFmpeg, which knows of crops."""
    with av.open(str(source)) as old, av.open(str(path), "w") as new:
        stream = new.add_stream_from_template(old.streams.video[0])
        for packet in filter(lambda packet: packet.size, old.demux(video=0)):
            packet.stream = stream
            new.mux(packet)
    return path


def side_data(path):
    return [data["side_data_type"] for data in streams(path, "video")[0].get("side_data_list", [])]


@pytest.fixture
def clip(tmp_path):
    return make(tmp_path / "in.mp4", *H264, "-t", 0.4)


@pytest.mark.parametrize("suffix", [".mp4", ".mkv"])
def test_a_360_degree_video_stays_one_or_says_that_it_does_not(clip, tmp_path, suffix):
    source = remuxed(with_box(clip, TO_THE_VIDEO, TOP_AND_BOTTOM + SPHERE), tmp_path / "a.mkv")
    source = clip if suffix == ".mp4" else source
    for name in "b.mp4", "b.mov":
        assert not dehaze_video(source, tmp_path / name).warnings
        assert sorted(side_data(tmp_path / name)) == ["Spherical Mapping", "Stereo 3D"]
        assert plays(tmp_path / name)
    for name, options in ("b.ts", {}), ("b%d.jpg", {}), ("c.mp4", {"compare": "side"}):
        assert said(dehaze_video(source, tmp_path / name, **options)).count("360°") == 1
    assert not side_data(tmp_path / "c.mp4")


@pytest.mark.parametrize("suffix", [".mp4", ".mkv"])
def test_a_crop_is_applied(clip, tmp_path, suffix):
    whole = shown(clip)
    with_box(clip, TO_THE_VIDEO, box(b"clap", struct.pack(">8i", 240, 1, 120, 1, -20, 1, 10, 1)))
    source = clip if suffix == ".mp4" else remuxed(clip, tmp_path / "a.mkv")
    assert not dehaze_video(source, output := tmp_path / "out.mkv", strength=0, crf=0).warnings
    assert levels_apart(shown(output), whole[:, 40:160, 20:260]) < 0.1
    assert dehaze_video(source, tmp_path / "out.mp4").frames == 10


@pytest.mark.parametrize(
    ("names", "rows", "columns"),
    [(b"\xcc\xbb", slice(10, None), slice(20, None)), (b"\xdd\xaa", slice(-10), slice(-20))],
    ids=["left and top", "right and bottom"],
)
def test_so_is_the_crop_of_a_codec_that_mp4_cannot_hold(tmp_path, names, rows, columns):
    source = make(tmp_path / "in.webm", "-c:v", "libvpx", "-an", "-t", 0.4)
    whole = shown(source)
    ffmpeg("-i", source, "-c", "copy", "-aspect", 2, wide := tmp_path / "wide.webm")
    # The elements for the shown width and height become a crop of 20 columns and 10 rows.
    shown_size, crop = b"\x54\xb0\x82\x01\x68\x54\xba\x81\xb4", b"\x54%c\x82\0\x14\x54%c\x81\x0a"
    source.write_bytes(wide.read_bytes().replace(shown_size, crop % tuple(names)))
    assert not dehaze_video(source, output := tmp_path / "out.mkv", strength=0, crf=0).warnings
    assert levels_apart(shown(output), whole[:, rows, columns]) < 0.1


def test_xmp_and_a_makers_own_boxes(clip, tmp_path):
    with_box(clip, b"moov udta", box(b"FIRM", b"HD9.01"))
    with_box(clip, b"moov", box(b"gps ", b"offsets"))
    exiftool("-XMP:Creator=Survey team", "-overwrite_original", clip)
    report = dehaze_video(clip, output := tmp_path / "out.mp4")
    assert report.warnings == ("left out of the output: the maker's gps data",)
    assert (tags_of(output)["XMP:Creator"], plays(output)) == ("Survey team", True)
    assert box(b"FIRM", b"HD9.01") in output.read_bytes()
    assert "the XMP, the maker's FIRM data" in said(dehaze_video(clip, tmp_path / "out.mkv"))


def test_an_iphones_metadata_tracks_cost_one_plain_warning(clip, tmp_path):
    (tmp_path / "a.srt").write_text("1\n00:00:00,000 --> 00:00:00,400\nface\n")
    tracks = ["-map", "0:v", *["-map", "1"] * 4, "-c:v", "copy", "-c:s", "mov_text"]
    ffmpeg("-i", clip, "-i", tmp_path / "a.srt", *tracks, source := tmp_path / "a.mp4")
    source.write_bytes(source.read_bytes().replace(b"sbtl", b"meta").replace(b"tx3g", b"mebx"))
    [warning] = dehaze_video(source).warnings
    assert warning.startswith("tracks 1, 2, 3, 4 (an iPhone's notes")


def test_telemetry_is_copied_and_other_data_tracks_are_named(clip, tmp_path):
    (tmp_path / "a.srt").write_text("1\n00:00:00,000 --> 00:00:00,400\nDEVC\n")
    ffmpeg(
        "-i", clip, "-i", tmp_path / "a.srt", "-c", "copy", "-c:s", "mov_text", tmp_path / "a.mp4"
    )
    for name in "gpmd", "djmd":
        data = (tmp_path / "a.mp4").read_bytes().replace(b"sbtl", b"meta")
        (tmp_path / f"{name}.mp4").write_bytes(data.replace(b"tx3g", name.encode()))
    report = dehaze_video(tmp_path / "gpmd.mp4")
    assert (streams(report.output, "data")[0]["codec_tag_string"], report.warnings) == ("gpmd", ())
    assert (
        b"DEVC"
        in ffmpeg("-i", report.output, "-map", "0:d", "-c", "copy", "-f", "data", "-").stdout
    )
    assert "(data, gpmd) is left out" in said(
        dehaze_video(tmp_path / "gpmd.mp4", tmp_path / "b.mkv")
    )
    assert "(data, djmd) is left out" in said(dehaze_video(tmp_path / "djmd.mp4"))


def with_messages(path, kind, payload, *, first):
    """Write H.264 whose frames, from one on, each have an SEI message."""
    make(path, *H264, "-bf", 0, "-t", 0.4, sound=False)
    message, count = b"\0\0\1\6" + bytes([kind, len(payload)]) + payload + b"\x80", iter(range(99))
    path.write_bytes(
        re.sub(
            b"\0\0\1[\x65\x41]",
            lambda m: message * (next(count) >= first) + m[0],
            path.read_bytes(),
        )
    )
    return path


@pytest.mark.parametrize(
    "options",
    [{}, {"codec": "hevc", "size": "160x"}, {"compare": "side"}, {"strength": 0}],
    ids=str,
)
def test_captions_that_begin_late_are_kept_on_dehazed_frames(tmp_path, options):
    source = with_messages(
        tmp_path / "a.h264", 4, b"\xb5\0\x31GA94\x03\x41\xff\xfc\xc8\x49\xff", first=4
    )
    assert not dehaze_video(source, output := tmp_path / "a.mp4", **options).warnings
    with av.open(str(output)) as file:
        assert ["A53_CC" in frame.side_data for frame in file.decode()] == [False] * 4 + [True] * 6
    dehaze_video(make(tmp_path / "plain.h264", *H264, "-bf", 0, "-t", 0.4, sound=False), **options)
    assert levels_apart(shown(output), shown(tmp_path / "plain.dehazed.mp4")) < 0.5
    assert "closed captions" in said(dehaze_video(source, tmp_path / "a.webm"))


def test_a_camcorders_messages_are_named(tmp_path):
    source = with_messages(tmp_path / "a.h264", 5, bytes(range(1, 17)) + b"MDPM\1", first=0)
    assert "camcorder's dates" in said(dehaze_video(source))


@pytest.mark.oldest
@pytest.mark.parametrize("codec", ["libvpx", "libvpx-vp9"])
def test_alpha_in_webm(tmp_path, codec):
    fade = "format=rgba,colorchannelmixer=aa=0.5,format=yuva420p"
    arguments = "-c:v", codec, "-auto-alt-ref", 0, "-deadline", "realtime", "-t", 0.4
    source = make(tmp_path / "a.webm", *arguments, filters=fade, sound=False)
    report = dehaze_video(source)
    decoded = ffmpeg(
        "-c:v", "libvpx-vp9", "-i", report.output, "-pix_fmt", "rgba", "-f", "rawvideo", "-"
    )
    assert (report.frames, report.warnings) == (10, ())
    assert_allclose(np.frombuffer(decoded.stdout, np.uint8)[3::4], 128, atol=3)
    assert "transparency" in said(dehaze_video(source, tmp_path / "a.mp4"))
    assert "transparency" in said(dehaze_video(source, tmp_path / "b.mp4", codec="vp9"))


def test_hdr_keeps_ten_bits_in_webm_or_is_no_longer_called_hdr(tmp_path):
    static = (
        "mastering-display=G(8500,39850)B(6550,2300)R(35400,14600)WP(15635,16450)L(10000000,50)"
    )
    source = make(tmp_path / "a.mkv", *H264, *PQ, "-x264-params", static, "-t", 0.2, sound=False)
    assert not dehaze_video(source, output := tmp_path / "b.webm").warnings
    video = streams(output, "video")[0]
    assert (video["pix_fmt"], video["color_transfer"]) == ("yuv420p10le", "smpte2084")
    with av.open(str(output)) as file:
        assert "MASTERING_DISPLAY_METADATA" in next(file.decode()).side_data
    report = dehaze_video(source, tmp_path / "c.mp4", encoder_option={"pix_fmt": "yuv420p"})
    assert "tone-mapped" in said(report)
    assert streams(report.output, "video")[0]["color_transfer"] == "bt709"
    assert "tone-mapped" in said(dehaze_video(source, tmp_path / "d%d.jpg"))
    assert levels_apart(shown(report.output)[0, ..., ::-1], Image.open(tmp_path / "d1.jpg")) < 6
    dehaze_video(source, tmp_path / "e%d.png")
    assert not dehaze_video(tmp_path / "e%d.png", tmp_path / "e.mkv", codec="ffv1").warnings
    assert streams(tmp_path / "e.mkv", "video")[0]["color_transfer"] == "smpte2084"


def test_a_gap_in_a_recorders_time_is_named_with_its_place(tmp_path):
    parts = [
        make(tmp_path / "part.ts", *H264, "-output_ts_offset", offset).read_bytes()
        for offset in (10, 312)
    ]
    (source := tmp_path / "a.ts").write_bytes(b"".join(parts))
    report = dehaze_video(source, tmp_path / "a.mp4", strength=0)
    assert report.warnings == ("gaps in its time are closed: 300.0 s at 2.0 s",)
    assert not dehaze_video(source, tmp_path / "b.mp4", strength=0, duration=1).warnings


@pytest.mark.parametrize("name", ["b.y4m", "b%d.jpg"])
def test_an_output_without_times_says_that_it_closes_gaps(tmp_path, name):
    thinned = "select='lt(n,5)+gt(n,44)'"
    source = make(tmp_path / "a.mkv", *H264, "-fps_mode", "vfr", filters=thinned, sound=False)
    assert "evened out" in said(dehaze_video(source, tmp_path / name, strength=0))


def test_tags_that_the_output_turns_out_not_to_hold(tmp_path):
    source = make(
        tmp_path / "a.mkv",
        *H264,
        "-c:a",
        "aac",
        "-t",
        0.2,
        "-metadata",
        "title=Quay",
        "-metadata",
        "PILOT=7",
    )
    assert not dehaze_video(source, tmp_path / "b.mkv").warnings
    assert dehaze_video(source, tmp_path / "b.mp4").warnings == (
        'left out of the output: the tag "PILOT"',
    )
    assert '"title"' in said(dehaze_video(source, tmp_path / "b%d.png"))


def test_less_of_something_is_named_too(tmp_path):
    sound = "-c:a", "pcm_s16le", "-ac", 4, "-ar", 96000
    source = make(tmp_path / "a.mkv", "-c:v", "ffv1", "-pix_fmt", "yuv420p16le", *sound, "-t", 0.2)
    warnings = said(dehaze_video(source, tmp_path / "a.webm"))
    assert all(
        loss in warnings for loss in ("16 bits, so 10", "4 channels are mixed to 2", "96000 Hz")
    )
    for number, size in enumerate([(64, 48), (128, 96)]):
        Image.new("RGBA" if number else "RGB", size).save(tmp_path / f"{number}.png")
    warnings = said(dehaze_video(tmp_path / "%d.png", tmp_path / "b.mp4"))
    assert all(loss in warnings for loss in ("transparency", "grows to 128×96"))


@pytest.mark.parametrize(
    ("name", "codec"),
    [
        ("a.mov", "prores"),
        ("a.avi", "ffv1"),
        ("a.mkv", "ffv1"),
        ("a.mp4", "mpeg4"),
        ("a.ts", "mpeg2video"),
    ],
)
def test_full_range_is_converted_where_it_cannot_be_stated(tmp_path, name, codec):
    ramp = "-f", "lavfi", "-i", "color=s=256x64:r=25:d=0.2,format=yuvj420p,geq=X:128:128"
    ffmpeg(*ramp, *H264, source := tmp_path / "in.mp4")
    dehaze_video(source, tmp_path / name, codec=codec, strength=0)
    assert levels_apart(shown(tmp_path / name), shown(source)) < 1.5


def test_a_matrix_that_cannot_be_stated_is_named_and_rgb_gets_the_assumed_one(tmp_path):
    source = make(tmp_path / "a.mp4", *H264, "-colorspace", "bt709", "-t", 0.2, sound=False)
    assert "colour tags" in said(dehaze_video(source, tmp_path / "a.y4m"))
    Image.new("RGB", (64, 48), (224, 48, 32)).save(tmp_path / "1.png")
    assert not dehaze_video(tmp_path / "%d.png", tmp_path / "b.y4m", strength=0).warnings
    assert_allclose(shown(tmp_path / "b.y4m")[0, 0, 0], (32, 48, 224), atol=2)


def test_pixels_whose_shape_cannot_be_stated(tmp_path):
    source = make(tmp_path / "a.mp4", *H264, "-t", 0.2, filters="scale=160:180", sound=False)
    assert "made square, at 320×180" in said(dehaze_video(source, tmp_path / "a.webm", strength=0))
    assert levels_apart(shown(tmp_path / "a.webm"), shown(source)) < 3
    assert "the pixels' shape" in said(dehaze_video(source, tmp_path / "a.mkv", codec="ffv1"))


def test_ten_bits_in_y4m(tmp_path):
    source = make(tmp_path / "a.mp4", *H264, "-pix_fmt", "yuv420p10le", "-t", 0.2, sound=False)
    report = dehaze_video(source, tmp_path / "a.y4m")
    assert streams(report.output, "video")[0]["pix_fmt"] == "yuv420p10le"


def test_matroska_keeps_its_stereo_tag_unless_it_would_be_false(tmp_path):
    source = make(tmp_path / "a.mkv", *H264, "-metadata:s:v", "stereo_mode=left_right", "-t", 0.2)
    report = dehaze_video(source)
    assert (side_data(report.output), report.warnings) == (["Stereo 3D"], ())
    assert "stereo" in said(dehaze_video(source, tmp_path / "b.mkv", compare="side"))
    assert not side_data(tmp_path / "b.mkv")
