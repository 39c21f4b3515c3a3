"""What a photo holds beside its pixels is kept or named, and never costs the picture."""

import io
import struct

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from streamdehaze import InputError, dehaze_video
from tests.footage import H264, make
from tests.pictures import box, exiftool, rgb, said, segment, tags_of, with_segments
from tests.scenes import levels_apart

pytestmark = pytest.mark.oldest

XMP = b"http://ns.adobe.com/xap/1.0/\0"
FACTS = {"EXIF:Make": "Pinhole", "XMP:ProjectionType": "equirectangular", "IPTC:City": "Bergen"}
HOLDS = {".jpg": 3, ".png": 3, ".tif": 3, ".webp": 2, ".heic": 2, ".avif": 2, ".gif": 0, ".bmp": 0}


def jpeg(pixels=None, **options):
    Image.fromarray(rgb() if pixels is None else pixels).save(
        file := io.BytesIO(), "JPEG", **options
    )
    return file.getvalue()


@pytest.fixture(scope="module")
def photo(tmp_path_factory):
    (path := tmp_path_factory.mktemp("photo") / "photo.jpg").write_bytes(jpeg())
    exiftool(*(f"-{name}={value}" for name, value in FACTS.items()), path)
    return path


@pytest.mark.parametrize("suffix", HOLDS)
def test_each_block_is_kept_there_and_back_or_named(photo, tmp_path, suffix):
    report = dehaze_video(photo, middle := tmp_path / f"a{suffix}", strength=0)
    assert not dehaze_video(middle, back := tmp_path / "back.jpg", strength=0).warnings
    there, again = tags_of(middle), tags_of(back)
    for index, (name, value) in enumerate(FACTS.items()):
        is_held = index < HOLDS[suffix]
        assert there.get(name) == again.get(name) == (value if is_held else None)
        assert (name.split(":")[0] in said(report)) != is_held


def test_numbered_pictures_keep_each_ones_own_and_a_video_names_them(photo, tmp_path):
    for number in 1, 2:
        exiftool(f"-EXIF:Model=Shot {number}", "-o", tmp_path / f"in{number}.jpg", photo)
    assert not dehaze_video(tmp_path / "in%d.jpg", tmp_path / "out%d.tif").warnings
    second = tags_of(tmp_path / "out2.tif")
    assert (second | FACTS, second["EXIF:Model"]) == (second, "Shot 2")
    assert "the EXIF, the XMP, the IPTC" in said(
        dehaze_video(tmp_path / "in%d.jpg", tmp_path / "a.mp4")
    )


def test_exif_stays_byte_for_byte_in_place_but_for_what_has_changed(photo, tmp_path):
    (thumbnail := tmp_path / "small.jpg").write_bytes(jpeg(rgb()[::4, ::4]))
    changes = (
        "-Orientation#=6",
        "-XMP:Orientation#=6",
        "-ExifImageWidth=96",
        f"-ThumbnailImage<={thumbnail}",
    )
    exiftool(*changes, "-o", source := tmp_path / "a.jpg", photo)
    report = dehaze_video(source, strength=0)
    before, after = (
        np.frombuffer(Image.open(p).info["exif"], np.uint8) for p in (source, report.output)
    )
    blanked = np.count_nonzero(np.fromfile(thumbnail, np.uint8))
    assert blanked < np.count_nonzero(before != after) <= blanked + 4
    tags = tags_of(report.output)
    assert (tags["EXIF:Orientation"], tags["EXIF:ExifImageWidth"], tags["File:ImageWidth"]) == (
        1,
        64,
        64,
    )
    assert not tags.keys() & {"EXIF:ThumbnailImage", "XMP:Orientation"}
    assert not report.warnings


def test_a_gain_map_and_a_motion_photo_are_named_and_no_longer_promised(tmp_path):
    claims = b'<r hdrgm:Version="1.0" GCamera:MotionPhoto="1" dji:Altitude="50">'
    claims += b"<Container:Directory>x</Container:Directory></r>"
    gain_map = with_segments(jpeg(), segment(0xE1, XMP + b"http://ns.adobe.com/hdr-gain-map/1.0/"))
    data = with_segments(jpeg(), segment(0xE1, XMP + claims)) + gain_map + box(b"ftyp", b"mp42")
    (source := tmp_path / "a.jpg").write_bytes(data)
    report = dehaze_video(source, strength=0)
    assert report.warnings == (
        "left out of the output: the HDR gain map, the motion photo's video",
    )
    assert Image.open(report.output).info["xmp"] == b'<r dji:Altitude="50"></r>'


def test_two_copies_side_by_side_are_no_panorama(photo, tmp_path):
    assert "360°" in said(dehaze_video(photo, tmp_path / "a.jpg", compare="side"))
    assert "XMP:ProjectionType" not in tags_of(tmp_path / "a.jpg")


def test_a_progressive_jpeg_without_its_last_scans_says_so(tmp_path):
    whole = jpeg(progressive=True)
    (source := tmp_path / "a.jpg").write_bytes(whole[: whole.rindex(b"\xff\xda")] + b"\xff\xd9")
    assert "last scans" in said(dehaze_video(source))


def test_a_makers_segment_stays_in_a_jpeg_and_is_named_elsewhere(tmp_path):
    own = segment(0xE4, b"temperatures")
    (source := tmp_path / "a.jpg").write_bytes(with_segments(jpeg(), own))
    assert not dehaze_video(source, tmp_path / "b.jpg", strength=0).warnings
    assert own in (tmp_path / "b.jpg").read_bytes()
    assert "APP4" in said(dehaze_video(source, tmp_path / "b.png", strength=0))


ODD_TAGS = struct.pack("<H", 3) + b"".join(
    struct.pack("<HHII", *entry)
    for entry in [(274, 2, 3, 65), (282, 5, 1, 2**31), (34665, 4, 1, 8)]
)


@pytest.mark.parametrize("suffix", [".jpg", ".tif", ".webp", ".avif", ".heic"])
@pytest.mark.parametrize(
    "odd",
    [
        segment(0xE1, b"Exif\0\0nonsense"),
        segment(0xE1, b"Exif\0\0II*\0\x08\0\0\0" + ODD_TAGS + bytes(4)),
        segment(0xE1, XMP + b"\xff\xfe<not xml"),
        segment(0xE2, b"MPF\0nonsense") + segment(0xE2, b"ICC_PROFILE\0"),
        segment(0xE2, b"ICC_PROFILE\0\1\1nonsense") + segment(0xED, b"Photoshop 3.0\08BIM\4\4"),
        segment(0xE0, b"JFIF\0")
        + segment(0xEE, b"Adobe")
        + segment(0xFE, b"")
        + b"\xff\xff\0stray",
    ],
    ids=["exif", "tags", "xmp", "lists", "profile", "short"],
)
def test_odd_metadata_never_cost_the_picture(tmp_path, odd, suffix):
    (source := tmp_path / "a.jpg").write_bytes(with_segments(jpeg(), odd))
    dehaze_video(source, tmp_path / f"b{suffix}", strength=0)
    dehaze_video(tmp_path / f"b{suffix}", tmp_path / "c.png", strength=0)
    assert levels_apart(Image.open(tmp_path / "c.png"), Image.open(io.BytesIO(jpeg()))) < 3


KINDS = [{}, {"progressive": True}, {"restart_marker_rows": 1}]


@pytest.mark.parametrize("options", KINDS, ids=str)
@pytest.mark.parametrize("ending", [b"", b"\xff", bytes(5000), b"\xff\xd9" + bytes(5000)], ids=len)
def test_a_jpeg_needs_no_end_marker(tmp_path, options, ending):
    (source := tmp_path / "a.jpg").write_bytes(jpeg(**options)[:-2] + ending)
    assert not dehaze_video(source, tmp_path / "b.png", strength=0).warnings
    assert_array_equal(Image.open(tmp_path / "b.png"), Image.open(io.BytesIO(jpeg(**options))))


@pytest.mark.parametrize("options", KINDS, ids=str)
def test_but_one_that_is_cut_short_is_never_passed_off_as_whole(tmp_path, options):
    whole, source = jpeg(rgb((320, 240)), quality=90, **options), tmp_path / "a.jpg"
    places = np.random.default_rng(0).integers(700, len(whole) - 20, size=12).tolist()
    places += [
        at for at in range(700, len(whole) - 1) if whole[at : at + 2] in (b"\xff\xda", b"\xff\xd3")
    ]
    for place in places:
        # With an end marker, a progressive file that lacks its later scans is a valid one.
        for ending in [b"", bytes(5000), b"\xff\xd9"][: 3 - ("progressive" in options)]:
            source.write_bytes(whole[:place] + ending)
            with pytest.raises(InputError, match="damaged"):
                dehaze_video(source)


def test_a_video_that_is_named_as_a_picture(tmp_path):
    make(tmp_path / "a.mp4", *H264, "-t", 0.2).rename(source := tmp_path / "a.jpg")
    assert dehaze_video(source, tmp_path / "b.mp4").frames == 5
    with pytest.raises(InputError, match="not a JPEG"):
        dehaze_video(source)
