"""`memory` in every job and command, and `inspect`'s view of it."""

import os
import shutil
import signal

import pytest
from PIL import Image

import streamdehaze
from streamdehaze import Dehazer, OptionError
from tests.archives import old_segments
from tests.cameras import files
from tests.footage import FOGGY, SAMPLES, plays
from tests.memories import WEEK, clock_of, file_bytes, look_bytes
from tests.support import COMMAND, cli, names_in, running, wait_for

STILL = SAMPLES / "foggy.jpg"


def test_each_run_on_a_video_adds_to_the_file(tmp_path):
    path = tmp_path / "m"
    for seconds in 0.4, 0.8:
        output = tmp_path / f"{seconds}.mp4"
        assert streamdehaze.dehaze_video(FOGGY, output, duration=0.4, memory=path).warnings == ()
        assert clock_of(path) == pytest.approx(seconds)
    assert names_in(tmp_path) == ["0.4.mp4", "0.8.mp4", "m"]


@pytest.mark.parametrize("name", ["in.mp4", "out.mp4", "out.partial.mp4"])
def test_naming_the_input_or_the_output_harms_neither(tmp_path, name):
    source, output = shutil.copy(FOGGY, tmp_path / "in.mp4"), tmp_path / "out.mp4"
    report = streamdehaze.dehaze_video(source, output, duration=0.2, memory=tmp_path / name)
    [warning] = report.warnings
    assert name in warning
    assert plays(output)
    assert source.read_bytes() == FOGGY.read_bytes()


@pytest.mark.parametrize("ending", ["close", "end", "drop"])
def test_a_stream_saves_and_lets_go_however_it_ends(tmp_path, ending):
    frames = streamdehaze.stream(FOGGY, memory=(path := tmp_path / "m"))
    next(frames)
    if ending == "close":
        frames.close()
    elif ending == "end":
        assert sum(1 for _ in frames) == 99
    else:
        del frames
    assert clock_of(path) == pytest.approx(4 if ending == "end" else 0.04)
    assert Dehazer(memory=path).save_memory()


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
@pytest.mark.parametrize("command", ["run", "record"])
def test_a_signal_saves(mjpeg, tmp_path, command, stop):
    arguments, path = [mjpeg.url, "-o", tmp_path / "f%04d.png"], tmp_path / "m"
    if command == "record":
        arguments, path = [f"gate={mjpeg.url}", "-o", tmp_path], tmp_path / "m" / "gate.memory"
    with running([*COMMAND, command, *arguments, "--memory", tmp_path / "m"]) as process:
        wait_for(lambda: len(files(tmp_path, "f*.png")) > 1 or files(tmp_path, "gate_*"))
        assert not path.exists()
        process.send_signal(stop)
        assert process.wait(60) == 0
    assert clock_of(path) > 0


def test_retention_spares_a_memory_among_the_recordings(tmp_path):
    [old] = old_segments(tmp_path, "gate", [40])
    (path := tmp_path / "gate.memory").write_bytes(file_bytes(look_bytes()))
    os.utime(path, (0, 0))
    cameras = {"gate": FOGGY, "yard": FOGGY}
    streamdehaze.record(cameras, tmp_path, memory=tmp_path, duration=0.4, max_age="30d", size="96x")
    assert not old.exists()
    assert clock_of(path) == pytest.approx(WEEK + 0.4, abs=0.01)
    assert clock_of(tmp_path / "yard.memory") == pytest.approx(0.4)


def test_a_refused_recording_holds_no_file(tmp_path):
    (tmp_path / "yard.memory").mkdir()
    with pytest.raises(OptionError, match="is a folder"):
        streamdehaze.record({"gate": FOGGY, "yard": FOGGY}, tmp_path, memory=tmp_path)
    assert names_in(tmp_path) == ["yard.memory"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", STILL, "-o", "a.png"], "--memory has no use with a still"),
        (["run", "http://127.0.0.1:9/cam", "-o", "a.png"], "no use with one picture of a camera"),
        (["run", FOGGY, "-o", "out/"], "--memory has no use with a batch"),
        (["score", FOGGY], "--memory has no use with score"),
        (["record", FOGGY, "-o", "out"], "m: is a file; here --memory names a folder"),
        (["serve", FOGGY, "--check"], "m: is a file; here --memory names a folder"),
        (["inspect", "--at", 1], "--at has no use with --memory alone"),
    ],
)
def test_where_it_has_no_use(tmp_path, arguments, words):
    (tmp_path / "m").write_bytes(file_bytes())
    done = cli(*arguments, "--memory", "m", cwd=tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert words in done.stderr
    assert names_in(tmp_path) == ["m"]


@pytest.mark.parametrize("picture", [[], [STILL]])
def test_inspect_shows_a_memory_that_is_in_use(tmp_path, picture):
    data = file_bytes(look_bytes(light=2, watched=0, last_seen=WEEK / 2), look_bytes(light=1))
    (path := tmp_path / "gate.memory").write_bytes(data)
    writer = Dehazer(memory=path)
    done = cli("inspect", *picture, "--memory", path, "-o", "a.png", "--maps", ".", cwd=tmp_path)
    assert done.stderr.endswith("wrote a.png\n")
    assert done.stdout.splitlines()[-3:] == [
        f"{path}: 2 looks",
        "  1. overcast, 6.99 days, trust 1.00, last seen 0.00 days ago",
        "  2. night, 0.00 days, trust 0.00, last seen 3.50 days ago",
    ]
    assert Image.open(tmp_path / "look-2-night.png").size == (64, 48)
    assert (tmp_path / "result.png").exists() == bool(picture)
    assert path.read_bytes() == data
    assert writer.save_memory()


@pytest.mark.parametrize(
    ("name", "code", "words"),
    [
        ("new.memory", 0, "nothing has been learnt yet"),
        (".", 1, "name one of its files: new.memory"),
        ("new", 1, "did you mean new.memory?"),
        (FOGGY, 1, "is not a memory"),
    ],
)
def test_inspect_with_nothing_to_draw(tmp_path, name, code, words):
    (tmp_path / "new.memory").write_bytes(file_bytes())
    done = cli("inspect", "--memory", name, cwd=tmp_path)
    assert (done.returncode, words in done.stderr) == (code, True)
    assert names_in(tmp_path) == ["new.memory"]
