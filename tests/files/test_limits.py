"""Damaged files never crash or hang a job, and huge ones are refused from their headers."""

import io
import os
import resource
import struct

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

from streamdehaze import InputError, OutputError, dehaze_video
from tests.footage import H264, SAMPLES, make
from tests.pictures import chunk, exiftool, magick, rgb
from tests.support import cli

VIDEOS = ["a.mp4", "a.mkv", "a.ts", "a.avi"]
OTHER_VIDEOS = ["a.ivf", "a.ogv", "a.webm"]
STILLS = ["a.jpg", "a.png", "a.tif", "a.webp", "a.heic", "a.avif", "a.gif", "a.bmp"]
OTHERS = [
    "tiled.tif",
    "jpeg.tif",
    "fax.tif",
    "jpeg2000.tif",
    "jpegxl.tif",
    "lerc.tif",
    "deep.avif",
    *(f"moving.{s}" for s in ("gif", "png", "webp", "avif")),
]
TIFFS = {
    "tiled.tif": "-depth 16 -define tiff:tile-geometry=32x32 -compress lzw",
    "jpeg.tif": "-compress jpeg",
    "fax.tif": "-monochrome -compress group4",
}


def sample(path):
    if path.name in VIDEOS:
        make(path, *H264, "-t", 0.6, "-movflags", "faststart")
    elif path.name in TIFFS:
        magick(SAMPLES / "foggy.jpg", "-resize", "160x", *TIFFS[path.name].split(), path)
    elif path.stem in ("jpeg2000", "jpegxl", "lerc"):
        tifffile.imwrite(path, rgb(), compression=path.stem, tile=(32, 32))
    elif path.name in OTHER_VIDEOS:
        make(path, "-c:v", "libtheora" if path.suffix == ".ogv" else "libvpx", "-an", "-t", 0.6)
    elif path.stem == "moving":
        first, *rest = (Image.fromarray(np.roll(rgb(), 9 * step, 1)) for step in range(4))
        first.save(path, save_all=True, append_images=rest, duration=100)
    else:
        depth = 16 if path.stem == "deep" else 8
        magick(
            SAMPLES / "foggy.jpg",
            "-resize",
            "160x",
            "-depth",
            depth,
            tagged := path.with_name("tagged.tif"),
        )
        exiftool(
            "-Make=Pinhole",
            "-ISO=100",
            "-XMP:Title=Quay",
            "-IPTC:City=Bergen",
            "-overwrite_original",
            tagged,
        )
        dehaze_video(tagged, path)
        tagged.unlink()


@pytest.mark.parametrize("name", VIDEOS + OTHER_VIDEOS + STILLS + OTHERS)
def test_seeded_damage_never_crashes_or_hangs(tmp_path, name, capfd):
    source, rng = tmp_path / name, np.random.default_rng(list(name.encode()))
    sample(source)
    whole = np.fromfile(source, np.uint8)
    for round_number in range(int(os.getenv("DAMAGE_ROUNDS", "15"))):
        data = whole[: rng.integers(len(whole)) if round_number % 3 == 0 else None].copy()
        if round_number % 3:  # anywhere, or in the header
            spots = rng.integers(
                len(data) if round_number % 3 == 1 else min(1200, len(data)), size=6
            )
            data[spots] = rng.integers(256, size=6)
        data.tofile(source)
        output = tmp_path / f"out{'.mp4' if name in OTHER_VIDEOS else source.suffix}"
        try:
            assert dehaze_video(source, output).frames > 0
            output.unlink()
        except InputError as error:
            assert str(source) in str(error)
        except OutputError as error:  # it may have become a valid file of another size
            assert "pixels a side" in str(error)
        assert [path.name for path in tmp_path.iterdir()] == [name]
    assert not capfd.readouterr().err  # no library speaks for itself


def saved(kind, **options):
    Image.fromarray(rgb()).save(file := io.BytesIO(), kind, **options)
    return file.getvalue()


def replaced(data, mark, skipped, new):
    at = data.index(mark) + skipped
    return data[:at] + new + data[at + len(new) :]


def tiff_claiming(**tags):
    tifffile.imwrite(file := io.BytesIO(), rgb(), tile=(32, 32), compression="zlib")
    file.seek(0)
    with tifffile.TiffFile(file) as tiff:
        for name, value in tags.items():
            tiff.pages[0].tags[name].overwrite(value)
    return file.getvalue()


def tiff_of_one_tile(compression, tile):
    layout = {"shape": (32, 32), "dtype": "u1", "tile": (32, 32), "compression": compression}
    tifffile.imwrite(file := io.BytesIO(), iter([bytes(tile)]), **layout)
    return file.getvalue()


def tiffs_whose_tile_claims(side):
    grey = np.zeros((32, 32), np.uint8)
    jpeg_2000 = replaced(imagecodecs.jpeg2k_encode(grey), b"\xff\x51", 6, 2 * side.to_bytes(4))
    jpeg_xr = replaced(imagecodecs.jpegxr_encode(grey), b"WMPHOTO", 12, 2 * side.to_bytes(2))
    lerc = replaced(imagecodecs.lerc_encode(grey), b"Lerc2", 14, 2 * side.to_bytes(4, "little"))
    # From the lowest bit: it is not small, the height has 18 bits, and the picture is square.
    jpeg_xl = b"\xff\x0a" + (2 << 1 | (side - 1) << 3 | 1 << 21).to_bytes(9, "little")
    return {
        "jpeg-2000.tif": tiff_of_one_tile("jpeg2000", jpeg_2000),
        "jpeg-xr.tif": tiff_of_one_tile("jpegxr", jpeg_xr),
        "jpeg-xl.tif": tiff_of_one_tile("jpegxl", jpeg_xl),
        "lerc.tif": tiff_of_one_tile("lerc", lerc),
        "lerc-zlib.tif": tiff_of_one_tile("lerc", imagecodecs.zlib_encode(lerc)),
        "lerc-zstd.tif": tiff_of_one_tile("lerc", imagecodecs.zstd_encode(lerc)),
    }


@pytest.mark.parametrize(
    ("compression", "arguments"),
    [
        ("jpeg2000", {"reversible": True}),
        ("jpeg2000", {"reversible": True, "codecformat": "jp2"}),
        ("jpegxr", {"level": 1}),
        ("jpegxl", {"lossless": True}),
        ("jpegxl", {"lossless": True, "usecontainer": True}),
        ("lerc", {}),
        ("lerc", {"compression": "zstd"}),
        ("lerc", {"compression": "deflate"}),
    ],
    ids=str,
)
def test_strips_of_ordinary_sizes_pass_the_checks_of_their_headers(
    tmp_path, compression, arguments
):
    pixels = np.tile(rgb(), (7, 4, 1))
    options = {"compression": compression, "compressionargs": arguments, "rowsperstrip": 288}
    tifffile.imwrite(source := tmp_path / "in.tif", pixels, **options)
    dehaze_video(source, output := tmp_path / "out.png", strength=0)
    assert np.array_equal(Image.open(output), pixels)


def test_huge_pictures_are_refused_from_their_headers_in_little_memory(tmp_path):
    side, folder = 16_000, tmp_path / "in"
    folder.mkdir()
    dehaze_video(SAMPLES / "foggy.jpg", tmp_path / "a.heic", size="160x")
    pair, small_pair = struct.pack(">II", side, side), struct.pack(">HH", side, side)
    animated = {"save_all": True, "append_images": [Image.new("RGB", (96, 64))]}
    files = {
        "a.jpg": replaced(saved("JPEG"), b"\xff\xc0", 5, small_pair),
        "a.png": saved("PNG")[:8] + chunk(b"IHDR", pair + b"\x10\6\0\0\0") + saved("PNG")[33:],
        "a.gif": replaced(saved("GIF"), b"GIF", 6, small_pair[::-1]),
        "a.bmp": replaced(saved("BMP"), b"BM", 18, pair[::-1]),
        "a.webp": replaced(saved("WEBP"), b"VP8 ", 14, small_pair[::-1]),
        "lossless.webp": replaced(saved("WEBP", lossless=True), b"VP8L", 9, b"\xff\xff\xff\x0f"),
        "moving.webp": replaced(
            saved("WEBP", **animated), b"VP8X", 12, 2 * side.to_bytes(3, "little")
        ),
        "a.avif": replaced(saved("AVIF"), b"ispe", 8, pair),
        "a.heic": replaced((tmp_path / "a.heic").read_bytes(), b"ispe", 8, pair),
        "a.tif": tiff_claiming(ImageWidth=side, ImageLength=side),
        "tile.tif": tiff_claiming(TileWidth=side, TileLength=side),
        "bands.tif": tiff_claiming(ImageWidth=9000, ImageLength=9000, SamplesPerPixel=60_000),
        "strip.tif": replaced(saved("TIFF", compression="jpeg"), b"\xff\xc0", 5, small_pair),
        **tiffs_whose_tile_claims(side),
    }
    for name, data in files.items():
        (folder / name).write_bytes(data)
        os.truncate(folder / name, 1_500_000_000)  # which takes no room on the disk

    def cap_memory():
        resource.setrlimit(resource.RLIMIT_DATA, (2**29, 2**29))

    result = cli("run", folder, "-o", tmp_path / "out", "-q", "--jobs", 1, preexec_fn=cap_memory)
    refused = [line for line in result.stderr.splitlines() if "above the limit of" in line]
    assert (result.returncode, len(refused)) == (1, len(files)), result.stderr


def test_more_than_8k_is_refused_from_the_header(tmp_path):
    (source := tmp_path / "huge.y4m").write_bytes(b"YUV4MPEG2 W16000 H9000 F25:1 C420\nFRAME\n")
    with pytest.raises(InputError, match="16000×9000 is above the limit of 35 megapixels"):
        dehaze_video(source)
