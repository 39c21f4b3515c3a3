"""Pictures, with Pillow and tifffile as the judges."""

import struct
import zlib

import av
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import ExifTags, Image, ImageCms, ImageOps

from streamdehaze import InputError, OptionError, dehaze, dehaze_video
from tests.scenes import foggy, levels_apart

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def rgb():
    return foggy(size=(320, 240))[..., ::-1]


def expected(pixels):
    return dehaze(np.asarray(pixels), channel_order="rgb")


def exif(orientation=1):
    tags = Image.Exif()
    tags[ExifTags.Base.Orientation], tags[ExifTags.Base.Make] = orientation, "Pinhole"
    tags.get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.DateTimeOriginal] = "2024:02:03 04:05:06"
    tags.get_ifd(ExifTags.IFD.GPSInfo)[ExifTags.GPS.GPSLatitudeRef] = "N"
    return tags.tobytes()


def assert_has_metadata(path):
    with Image.open(path) as image:
        tags = image.getexif()
        assert image.info["icc_profile"] == PROFILE
        assert tags[ExifTags.Base.Make] == "Pinhole"
        assert (
            tags.get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.DateTimeOriginal] == "2024:02:03 04:05:06"
        )
        assert tags.get_ifd(ExifTags.IFD.GPSInfo)[ExifTags.GPS.GPSLatitudeRef] == "N"


@pytest.mark.parametrize("source", ["a.jpg", "a.PNG", "a.tif", "a.webp"])
@pytest.mark.parametrize("output", ["b.jpeg", "b.png", "b.tiff", "b.webp"])
@pytest.mark.oldest
def test_the_profile_and_exif_are_kept(tmp_path, source, output):
    Image.fromarray(rgb()).save(tmp_path / source, icc_profile=PROFILE, exif=exif())
    assert not dehaze_video(tmp_path / source, tmp_path / output).warnings
    assert_has_metadata(tmp_path / output)
    assert levels_apart(Image.open(tmp_path / output), expected(Image.open(tmp_path / source))) < 3


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("name", ["a.jpg", "a.tif"])
def test_orientation(tmp_path, orientation, name):
    Image.fromarray(rgb()).save(source := tmp_path / name, exif=exif(orientation))
    dehaze_video(source, output := tmp_path / "b.png", strength=0)
    before, after = (ImageOps.exif_transpose(Image.open(path)) for path in (source, output))
    assert after.size == ((240, 320) if orientation > 4 else (320, 240))
    assert_array_equal(after, before)


@pytest.mark.parametrize(
    ("mode", "name", "result"),
    [
        ("L", "a.jpg", "L"),
        ("LA", "a.png", "LA"),
        ("1", "a.png", "L"),
        ("P", "a.png", "RGB"),
        ("P", "a.bmp", "RGB"),
        ("CMYK", "a.jpg", "RGB"),
        ("CMYK", "a.tif", "RGB"),
        ("RGBA", "a.png", "RGBA"),
        ("RGBA", "a.tif", "RGBA"),
        ("RGBA", "a.webp", "RGBA"),
    ],
)
def test_modes(tmp_path, mode, name, result):
    image = Image.fromarray(rgb()).convert(mode)
    if "A" in mode:
        image.putalpha(Image.linear_gradient("L").resize(image.size))
    image.save(source := tmp_path / name, exact=True)
    output = Image.open(dehaze_video(source).output)
    assert output.mode == result
    assert levels_apart(output, expected(Image.open(source).convert(result))) < 3
    if "A" in mode:
        assert_array_equal(output.getchannel("A"), image.getchannel("A"))


@pytest.mark.parametrize("channels", [1, 3, 4])
@pytest.mark.oldest
def test_16_bits_survive_tiff_to_png_to_tiff(tmp_path, channels):
    low = np.random.default_rng(0).integers(256, size=(240, 320, channels), dtype=np.uint16)
    pixels = (np.dstack([rgb(), rgb()])[..., :channels] * np.uint16(256) + low).squeeze()
    colours = {"photometric": "rgb" if channels > 1 else "minisblack"}
    extra = {"extrasamples": ["unassalpha"]} if channels == 4 else {}
    tags = [(ExifTags.Base.Orientation, "H", 1, 6), (ExifTags.Base.Make, "s", 0, "Pinhole")]
    tifffile.imwrite(
        tmp_path / "a.tif", np.rot90(pixels), iccprofile=PROFILE, extratags=tags, **colours, **extra
    )
    dehaze_video(tmp_path / "a.tif", tmp_path / "b.png")
    dehaze_video(tmp_path / "b.png", tmp_path / "c.tif", strength=0)
    assert_array_equal(tifffile.imread(tmp_path / "c.tif"), expected(pixels))
    with av.open(str(tmp_path / "b.png")) as container:
        assert next(container.decode()).format.components[0].bits == 16
    for name in "b.png", "c.tif":
        assert Image.open(tmp_path / name).info["icc_profile"] == PROFILE
        assert Image.open(tmp_path / name).getexif()[ExifTags.Base.Make] == "Pinhole"
    warnings = dehaze_video(tmp_path / "b.png", tmp_path / "d.jpg", size="160x").warnings
    assert "cannot hold 16 bits" in warnings[0]
    assert ("transparency" in warnings[-1]) == (channels == 4)


def test_a_still_whose_name_looks_numbered(tmp_path):
    Image.fromarray(rgb()).save(source := tmp_path / "100%done.png")
    assert Image.open(dehaze_video(source).output).filename.endswith("100%done.dehazed.png")


def test_size_and_compare(tmp_path):
    Image.fromarray(rgb()).save(source := tmp_path / "a.png")
    assert Image.open(dehaze_video(source, tmp_path / "b.png", size="x120").output).size == (
        160,
        120,
    )
    assert_array_equal(
        Image.open(dehaze_video(source, compare="side").output), np.hstack([rgb(), expected(rgb())])
    )
    with pytest.raises(OptionError, match="crf has no use with a still"):
        dehaze_video(source, tmp_path / "c.png", crf=20)


@pytest.mark.parametrize("side", [10_001, 60_000])
def test_more_than_100_megapixels_is_refused_from_the_header(tmp_path, side):
    header = b"IHDR" + struct.pack(">IIBBxxx", side, side, 8, 2)
    chunk = (13).to_bytes(4) + header + zlib.crc32(header).to_bytes(4)
    (source := tmp_path / "a.png").write_bytes(b"\x89PNG\r\n\x1a\n" + chunk + b"\0\0\0\0IDAT")
    with pytest.raises(InputError, match="above the limit of 100 megapixels"):
        dehaze_video(source)
