"""Joining the segments that `copy_clear` makes of an H.265 camera."""

import numpy as np
import pytest

from streamdehaze import record
from tests.cameras import files, served
from tests.footage import FOGGY, SAMPLES, ffmpeg, shown, streams

pytestmark = pytest.mark.usefixtures("unhurried")


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    """Clear air and then fog, with settings that are not our encoder's."""
    path = tmp_path_factory.mktemp("weather") / "a.ts"
    parts = "[0]trim=end=2,fps=10,scale=320:180[a];[1]fps=10,scale=320:180[b];[a][b]concat"
    sources = "-i", SAMPLES / "clear.mp4", "-stream_loop", 2, "-i", FOGGY, "-filter_complex", parts
    settings = "log-level=0:keyint=5:open-gop=0:bframes=0:ctu=16:sao=0:signhide=0"
    ffmpeg(*sources, "-an", "-c:v", "libx265", "-x265-params", settings, path)
    return path


def recorded(clip, folder, **options):
    with served(clip, "-c:v", "copy", "-f", "mpegts") as url:
        record(url, folder, copy_clear=True, **options)
    return files(folder)


def test_a_camera_with_another_codec_is_warned_of_once(clip, tmp_path, caplog):
    recorded(clip, tmp_path, duration=1)
    assert caplog.text.count("cannot be joined; codec='hevc' avoids that") == 1


def test_with_the_advised_codec_every_frame_survives_joining(clip, tmp_path, caplog):
    paths = recorded(clip, tmp_path / "out", duration=7, codec="hevc")
    parts, sent = [shown(path) for path in paths], shown(clip)
    assert [np.array_equal(part[0], sent[0]) for part in parts] == [True, False]
    assert {streams(path, "video")[0]["codec_tag_string"] for path in paths} == {"hvc1"}
    assert "joined" not in caplog.text
    for step in 1, -1:  # whichever encoder's comes first
        listing, joined = tmp_path / "list.txt", tmp_path / f"joined{step}.mp4"
        listing.write_text("".join(f"file '{path}'\n" for path in paths[::step]))
        ffmpeg("-f", "concat", "-safe", 0, "-i", listing, "-c", "copy", joined)
        assert np.array_equal(shown(joined), np.concatenate(parts[::step]))
