"""HEIC and AVIF as stills, pictures known by their content, and animations."""

import io
import re
import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pillow_heif
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageCms, ImageOps, ImageSequence

from streamdehaze import OptionError, OutputError, dehaze, dehaze_video
from streamdehaze.media.stills.formats.heif_items import Item, Items
from tests.footage import H264, duration, ffmpeg, frame_count, make, shown, streams, times
from tests.pictures import chunk, rgb, said, seen, with_chunks
from tests.scenes import levels_apart
from tests.support import cli

pytestmark = pytest.mark.oldest

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def heic(path, pixels, **options):
    pillow_heif.from_pillow(Image.fromarray(pixels)).save(path, quality=90, **options)
    return path


def as_png(source):
    return np.asarray(
        Image.open(dehaze_video(source, source.with_suffix(".png"), strength=0).output)
    )


def altered_avif(path, change):
    Image.fromarray(rgb()).save(file := io.BytesIO(), "AVIF", quality=95)
    items = Items(file)
    items.load(file.getvalue())
    change(items)
    path.write_bytes(items.packed(b"avif\0\0\0\0avifmif1miaf"))
    return path


def test_a_phones_tiled_heic_is_dehazed_whole(tmp_path):
    source = heic(tmp_path / "a.HEIC", rgb((320, 240)), tile_size=128)
    assert b"grid" in source.read_bytes()
    report = dehaze_video(source)
    assert (Path(report.output).name, report.warnings) == ("a.dehazed.HEIC", ())
    result = seen(report.output, "-colorspace", "sRGB")[..., :3]
    assert levels_apart(result, dehaze(rgb((320, 240)), channel_order="rgb")) < 3
    dehaze_video(source, tmp_path / "a.mp4")
    assert streams(tmp_path / "a.mp4", "video")[0]["width"] == 320
    with source.open("rb") as pipe:
        assert (
            cli("run", "-", "-o", tmp_path / "b.mp4", stdin=pipe).returncode == 1
        )  # never one tile


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("suffix", [".heic", ".avif"])
def test_they_are_turned_once(tmp_path, suffix, orientation):
    image, source = Image.fromarray(rgb()), tmp_path / f"a{suffix}"
    (tags := image.getexif())[274] = orientation
    if suffix == ".heic":
        pillow_heif.encode(
            "RGB", image.size, image.tobytes(), source, exif=tags.tobytes(), quality=90
        )
    else:
        image.save(source, exif=tags.tobytes(), quality=95)
    result = Path(dehaze_video(source, strength=0).output)
    assert levels_apart(as_png(result), ImageOps.exif_transpose(image)) < 3


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize("suffix", [".heic", ".avif"])
def test_depth_alpha_and_odd_sizes_there_and_back(tmp_path, suffix, bits, channels):
    ramp = np.linspace(0, 2**bits - 1, 201).round().astype(f"u{bits // 8}")
    pixels = np.tile(ramp[None, :, None], (67, 1, channels)).squeeze()
    (source := tmp_path / "a.png").write_bytes(imagecodecs.png_encode(pixels))
    report = dehaze_video(source, middle := tmp_path / f"b{suffix}", strength=0)
    assert ("so 12 are kept" in said(report)) == (bits == 16)
    assert not dehaze_video(middle, strength=0).warnings
    dehaze_video(middle, tmp_path / "c.png", strength=0)
    assert imagecodecs.png_decode((tmp_path / "c.png").read_bytes()).dtype == pixels.dtype
    assert_allclose(seen(tmp_path / "c.png"), seen(source), atol=3.5)


@pytest.mark.parametrize("suffix", [".heic", ".avif"])
def test_a_profile_is_kept(tmp_path, suffix):
    Image.fromarray(rgb()).save(source := tmp_path / "a.png", icc_profile=PROFILE)
    dehaze_video(source, middle := tmp_path / f"b{suffix}")
    assert (
        Image.open(dehaze_video(middle, tmp_path / "c.jpg").output).info["icc_profile"] == PROFILE
    )


@pytest.mark.parametrize("suffix", [".heic", ".avif"])
def test_hdr_stays_hdr_or_is_tone_mapped(tmp_path, suffix):
    levels = np.array([0, 0.3804, 0.5807, 0.7518])  # PQ for 0, 26, 203 and 1000 cd/m², by BT.2408
    pixels = np.tile((65535 * levels).astype(np.uint16).repeat(32)[None, :, None], (64, 1, 3))
    png = with_chunks(imagecodecs.png_encode(pixels), chunk(b"cICP", bytes([9, 16, 0, 1])))
    (source := tmp_path / "a.png").write_bytes(png)
    dehaze_video(source, middle := tmp_path / f"b{suffix}", strength=0)
    assert b"nclx\0\x09\0\x10" in middle.read_bytes()
    assert "tone-mapped" in said(dehaze_video(middle, tmp_path / "c.tif", strength=0))
    black, grey, white, highlight = tifffile.imread(tmp_path / "c.tif")[32, 16::32, 1] / 257
    assert (black, grey) == pytest.approx((0, 100), abs=2)  # 26/203 of white's light, in sRGB
    assert 215 < white < highlight < 255


def test_an_avif_is_cropped_as_it_says(tmp_path):
    crop = b"clap", struct.pack(">8i", 64, 1, 40, 1, -16, 1, -12, 1)
    source = altered_avif(tmp_path / "a.avif", lambda items: items.primary.properties.append(crop))
    assert levels_apart(as_png(source), rgb()[:40, :64]) < 3


def test_a_gain_map_and_further_pictures_are_named(tmp_path):
    def add_gain_map(items):
        role = b"auxC", bytes(4) + b"urn:com:apple:photo:2020:aux:hdrgainmap\0"
        main = items.primary
        items.items[2] = Item(main.type, b"", [*main.properties, role], {b"auxl": [1]}, main.data)

    assert "the HDR gain map" in said(dehaze_video(altered_avif(tmp_path / "a.avif", add_gain_map)))
    others = [pillow_heif.from_pillow(Image.fromarray(rgb()))[0]]
    assert "several pictures" in said(
        dehaze_video(heic(tmp_path / "a.heic", rgb(), append_images=others))
    )


def test_pictures_are_known_by_their_content(tmp_path):
    dehaze_video(heic(tmp_path / "a.jpg", rgb()), strength=0)
    assert Image.open(tmp_path / "a.dehazed.jpg").format == "JPEG"
    Image.fromarray(rgb()).save(source := tmp_path / "download", "JPEG")
    assert Path(dehaze_video(source).output).name == "download.dehazed.jpg"
    (stream := tmp_path / "capture.bin").write_bytes(3 * source.read_bytes())
    assert frame_count(dehaze_video(stream).output) == 3


ANIMATED = [".gif", ".png", ".webp", ".avif"]
DELAYS = [100, 40, 300, 60]


def frames():
    pixels = [np.full((48, 64, 4), (200, 150, 100, 255), np.uint8) for _ in DELAYS]
    for index, frame in enumerate(pixels):
        frame[:, 16 * index : 16 * index + 16] = 0  # a clear band, which moves
    return pixels


def animation(path, **options):
    first, *rest = map(Image.fromarray, frames())
    options |= {"disposal": 2} if path.suffix == ".gif" else {"lossless": True, "quality": 100}
    first.save(path, save_all=True, append_images=rest, duration=DELAYS, **options)
    return path


@pytest.mark.parametrize("suffix", ANIMATED)
@pytest.mark.parametrize("output", ANIMATED)
def test_an_animation_keeps_its_frames_times_and_alpha(tmp_path, suffix, output):
    report = dehaze_video(
        animation(tmp_path / f"a{suffix}", loop=0), tmp_path / f"b{output}", strength=0
    )
    assert (report.frames, report.damaged, report.warnings) == (4, False, ())
    made = ImageSequence.Iterator(Image.open(report.output))
    for frame, wanted, delay in zip(made, frames(), DELAYS, strict=True):
        pixels = np.asarray(frame.convert("RGBA"))
        assert levels_apart(pixels * (pixels[..., 3:] / 255), wanted) < 3
        assert frame.info["duration"] == delay


@pytest.mark.parametrize("suffix", ANIMATED)
def test_an_animation_as_a_video_and_as_one_picture(tmp_path, suffix):
    source = animation(tmp_path / f"a{suffix}")
    assert "transparency" in said(dehaze_video(source, tmp_path / "b.mp4"))
    assert_allclose(times(tmp_path / "b.mp4"), [0, 0.1, 0.14, 0.44])
    assert duration(tmp_path / "b.mp4") == pytest.approx(0.5, abs=0.05)
    assert dehaze_video(source, tmp_path / "c.mkv", start=0.12, duration=0.2).frames == 2
    assert "the frames after the first" in said(dehaze_video(source, tmp_path / "b.tif"))
    report = dehaze_video(source)
    assert (report.frames, Path(report.output).suffix) == (
        4,
        ".mp4" if suffix == ".gif" else suffix,
    )


@pytest.mark.parametrize(("repeats", "plays"), [({}, 1), ({"loop": 0}, 0), ({"loop": 2}, 3)])
def test_how_often_it_plays(tmp_path, repeats, plays):
    dehaze_video(animation(tmp_path / "a.gif", **repeats), tmp_path / "b.png")
    dehaze_video(tmp_path / "b.png", tmp_path / "c.gif")
    assert Image.open(tmp_path / "b.png").info["loop"] == plays
    assert Image.open(tmp_path / "c.gif").info.get("loop") == repeats.get("loop")


def test_a_gifs_frame_that_sticks_out_is_clipped(tmp_path):
    data = (source := animation(tmp_path / "a.gif")).read_bytes()
    second = [match.end() for match in re.finditer(rb"!\xf9\x04....\0,", data, re.DOTALL)][1]
    source.write_bytes(data[:second] + (50).to_bytes(2, "little") + data[second + 2 :])
    report = dehaze_video(source, tmp_path / "b.png", strength=0)
    assert (report.frames, report.damaged, Image.open(report.output).size) == (4, False, (64, 48))


def test_a_half_clear_frame_over_an_opaque_one_is_opaque(tmp_path):
    blue, red = (Image.new("RGBA", (32, 32), c) for c in [(0, 0, 255, 255), (255, 0, 0, 128)])
    blue.save(source := tmp_path / "a.png", save_all=True, append_images=[red], blend=1)
    dehaze_video(source, tmp_path / "b%d.png", strength=0)
    assert Image.open(tmp_path / "b2.png").getpixel((0, 0)) == pytest.approx((128, 0, 127), abs=1)


@pytest.mark.parametrize("channels", [3, 4])
def test_an_animation_of_ten_bits_keeps_them_and_its_hdr(tmp_path, channels):
    stack = np.stack([np.full((64, 64, channels), level, np.uint16) for level in (300, 500, 700)])
    coded = imagecodecs.avif_encode(stack, bitspersample=10, primaries=9, transfer=16, matrix=9)
    (source := tmp_path / "a.avif").write_bytes(coded)
    assert dehaze_video(source, tmp_path / "b%d.png", strength=0).frames == 3
    last = imagecodecs.png_decode((tmp_path / "b3.png").read_bytes())
    assert last[0, 0] / 64 == pytest.approx([700] * channels, abs=4)
    assert "bits" not in said(dehaze_video(source, tmp_path / "b.mp4"))
    video = streams(tmp_path / "b.mp4", "video")[0]
    assert (video["pix_fmt"], video["color_transfer"]) == ("yuv420p10le", "smpte2084")


def test_one_long_frame_does_not_slow_the_others_down(tmp_path):
    first, *rest = map(Image.fromarray, frames() * 2)
    first.save(
        tmp_path / "a.gif", save_all=True, append_images=rest, duration=[40, 2000] + [40] * 6
    )
    assert duration(dehaze_video(tmp_path / "a.gif", tmp_path / "b.avi").output) < 2.5


@pytest.mark.parametrize("codec", ["png", "bmp", "libwebp"])
def test_a_stream_of_pictures_is_a_video(tmp_path, codec):
    pattern = "-f", "lavfi", "-i", "testsrc2=s=64x48:r=10:d=0.5"
    ffmpeg(*pattern, "-c:v", codec, "-f", "image2pipe", source := tmp_path / "frames.bin")
    assert dehaze_video(source).frames == 5


def test_a_heif_sequence_is_a_video(tmp_path):
    hevc = "-c:v", "libx265", "-x265-params", "log-level=none", "-f", "mp4", "-brand", "msf1"
    report = dehaze_video(make(tmp_path / "a.heic", *hevc, "-t", 0.2, sound=False))
    assert (report.frames, Path(report.output).suffix) == (5, ".mp4")


def test_a_gif_of_changed_parts_is_put_together_as_ffmpeg_does(tmp_path):
    ffmpeg("-f", "lavfi", "-i", "testsrc2=s=160x96:r=10:d=1", source := tmp_path / "a.gif")
    assert not dehaze_video(source, tmp_path / "b.gif", strength=0).warnings
    assert_array_equal(shown(tmp_path / "b.gif"), shown(source))


@pytest.mark.parametrize("suffix", [".gif", ".png"])
def test_a_truncated_animation_gives_its_first_frames(tmp_path, suffix):
    ffmpeg(
        "-f",
        "lavfi",
        "-i",
        "testsrc2=s=160x96:r=10:d=1",
        "-f",
        "apng" if suffix == ".png" else "gif",
        source := tmp_path / f"a{suffix}",
    )
    source.write_bytes(source.read_bytes()[: source.stat().st_size * 2 // 3])
    report = dehaze_video(source)
    assert report.damaged
    assert 3 < report.frames < 10


def test_a_video_as_a_gif_within_the_limit(tmp_path, monkeypatch):
    source = make(tmp_path / "a.mp4", *H264, "-t", 0.4)
    report = dehaze_video(source, tmp_path / "b.gif", strength=0)
    assert all(loss in said(report) for loss in ("sound", "256 colours"))
    assert levels_apart(shown(report.output), shown(source)) < 3
    with pytest.raises(OptionError, match="crf has no use with an animation"):
        dehaze_video(source, tmp_path / "c.gif", crf=20)
    monkeypatch.setattr("streamdehaze.media.writing.pictures.ANIMATION_PIXELS", 5 * 320 * 180)
    with pytest.raises(OutputError, match="write a video"):
        dehaze_video(source, tmp_path / "c.gif")
