"""Every way to store a PNG or a TIFF is read right, or refused by name."""

import struct
import zlib

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from streamdehaze import InputError, dehaze, dehaze_video
from tests.pictures import chunk, magick, rgb, said, seen, with_chunks
from tests.scenes import levels_apart

pytestmark = pytest.mark.oldest

CHANNELS = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}  # by PNG's colour type
PNG_KINDS = [(0, 1), (0, 2), (0, 4), (3, 1), (3, 2), (3, 4), (3, 8)]
PNG_KINDS += [(colour_type, bits) for colour_type in (0, 2, 4, 6) for bits in (8, 16)]
ADAM7 = [
    (0, 0, 8, 8),
    (4, 0, 8, 8),
    (0, 4, 4, 8),
    (2, 0, 4, 4),
    (0, 2, 2, 4),
    (1, 0, 2, 2),
    (0, 1, 1, 2),
]


def random_png(colour_type, bits, *, interlaced, keyed):
    rng = np.random.default_rng([colour_type, bits])
    samples = rng.integers(2**bits, size=(21, 35, CHANNELS[colour_type]))
    rows = b""
    for left, top, across, down in ADAM7 if interlaced else [(0, 0, 1, 1)]:
        for row in samples[top::down, left::across]:
            rows += b"\0" + np.packbits(row.reshape(-1, 1) >> np.arange(bits)[::-1] & 1).tobytes()
    chunks = [chunk(b"IHDR", struct.pack(">IIBBxxB", 35, 21, bits, colour_type, interlaced))]
    if colour_type == 3:
        chunks.append(chunk(b"PLTE", rng.bytes(3 * 2**bits)))
    if keyed and colour_type < 4:
        key = rng.bytes(2**bits - 1) if colour_type == 3 else samples[0, 0].astype(">u2").tobytes()
        chunks.append(chunk(b"tRNS", key))
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        [*chunks, chunk(b"IDAT", zlib.compress(rows)), chunk(b"IEND")]
    )


@pytest.mark.parametrize(("colour_type", "bits"), PNG_KINDS)
@pytest.mark.parametrize(("interlaced", "keyed"), [(False, True), (True, False)])
def test_every_kind_of_png(tmp_path, colour_type, bits, interlaced, keyed):
    source = tmp_path / "a.png"
    source.write_bytes(random_png(colour_type, bits, interlaced=interlaced, keyed=keyed))
    report = dehaze_video(source, strength=0)
    assert not report.warnings
    assert_array_equal(seen(report.output), seen(source))


def grey_with_gamma(path, pixels, gamma):
    Image.fromarray(pixels).save(path)
    path.write_bytes(with_chunks(path.read_bytes(), chunk(b"gAMA", round(gamma * 1e5).to_bytes(4))))
    return path


def test_gamma_is_kept_in_png_and_applied_elsewhere(tmp_path):
    source = grey_with_gamma(tmp_path / "a.png", np.full((32, 32, 3), 64, np.uint8), 1.0)
    with Image.open(dehaze_video(source, strength=0).output) as kept:
        assert (kept.info["gamma"], kept.getpixel((0, 0))) == (1.0, (64, 64, 64))
    dehaze_video(source, tmp_path / "b.tif", strength=0)
    assert tifffile.imread(tmp_path / "b.tif")[0, 0, 0] == round(255 * (64 / 255) ** (1 / 2.2))


def test_a_linear_png_is_dehazed_as_it_is_shown(tmp_path):
    shown = rgb((320, 240))
    linear = (255 * (shown / 255) ** 2.2).round().astype(np.uint8)
    dehaze_video(grey_with_gamma(tmp_path / "a.png", linear, 1.0), tmp_path / "b.tif")
    wanted = dehaze(shown, channel_order="rgb")
    assert (
        levels_apart(tifffile.imread(tmp_path / "b.tif"), wanted)
        < 2
        < levels_apart(shown, wanted) / 4
    )


def test_other_primaries_are_converted_where_they_cannot_be_stated(tmp_path):
    Image.new("RGB", (16, 16), (200, 100, 100)).save(source := tmp_path / "a.png")
    source.write_bytes(with_chunks(source.read_bytes(), chunk(b"cICP", bytes([12, 13, 0, 1]))))
    assert b"cICP\x0c\x0d" in open(dehaze_video(source, strength=0).output, "rb").read()  # noqa: SIM115, PTH123
    assert "converted to sRGB" in said(dehaze_video(source, tmp_path / "b.tif", strength=0))
    # By the published matrix from Display P3, red's light is 1.2249 R − 0.2249 G, and so on.
    assert_allclose(tifffile.imread(tmp_path / "b.tif")[0, 0], [215, 93, 97], atol=1)


@pytest.mark.parametrize(
    "odd",
    [
        chunk(b"iCCP", b"name\0\0not compressed"),
        chunk(b"eXIf", b"nonsense"),
        chunk(b"zTXt", b"Title\0\0" + zlib.compress(bytes(2**26 + 1), 1)),
        chunk(b"pHYs", b"short"),
        chunk(b"tEXt", b"Title\0words")[:-4] + b"oops",
        chunk(b"iTXt", b"Title"),
    ],
    ids=["profile", "exif", "bomb", "resolution", "checksum", "text"],
)
def test_an_odd_chunk_is_named_and_never_costs_the_picture(tmp_path, odd):
    Image.fromarray(rgb()).save(source := tmp_path / "a.png")
    source.write_bytes(with_chunks(source.read_bytes(), odd))
    report = dehaze_video(source, strength=0)
    assert "left out" in said(report)
    assert_array_equal(Image.open(report.output), rgb())


def test_empty_chunks_padding_and_a_missing_end_are_no_damage(tmp_path):
    Image.fromarray(rgb()).save(source := tmp_path / "a.png")
    data = with_chunks(
        source.read_bytes(), chunk(b"tEXt"), chunk(b"gAMA", bytes(4)), chunk(b"IDAT")
    )
    source.write_bytes(data[:-12] + bytes(1000))
    report = dehaze_video(source, strength=0)
    assert not report.warnings
    assert_array_equal(Image.open(report.output), rgb())


def test_a_narrow_range_is_widened_and_a_trailer_is_named(tmp_path):
    Image.fromarray(np.array([[16, 235]] * 2, np.uint8)).save(source := tmp_path / "a.png")
    source.write_bytes(with_chunks(source.read_bytes(), chunk(b"cICP", b"\1\1\0\0")) + b"more")
    report = dehaze_video(source, strength=0)
    assert_array_equal(Image.open(report.output), [[0, 255]] * 2)
    assert report.warnings == ("left out of the output: the data after the picture",)


def test_xmp_that_never_closes_its_elements_is_read(tmp_path):
    text = b"XML:com.adobe.xmp\0\1\0\0\0" + zlib.compress(b"<hdrgm:a>" * 500_000)
    Image.fromarray(rgb()).save(source := tmp_path / "a.png")
    source.write_bytes(with_chunks(source.read_bytes(), chunk(b"iTXt", text)))
    assert "the XMP" in said(dehaze_video(source, tmp_path / "b.bmp"))


TILES = "-define tiff:tile-geometry=32x32"
FLOATS = "-define quantum:format=floating-point"
FADE = "-alpha set -channel A -fx i/w +channel"
TIFF_KINDS = [
    f"-depth 16 {TILES} -compress zip",
    f"-depth 8 {TILES} -compress lzw",
    f"-depth 16 {TILES} -interlace plane",
    "-depth 16 -compress zstd",
    "-depth 16 -compress lzw -define tiff:endian=msb",
    "-depth 8 -compress rle -interlace plane",
    "-depth 12",
    "-depth 4",
    "-depth 32",
    f"-depth 16 {FLOATS} -compress zip",
    f"-depth 32 {FLOATS} -compress zip",
    f"-depth 64 {FLOATS} -compress zip",
    f"-depth 16 {FADE}",
    f"-depth 16 {FADE} -define tiff:alpha=associated",
    f"-colorspace gray -depth 16 {FADE}",
    "-colorspace gray -depth 10",
    "-colorspace gray -depth 8 -define quantum:polarity=min-is-white",
    "-colors 13 -type palette",
    "-colors 200 -depth 8 -type palette -compress lzw",
    "-monochrome -compress group4",
    "-monochrome -compress fax",
    "-monochrome -compress group4 -orient bottom-left",
    "-depth 16 -orient left-bottom",
    "-depth 8 -compress jpeg",
]


@pytest.fixture(scope="module")
def deep(tmp_path_factory):
    path = tmp_path_factory.mktemp("deep") / "deep.tif"
    low = np.random.default_rng(0).integers(256, size=rgb().shape, dtype=np.uint16)
    tifffile.imwrite(path, rgb() * np.uint16(256) + low, photometric="rgb")
    return path


@pytest.mark.parametrize("arguments", TIFF_KINDS)
@pytest.mark.parametrize("flavour", ["TIFF", "TIFF64"])
def test_every_kind_of_tiff(deep, tmp_path, arguments, flavour):
    magick(deep, *arguments.split(), f"{flavour}:{tmp_path / 'a.tif'}")
    report = dehaze_video(tmp_path / "a.tif", strength=0)
    assert_allclose(seen(report.output), seen(tmp_path / "a.tif"), atol=0.02)
    assert bool(report.warnings) == ("floating" in arguments or arguments == "-depth 32")


@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize("model", ["CMYK", "Lab"])
def test_print_colours_become_srgb_and_say_so(deep, tmp_path, model, bits):
    magick(deep, "-colorspace", model, "-depth", bits, source := tmp_path / "a.tif")
    report = dehaze_video(source, strength=0)
    assert "becomes sRGB" in said(report)
    wanted = seen(deep)[..., :3]
    if (model, bits) == ("Lab", 8):  # too coarse to give the original back, so LittleCMS judges
        wanted = Image.open(source).convert("RGB")
    assert levels_apart(seen(report.output)[..., :3], wanted) < 1


@pytest.mark.parametrize("compression", [None, "jpeg"])
def test_ycbcr(tmp_path, compression):
    Image.fromarray(rgb()).convert("YCbCr").save(
        source := tmp_path / "a.tif", compression=compression, quality=98 if compression else None
    )
    assert levels_apart(tifffile.imread(dehaze_video(source, strength=0).output), rgb()) < 2


@pytest.mark.parametrize(
    ("samples", "options", "reason"),
    [
        (
            np.full((20, 20), 200, np.float32),
            {},
            "must run from 0 to 1, but this one runs from 200",
        ),
        (np.full((20, 20), -5, np.int16), {}, "negative samples"),
        (np.ones((20, 20), np.complex64), {}, "complex numbers"),
        (np.ones((20, 20), np.uint16), {"photometric": "cfa"}, "raw file"),
        (
            np.ones((20, 20, 3), np.uint8),
            {"extratags": [(50706, "B", 4, (1, 4, 0, 0))]},
            "raw file",
        ),
    ],
)
def test_what_has_no_one_right_picture_is_refused_by_name(tmp_path, samples, options, reason):
    tifffile.imwrite(source := tmp_path / "a.tif", samples, **options)
    with pytest.raises(InputError, match=reason):
        dehaze_video(source)


def test_the_picture_is_taken_and_not_its_preview_and_the_rest_is_named(tmp_path):
    with tifffile.TiffWriter(source := tmp_path / "a.tif") as file:
        file.write(rgb()[::4, ::4], subfiletype=1)
        file.write(np.dstack([rgb(), rgb()[..., :2]]), photometric="rgb", extrasamples=[0, 0])
        file.write(rgb())
    report = dehaze_video(source, strength=0)
    assert_array_equal(tifffile.imread(report.output), rgb())
    assert all(
        loss in said(report) for loss in ("several pictures", "overviews", "2 of its 5 channels")
    )


def test_a_map_keeps_its_place_and_its_blank_border_unless_it_is_resized(tmp_path):
    pixels = rgb((320, 240))
    pixels[:, :30] = 200
    tags = [(33550, "d", 3, (0.1, 0.1, 0)), (34735, "H", 4, (1, 1, 0, 0)), (42113, "s", 0, "200")]
    tifffile.imwrite(source := tmp_path / "a.tif", pixels, byteorder=">", extratags=tags)
    report = dehaze_video(source, strength=1)
    with tifffile.TiffFile(report.output) as file:
        page = file.pages[0]
        assert (page.tags[33550].value, page.nodata, report.warnings) == ((0.1, 0.1, 0), 200, ())
        assert (page.asarray()[:, :30] == 200).all()
        assert levels_apart(page.asarray(), pixels) > 5
    assert "georeferencing" in said(dehaze_video(source, tmp_path / "b.tif", size="160x"))
    assert "georeferencing" in said(dehaze_video(source, tmp_path / "b.png"))
