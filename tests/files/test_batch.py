"""Folders, on this machine and on a cluster."""

import json
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack

import psutil
import pytest

from streamdehaze import DehazeError, InputError, dehaze_files
from streamdehaze.files.batch_plan import BatchPlan
from tests.footage import FOGGY, H264, SAMPLES, ffmpeg, frame_count, make, plays
from tests.support import COMMAND, cli, listening, running, wait_for
from tools.cameras import free_port


def tree(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


@pytest.fixture
def archive(tmp_path):
    folder = tmp_path / "in"
    touch(folder, "notes.txt", ".hidden.mp4", "gate/._a.mp4", "gate/deep/er/.keep")
    make(folder / "gate/a.mp4", *H264)
    make(folder / "gate/a.h264", *H264, sound=False)
    shutil.copy(SAMPLES / "foggy.jpg", folder / "gate/deep/B.JPG")
    return folder


RESULTS = ["gate/a.h264.mp4", "gate/a.mp4", "gate/deep/B.JPG"]


def test_the_tree_is_mirrored_and_a_second_run_does_only_what_is_left(archive, tmp_path):
    output, seen = tmp_path / "out", []
    report = dehaze_files(archive, output, progress=seen.append, crf=25)
    assert (report.done, report.frames, report.failed) == (3, 101, {})
    assert (seen[-1].done, seen[-1].total) == (3, 3)
    assert tree(output) == RESULTS
    (output / "gate/a.mp4").rename(output / "gate/a.partial.mp4")
    report = dehaze_files(archive, output)
    assert (report.done, report.skipped) == (1, 2)
    assert tree(output) == RESULTS
    assert dehaze_files(archive, output, overwrite=True, jobs=1).done == 3


@pytest.mark.parametrize("output", [None, ".", "results"])
def test_results_are_never_taken_as_inputs(archive, output):
    for done in 3, 0:
        report = dehaze_files(archive, output and archive / output)
        assert (report.done, report.skipped) == (done, 3 - done)


def test_one_bad_file_stops_no_other(archive, tmp_path):
    (archive / "bad.mov").write_text("not a video")
    result = cli("run", archive, "-o", tmp_path / "out", "--jobs", 3, "--json")
    assert result.returncode == 1
    assert result.stderr.endswith(
        f"0 skipped, 0 damaged, 1 failed\nfailed: {archive / 'bad.mov'}\n"
    )
    assert "4/4 files" in result.stderr
    assert list(json.loads(result.stdout)["failed"]) == [str(archive / "bad.mov")]
    assert tree(tmp_path / "out") == RESULTS


def test_what_is_passed_over_is_named(archive, tmp_path, caplog):
    touch(archive, "gate/raw.CR3", "gate/Thumbs.db", "gate/b.partial.mp4", ".cache/a.mp4")
    (archive / "linked").symlink_to(archive / "gate")
    report = dehaze_files(archive, tmp_path / "out", duration=0.2)
    names = ".cache .hidden.mp4 gate/b.partial.mp4 gate/deep/er/.keep gate/raw.CR3 linked notes.txt"
    assert sorted(report.passed_over) == [str(archive / name) for name in names.split()]
    assert "2 passed over: b.partial.mp4, raw.CR3" in caplog.text


@pytest.mark.parametrize("output", [None, "out"])
@pytest.mark.parametrize("is_folder", [True, False])
def test_a_drones_flight_log_is_copied_along(tmp_path, output, is_folder):
    (folder := tmp_path / "in").mkdir()
    make(folder / "DJI_1.MP4", *H264, "-t", 0.2)
    (folder / "DJI_1.SRT").write_bytes(
        log := b"1\r\n00:00:00,000 --> 00:00:00,033\r\n[alt: 50]\xb0"
    )
    inputs = folder if is_folder else list(folder.iterdir())
    copy = tmp_path / ("out/DJI_1.SRT" if output else "in/DJI_1.dehazed.SRT")
    for done in 1, 0:  # also for a video that an earlier run has done
        report = dehaze_files(inputs, output and tmp_path / output)
        assert (report.done, report.failed, report.passed_over) == (done, {}, ())
        assert copy.read_bytes() == log
        copy.unlink()


def test_an_unexpected_error_gets_one_line_and_stops_no_other(archive, tmp_path, monkeypatch):
    monkeypatch.setattr("streamdehaze.files.still_job.encode_still", lambda *_: 1 / 0)
    report = dehaze_files(archive, tmp_path / "out", duration=0.2)
    assert report.done == 2
    assert [*report.failed.values()] == [
        f"{archive}/gate/deep/B.JPG: failed: ZeroDivisionError: division by zero"
    ]


def test_two_inputs_never_share_an_output(tmp_path):
    touch(tmp_path, "a/x.mp4", "b/x.mp4", "b/x.dav", "b/y.dav", "b/y.dav.mp4", "b/c/z.png")
    inputs = [tmp_path / name for name in ("a/x.mp4", "b", "b/c", "b/x.mp4", "a/../a/x.mp4")]
    tasks = list(BatchPlan(inputs, tmp_path / "out"))
    outputs = sorted(
        str(task.output.relative_to(tmp_path / "out")) for task in tasks if not task.problem
    )
    assert outputs == ["a/x.mp4", "b/c/z.png", "b/x.dav.mp4", "b/x.mp4", "b/y.dav.mp4"]
    assert [task.source.name for task in tasks if task.problem] == ["y.dav"]


def test_a_result_never_lands_on_an_input(tmp_path):
    touch(tmp_path, "in/x.mp4", "in/in/x.mp4")
    assert [task.source for task in BatchPlan([tmp_path / "in"], tmp_path) if task.problem] == [
        tmp_path / "in/in/x.mp4"
    ]


def test_a_folder_with_nothing_to_do(tmp_path):
    with pytest.raises(InputError, match="no videos or pictures"):
        dehaze_files(tmp_path, tmp_path / "out")
    assert not list(tmp_path.iterdir())


def three_clips(folder, frames):
    folder.mkdir()
    ffmpeg("-stream_loop", frames // 100 - 1, "-i", FOGGY, "-c", "copy", folder / "0.mp4")
    for number in 1, 2:
        shutil.copy(folder / "0.mp4", folder / f"{number}.mp4")
    return folder


def test_ctrl_c_stops_a_batch_and_the_next_run_completes_it(tmp_path, kernels):
    long_clips = three_clips(tmp_path / "in", 5000)  # so that none ends before the signal comes
    with running([*COMMAND, "run", long_clips, "-o", output := tmp_path / "out"]) as process:
        wait_for(lambda: list(output.glob("*.partial.mp4")))
        process.send_signal(signal.SIGINT)
        assert process.wait(20) == 130
    assert all("partial" in name for name in tree(output))
    assert dehaze_files(long_clips, output, duration=0.2).done == 3
    assert tree(output) == ["0.mp4", "1.mp4", "2.mp4"]


@pytest.mark.oldest
def test_a_cluster_that_loses_a_worker_mid_file(tmp_path, kernels):
    def is_mid_file(worker):
        return any("partial" in file.path for file in psutil.Process(worker.pid).open_files())

    three_clips(tmp_path / "in", 300)
    port, output = free_port(), tmp_path / "out"
    address, dask = f"tcp://127.0.0.1:{port}", [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(*command, **options):
            return stack.enter_context(running(command, cwd=tmp_path, **options))

        scheduler = start(*dask, "scheduler", *local, "--port", port, stderr=subprocess.DEVNULL)
        workers = [
            start(
                *dask,
                "worker",
                address,
                *local,
                "--nthreads",
                1,
                "--no-nanny",
                stderr=subprocess.DEVNULL,
            )
            for _ in range(2)
        ]
        listening(scheduler)
        client = start(
            *COMMAND,
            "run",
            "in",
            "-o",
            "out",
            "--scheduler",
            address,
            "--json",
            stdout=subprocess.PIPE,
        )
        wait_for(lambda: next(filter(is_mid_file, workers), None)).kill()
        versions = set()

        def watch():
            versions.update((path.name, path.stat().st_mtime_ns) for path in output.glob("?.mp4"))
            return client.poll() is not None

        wait_for(watch, 240)
        watch()
        report = json.loads(client.stdout.read())
    assert (client.returncode, report["done"], report["failed"]) == (0, 3, {})
    assert tree(output) == sorted(name for name, _ in versions) == ["0.mp4", "1.mp4", "2.mp4"]
    assert all(plays(path) and frame_count(path) == 300 for path in output.iterdir())


def test_a_scheduler_that_is_not_there(archive, tmp_path, monkeypatch):
    monkeypatch.setattr("streamdehaze.files.cluster._CONNECT_TIMEOUT", 0.3)
    with pytest.raises(DehazeError, match="no Dask scheduler answers"):
        dehaze_files(archive, tmp_path / "out", scheduler=f"tcp://127.0.0.1:{free_port()}")
