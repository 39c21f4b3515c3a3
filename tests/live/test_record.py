"""`record`, on real servers."""

import gc
import itertools
import math
import os
import re
import resource
import signal
import subprocess
import threading
import time
from contextlib import closing
from datetime import datetime

import av
import numpy as np
import psutil
import pytest

from streamdehaze import AuthenticationError, OptionError, OutputError, record, stream
from streamdehaze.live.outputs import switch
from streamdehaze.live.outputs.originals import Originals
from streamdehaze.media.writing import segment_file
from streamdehaze.media.writing.segment import Segment
from streamdehaze.media.writing.video_track import VideoTrack
from tests.cameras import files, numbers, recording
from tests.footage import (
    FOGGY,
    H264,
    duration,
    ffmpeg,
    frame_count,
    make,
    plays,
    probe,
    shown,
    sound_lag,
    streams,
    times,
)
from tests.stalls import unhurried_command
from tests.support import cli, running, wait_for
from tools.cameras import MjpegCamera, number_of

pytestmark = pytest.mark.usefixtures("unhurried")


def test_segments_lose_no_frame_and_play_at_true_speed(mjpeg, tmp_path, stalled):
    [result] = record({"gate": mjpeg.url}, tmp_path, segment=1, duration=4)
    paths = files(tmp_path, "*")
    assert all(
        re.fullmatch(r"gate_\d{4}-\d\d-\d\d_\d\d-\d\d-\d\dZ(_2)?\.mp4", path.name) for path in paths
    )
    assert (result.segments, result.dropped, result.error) == (len(paths), 0, None)
    # Frames are timed by their arrival, so one may spill over. The camera stalls with this process.
    assert 4 - math.ceil(stalled()) <= len(paths) <= 5
    assert numbers(paths) == list(range(result.frames))
    assert 35 - 10 * stalled() <= result.frames <= 45  # at the 25 fps that FFmpeg invents, 100
    assert sum(map(duration, paths)) == pytest.approx(4, abs=0.5 + stalled())


def test_g711_becomes_aac_and_the_original_is_kept_as_it_came(rtsp, tmp_path):
    result = cli(
        "record",
        f"gate={rtsp.url('sound')}",
        "-o",
        tmp_path,
        "--segment",
        2,
        "--duration",
        3.9,
        "--keep-original",
        command=unhurried_command(),
    )
    assert result.returncode == 0
    dehazed, originals = files(tmp_path, "*Z.mp4"), files(tmp_path, "*.original.mov")
    assert len(dehazed) == 2
    for path in dehazed:
        [sound] = streams(path, "audio")
        assert plays(path)
        assert sound["codec_name"] == "aac"
        assert float(sound["duration"]) == pytest.approx(
            float(streams(path, "video")[0]["duration"]), abs=0.4
        )
        assert np.diff(times(path))[1:] == pytest.approx(1 / 15, abs=0.002)
    assert streams(originals[0], "audio")[0]["codec_name"] == "pcm_mulaw"
    kept = np.concatenate([shown(path) for path in originals])
    with av.open(str(rtsp.clip)) as source, av.open(str(originals[0])) as copy:
        sent, stored = (next(c.decode(video=0)).to_ndarray() for c in (source, copy))
    assert np.array_equal(stored, sent)
    assert len(kept) >= sum(map(frame_count, dehazed))
    assert "s3cret" not in result.stderr + str([probe(path) for path in files(tmp_path)])


def test_a_file_is_recorded_whole_and_in_sync(tmp_path):
    source = make(tmp_path / "yard.mp4", *H264)
    record(source, tmp_path / "out")
    [path] = files(tmp_path / "out")
    assert frame_count(path) == 50
    assert abs(sound_lag(path)) < 0.04


def test_segments_leave_no_thread_behind(tmp_path):
    source = make(tmp_path / "yard.mp4", *H264)
    record(source, tmp_path / "out", duration=0.1)
    gc.collect()
    gc.disable()
    try:
        threads = psutil.Process().num_threads()
        record(source, tmp_path / "out", segment=0.3)
        wait_for(lambda: psutil.Process().num_threads() <= threads, 10)
    finally:
        gc.enable()


def test_names_never_collide_even_if_the_clock_stands_still(tmp_path, monkeypatch):
    class Stopped(datetime):
        @classmethod
        def now(cls, tz=None):
            return cls(2030, 1, 1, tzinfo=tz)

        def __sub__(self, _age):
            return self

    monkeypatch.setattr(segment_file, "datetime", Stopped)
    for _ in range(2):
        record(FOGGY, tmp_path, segment=0.2, duration=0.4)
    assert [path.stem.removeprefix("foggy_2030-01-01_00-00-00Z") for path in files(tmp_path)] == [
        "",
        "_2",
        "_3",
        "_4",
    ]


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_every_file_plays_however_it_ends(mjpeg, tmp_path, number):
    def is_on_disk(number):
        return all(number in numbers(files(tmp_path, pattern)) for pattern in patterns)

    flags = "-o", tmp_path, "--segment", 2, "--keep-original", "--timeout", 200
    patterns, last = ("*Z.mp4", "*.original.mov"), 33
    mjpeg.last_number = last  # so that a recorder that has stalled can catch up
    with running([*unhurried_command(), "record", mjpeg.url, *flags]) as process:
        wait_for(lambda: mjpeg.sent == last and is_on_disk(last - 2 * mjpeg.fps))
        mjpeg.last_number = math.inf
        process.send_signal(number)
        assert process.wait(20) == (-9 if number == signal.SIGKILL else 0)
    assert all(map(plays, files(tmp_path)))
    for pattern in patterns:
        kept = numbers(files(tmp_path, pattern))
        assert kept == list(range(len(kept)))
        assert kept[-1] >= last - 2 * mjpeg.fps


def test_a_full_disk_spoils_no_file_and_recording_resumes(mjpeg, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, resource.RLIM_INFINITY))

    command = [*unhurried_command(), "record", mjpeg.url, "-o", tmp_path, "-q"]
    with running(command, preexec_fn=limit, stderr=subprocess.PIPE, text=True) as process:
        assert "cannot write: file too large; trying again" in process.stderr.readline()
        last = mjpeg.sent
        assert numbers(files(tmp_path)[:1])[-1] >= last - 2 * mjpeg.fps
        assert "recording again" in process.stderr.readline()
        process.terminate()
        assert process.wait(20) == 1
    assert len(files(tmp_path)) == 2
    assert all(frame_count(path) for path in files(tmp_path, "*"))


def test_a_file_that_is_cut_short_inside_an_index_still_plays(tmp_path):
    fragmented = "-an", "-g", 10, "-movflags", "frag_keyframe+empty_moov"
    ffmpeg("-i", FOGGY, "-s", "160x90", *H264, *fragmented, whole := tmp_path / "whole.mp4")
    data = whole.read_bytes()
    third = [match.start() - 4 for match in re.finditer(b"moof", data)][2]
    for written in 3, 8, 30, 70, 110:
        file = segment_file.SegmentFile(tmp_path, "gate", ".mp4", 0)
        file.path.write_bytes(data[: third + written])
        segment = Segment(file, 0, None)
        segment.close(abandon=True)
        assert len(shown(file.path)) == segment.frames == 20


def test_it_may_start_before_its_camera_and_outlives_it(tmp_path, caplog):
    with closing(MjpegCamera()) as camera, recording(camera.url, tmp_path) as job:
        wait_for(lambda: "retrying" in caplog.text)
        for count in 1, 2:
            camera.start()
            wait_for(lambda n=count: len(files(tmp_path)) == n)
            camera.close()
        wait_for(lambda: caplog.text.count("reconnecting") == 2)
    assert (job.result()[0].reconnects, job.result()[0].error) == (1, None)
    assert all(map(plays, files(tmp_path)))


def test_a_new_resolution_starts_a_new_segment(mjpeg, tmp_path):
    with recording(mjpeg.url, tmp_path, keep_original=True):
        wait_for(lambda: len(files(tmp_path)) == 2)
        mjpeg.size = 480, 270
        wait_for(lambda: len(files(tmp_path)) == 4)
    assert sorted(streams(path, "video")[0]["width"] for path in files(tmp_path)) == [
        320,
        320,
        480,
        480,
    ]


def test_one_camera_failing_leaves_the_others_alone(rtsp, mjpeg, tmp_path):
    cameras = {"locked": rtsp.url(login="admin:wrong@"), "gate": rtsp.url(), "yard": mjpeg.url}
    locked, gate, yard = record(cameras, tmp_path, duration=2)
    assert isinstance(locked.error, AuthenticationError)
    assert (gate.error, yard.error) == (None, None)
    assert [path.name[:4] for path in files(tmp_path)] == ["gate", "yard"]
    with pytest.raises(AuthenticationError):
        record(cameras["locked"], tmp_path)


def test_a_camera_that_never_comes_is_an_error_when_time_is_up(tmp_path):
    result = cli("record", MjpegCamera().url, "-o", tmp_path, "--duration", 1)
    assert result.returncode == 1
    assert "no picture arrived" in result.stderr


def test_falling_behind_is_warned_of_and_counted(
    mjpeg, tmp_path, monkeypatch, caplog, unhurried, stalled
):
    unhurried("patience")
    encode = VideoTrack.encode
    monkeypatch.setattr(
        VideoTrack, "encode", lambda *arguments: time.sleep(0.5) or encode(*arguments)
    )
    [result] = record(mjpeg.url, tmp_path, duration=3)
    assert result.dropped > 10 - 10 * stalled()
    assert "falling behind" in caplog.text
    assert sum(map(duration, files(tmp_path))) == pytest.approx(3, abs=0.6 + stalled())


@pytest.mark.parametrize("limit", [{"max_age": "2d"}, {"max_size": "2.5M"}])
def test_retention_deletes_only_its_own_oldest_segments(tmp_path, limit):
    doomed = [
        "gate_2020-01-01_00-00-00Z.mp4",
        "gate_2020-01-01_00-00-00Z.original.mov",
        "gate_2020-01-02_00-00-00Z_2.mp4",
    ]
    spared = [
        "gate-2_2020-01-01_00-00-00Z.mp4",
        "gate_2020-01-01_00-00-00Z evidence.mp4",
        "gate.mp4",
    ]
    recent = ["gate_2020-01-08_00-00-00Z.mp4", "gate_2020-01-09_00-00-00Z.mp4"]
    for name in doomed + spared + recent:
        (tmp_path / name).write_bytes(bytes(10**6))
        written = time.time() - 86400 * (1 if name in recent else 9)
        os.utime(tmp_path / name, (written, written))
    record({"gate": FOGGY}, tmp_path, duration=0.2, **limit)
    assert {path.name for path in files(tmp_path, "*2020*") + files(tmp_path, "gate.*")} == {
        *spared,
        *recent,
    }


def test_bad_arguments(tmp_path):
    with pytest.raises(OptionError, match="camera's name"):
        record({"../escape": FOGGY}, tmp_path)
    with pytest.raises(OutputError, match="cannot write"):
        record(FOGGY, "/proc/recordings")
    with pytest.raises(OutputError, match="cannot hold"):
        record(FOGGY, tmp_path, codec="prores")
    assert not files(tmp_path, "*")


def test_the_summary_counts_what_reached_a_full_disk(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, resource.RLIM_INFINITY))

    result = cli("record", FOGGY, "-o", tmp_path, "--size", "320x", preexec_fn=limit)
    written, dropped = map(
        int, re.search(r"(\d+) frames in .*, (\d+) dropped", result.stderr).groups()
    )
    decodable = sum(map(frame_count, files(tmp_path)))
    # A decoder may also show the frame that each file was cut short in.
    assert decodable - len(files(tmp_path)) <= written <= decodable
    assert 0 < written == 100 - dropped < 100


def test_where_open_files_cannot_be_renamed_none_is(tmp_path, monkeypatch):
    monkeypatch.setattr(segment_file, "RENAMES_OPEN_FILES", False)
    monkeypatch.setattr(segment_file, "claim_name", pytest.fail)
    [result] = record(FOGGY, tmp_path, segment=0.4, duration=1.2)
    assert (result.error, list(map(frame_count, files(tmp_path, "*")))) == (None, [10, 10, 10])


@pytest.mark.oldest
def test_joined_segments_have_no_gap_in_their_sound_and_do_not_drift(tmp_path):
    source, joined = tmp_path / "tone.mkv", tmp_path / "joined.mp4"
    tone = "-f", "lavfi", "-i", "sine=f=1000:r=48000:d=4"
    ffmpeg("-i", FOGGY, *tone, "-s", "160x90", *H264, "-c:a", "pcm_s16le", source)
    record(source, tmp_path / "out", segment=0.4)
    paths = sorted(files(tmp_path / "out"), key=lambda path: path.stat().st_mtime_ns)
    (listing := tmp_path / "list.txt").write_text("".join(f"file '{path}'\n" for path in paths))
    ffmpeg("-f", "concat", "-safe", 0, "-i", listing, "-c", "copy", joined)
    assert len(paths) == 10
    assert times(joined) - times(joined)[0] == pytest.approx(np.arange(100) / 25, abs=0.002)
    filled = "-af", "aresample=async=1:min_hard_comp=0.002", "-f", "f32le", "-"
    loudest = np.abs(np.frombuffer(ffmpeg("-i", joined, *filled).stdout, np.float32))
    loudest = loudest[4800 : 4800 * 38].reshape(-1, 48).max(axis=1)  # of each millisecond
    assert loudest.min() > 0.8 * loudest.max()


def test_originals_are_stored_while_the_kernels_compile(mjpeg, tmp_path, monkeypatch):
    compiled = threading.Event()
    monkeypatch.setattr(switch, "warm_up", lambda _options: compiled.wait())
    with recording(mjpeg.url, tmp_path, keep_original=True):
        try:
            wait_for(lambda: mjpeg.sent > 20 and files(tmp_path))
            assert [path.suffixes[-2] for path in files(tmp_path)] == [".original"]
        finally:
            compiled.set()
        wait_for(lambda: files(tmp_path, "*Z.mp4"))
    assert (
        numbers(files(tmp_path, "*.mov"))[:20]
        == numbers(files(tmp_path, "*Z.mp4"))[:20]
        == list(range(20))
    )


def test_a_program_records_and_takes_frames_over_one_connection(mjpeg, tmp_path):
    with stream(mjpeg.url, record=tmp_path, name="gate", keep_original=True) as frames:
        requests, seen = mjpeg.requests, []
        for frame in itertools.islice(frames, 4):
            seen.append(number_of(frame.original))
            time.sleep(0.5)  # which holds up no recording
    kept = numbers(files(tmp_path, "gate_*Z.mp4"))
    assert kept == list(range(frames.recording.frames))
    assert set(seen) < set(kept)
    assert mjpeg.requests == requests <= 2
    with pytest.raises(OptionError, match="segment has no use"):
        stream(mjpeg.url, segment=5)


def test_a_stalled_output_holds_up_no_other(mjpeg, tmp_path, monkeypatch):
    released, take = threading.Event(), Originals.take
    monkeypatch.setattr(Originals, "take", lambda *arguments: released.wait() and take(*arguments))
    with stream(mjpeg.url, record=tmp_path, keep_original=True) as frames:
        try:
            wait_for(lambda: frames.recording.frames > 10)
        finally:
            released.set()
    assert numbers(files(tmp_path, "*.mov"))[:10] == list(range(10))
