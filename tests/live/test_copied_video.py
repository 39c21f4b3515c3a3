"""A camera's own packets in our files: H.265 as Apple's players want it, and the first times."""

from contextlib import closing

import av
import numpy as np
import pytest

from streamdehaze import record
from streamdehaze.media.packets import PacketCopy
from streamdehaze.media.writing.segment import Segment
from streamdehaze.media.writing.segment_file import SegmentFile
from tests.cameras import files, served
from tests.footage import SAMPLES, ffmpeg, plays, shown, streams, times
from tools.cameras import RtspCamera

pytestmark = pytest.mark.usefixtures("unhurried")

PARAMETER_SETS = [32, 33, 34]
X265 = "-c:v", "libx265", "-x265-params"
PLAIN = "log-level=0:keyint=10:open-gop=0:bframes=0"


def clear_clip(path, *encoding, seconds=6):
    source = "-stream_loop", -1, "-i", SAMPLES / "clear.mp4", "-t", seconds, "-an"
    ffmpeg(*source, "-vf", "fps=10,scale=320:180", "-preset", "veryfast", *encoding, path)
    return path


@pytest.fixture(scope="module")
def hevc(tmp_path_factory):
    return clear_clip(tmp_path_factory.mktemp("hevc") / "a.mp4", *X265, f"{PLAIN}:repeat-headers=1")


def unit_types(sample):
    while sample:
        yield sample[4] >> 1
        sample = sample[4 + int.from_bytes(sample[:4]) :]


def complete_arrays(record):
    """The types of unit of which an `hvcC` box says that it holds them all."""
    at = 23
    for _ in range(record[22]):
        head, count, at = record[at], int.from_bytes(record[at + 1 : at + 3]), at + 3
        for _ in range(count):
            at += 2 + int.from_bytes(record[at : at + 2])
        if head & 0x80 and count:
            yield head & 0x3F


def assert_is_hvc1_of(path, source):
    assert streams(path, "video")[0]["codec_tag_string"] == "hvc1"
    with av.open(str(path)) as file:
        assert (
            list(complete_arrays(file.streams.video[0].codec_context.extradata)) == PARAMETER_SETS
        )
        among_pictures = {kind for p in file.demux(video=0) for kind in unit_types(bytes(p))}
    assert not among_pictures & set(PARAMETER_SETS)
    assert plays(path)
    sent = {picture.tobytes() for picture in shown(source)}
    assert all(picture.tobytes() in sent for picture in shown(path))


def copies(url, folder, **options):
    record(url, folder, keep_original=True, copy_clear=True, duration=1.5, **options)
    found = files(folder)
    assert {"original" in path.name for path in found} == {False, True}
    return found


@pytest.mark.parametrize(
    "sending",
    [
        ("-f", "mpegts"),
        ("-ss", 0.2, "-copyinkf", "-f", "mpegts"),
        ("-c:a", "aac", "-f", "matroska", "-live", 1, "-cluster_time_limit", 100),
    ],
    ids=["MPEG-TS", "joined between keyframes", "units with lengths"],
)
def test_copied_h265_is_hvc1(hevc, tmp_path, sending):
    with served(hevc, "-c:v", "copy", *sending) as url:
        found = copies(url, tmp_path, segment=1)
    for path in found:
        assert_is_hvc1_of(path, hevc)


def test_parameter_sets_that_only_the_sdp_has(tmp_path):
    clip = clear_clip(tmp_path / "a.mp4", *X265, PLAIN)
    with closing(RtspCamera(clip)) as camera:
        camera.start()
        for path in copies(camera.url("hevc"), tmp_path / "out"):
            assert_is_hvc1_of(path, clip)


def test_a_camera_that_changes_its_parameter_sets(tmp_path):
    def copied(name, template, packets):
        segment = Segment(SegmentFile(tmp_path, name, ".mp4", 0), 0, None)
        segment.start(template, (320, 180))
        for index, packet in enumerate(packets):
            segment.write_picture(packet._replace(pts=index * 9000, dts=index * 9000))
        segment.close()
        return segment.file.path

    def packets(path):
        with av.open(str(path)) as file:
            return [PacketCopy.of(packet) for packet in file.demux() if packet.size]

    old = clear_clip(tmp_path / "old.ts", *X265, PLAIN, seconds=1)
    new = clear_clip(tmp_path / "new.ts", *X265, f"{PLAIN}:ctu=16:sao=0:signhide=0", seconds=1)
    with av.open(str(old)) as connection:
        template = connection.streams.video[0]
        assert_is_hvc1_of(copied("later", template, packets(new)), new)
        across = copied("across", template, packets(old) + packets(new) + packets(old))
    assert np.array_equal(shown(across), np.concatenate([shown(old), shown(new), shown(old)]))


@pytest.mark.parametrize(
    ("mount", "encoding"),
    [
        ("video", ("-x264-params", "keyint=10:bframes=3:b-adapt=0")),
        ("sound", ("-x264-params", "keyint=10:bframes=2:b-adapt=0:b-pyramid=0")),
        ("video", ("-x264-params", "keyint=10:bframes=0")),
        ("hevc", (*X265, f"{PLAIN}:bframes=3:b-adapt=0")),
    ],
)
def test_the_first_frames_over_rtsp_are_evenly_timed(tmp_path, mount, encoding):
    with closing(RtspCamera(clear_clip(tmp_path / "a.mp4", *encoding))) as camera:
        camera.start()
        found = copies(camera.url(mount), tmp_path / "copied")
        record(camera.url(mount), tmp_path / "encoded", duration=1.5)
    for path in found + files(tmp_path / "encoded"):
        assert np.diff(times(path)[:11]) == pytest.approx([0.1] * 10, abs=2e-3), path
