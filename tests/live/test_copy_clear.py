"""`copy_clear`, on a camera whose weather changes."""

import itertools

import av
import numpy as np
import pytest

from streamdehaze import OptionError, record
from streamdehaze.live.outputs import switch
from streamdehaze.media.reading.sparing_decoder import SparingDecoder
from tests.cameras import files, served
from tests.feeds import FPS, KEYFRAMES, write_weather
from tests.footage import FOGGY, plays, shown, streams
from tools.cameras import number_of

pytestmark = pytest.mark.usefixtures("unhurried")


def recorded(tmp_path, weather, x264="bframes=0", **options):
    """Return each segment's frame numbers, and whether its pictures are the camera's own."""
    clip, folder = (
        write_weather(tmp_path / "camera.mp4", weather + weather[-1] * 3, x264),
        tmp_path / "out",
    )
    with served(clip, "-c:v", "copy", "-c:a", "aac", "-f", "mpegts") as url:
        [result] = record(url, folder, copy_clear=True, duration=len(weather), **options)
    sent, found = shown(clip), []
    for path in files(folder):
        assert plays(path)
        assert streams(path, "audio")[0]["codec_name"] == "aac"
        pictures = shown(path)
        numbers = list(map(number_of, pictures))
        found.append((numbers, np.array_equal(pictures, sent[numbers])))
    assert (result.error, result.frames) == (None, sum(len(numbers) for numbers, _ in found))
    return sorted(found)


@pytest.mark.parametrize("x264", ["bframes=0", "bframes=2:b-adapt=0"])
def test_it_switches_at_keyframes_with_no_frame_lost_or_doubled(tmp_path, monkeypatch, x264):
    monkeypatch.setattr(switch, "_SETTLED", 1)
    found = recorded(tmp_path, "ccfffffcccc", x264)
    assert [is_copy for _, is_copy in found] == [True, False, True]
    assert all(numbers[0] % KEYFRAMES == 0 for numbers, _ in found)
    numbers = list(itertools.chain(*(numbers for numbers, _ in found)))
    assert numbers[:105] == list(range(105))
    assert found[1][0][0] == 2 * FPS  # the very keyframe that shows the haze


def test_open_gops_lose_no_frame_either(tmp_path, monkeypatch):
    monkeypatch.setattr(switch, "_SETTLED", 1)
    found = recorded(tmp_path, "ccffcccc", "bframes=2:b-adapt=0:open-gop=1")
    assert [is_copy for _, is_copy in found] == [True, False, True]
    assert list(itertools.chain(*(numbers for numbers, _ in found)))[:75] == list(range(75))


def test_a_brief_clearing_switches_nothing(tmp_path):
    assert [is_copy for _, is_copy in recorded(tmp_path, "fcfc")] == [False]


def test_copied_segments_are_cut_too(tmp_path):
    found = recorded(tmp_path, "ccc", segment=1)
    assert found[:3] == [(list(range(start, start + FPS)), True) for start in (0, 10, 20)]


@pytest.mark.parametrize("x264", ["bframes=0", "bframes=2:b-adapt=0"])
def test_only_keyframes_are_decoded_until_every_frame_is_wanted(tmp_path, x264):
    clip, decoder, frames = write_weather(tmp_path / "a.mp4", "ccc", x264), SparingDecoder(), []
    with av.open(str(clip)) as container:
        for index, packet in enumerate(container.demux()):
            frames += decoder.decode(packet, every_frame=index >= 23)
    with av.open(str(clip)) as container:
        truth = {frame.pts: frame.to_ndarray() for frame in container.decode()}
    numbers = [number_of(frame.to_ndarray(format="rgb24")) for frame in frames]
    assert numbers[0] == 0 and 10 not in numbers  # a keyframe too soon after one like it
    assert numbers == sorted(set(numbers))
    assert numbers[-7:] == list(range(23, 30))
    assert all(np.array_equal(frame.to_ndarray(), truth[frame.pts]) for frame in frames)


def test_a_codec_that_mp4_cannot_take_is_encoded(mjpeg, tmp_path, caplog):
    record(mjpeg.url, tmp_path, copy_clear=True, duration=1)
    assert streams(files(tmp_path)[0], "video")[0]["codec_name"] == "h264"
    assert "copy_clear is not used" in caplog.text


@pytest.mark.parametrize(
    ("source", "options"),
    [
        (FOGGY, {}),
        ("rtsp://127.0.0.1/a", {"size": "640x"}),
        ("rtsp://127.0.0.1/a", {"strength": 1}),
    ],
)
def test_options_that_rule_it_out(tmp_path, source, options):
    with pytest.raises(OptionError, match="copy_clear"):
        record(source, tmp_path, copy_clear=True, **options)
