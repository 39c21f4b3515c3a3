"""A `Dehazer` that keeps its memory of the view in a file."""

import copy
import errno
import os
import pickle
import subprocess
import sys
import threading

import pytest

from streamdehaze import Dehazer, OptionError, OutputError, dehaze, memory_file
from streamdehaze.dehazer import is_learning
from streamdehaze.memory_format import from_bytes, read
from tests.footage import FOGGY
from tests.memories import WEEK, clock_of, file_bytes, look_bytes
from tests.scenes import clear, painted
from tests.support import names_in, running, wait_for

HOUR = 3600


@pytest.fixture
def path(tmp_path):
    return tmp_path / "gate.memory"


@pytest.fixture
def only_when_asked(monkeypatch):
    monkeypatch.setattr(memory_file, "_SAVE_SECONDS", 100 * WEEK)


def watch(dehazer, hours):
    for hour in hours:
        dehazer.process(clear(), time=hour * HOUR)
    return dehazer


def test_learning_goes_on_across_restarts_whose_times_begin_at_0(path, caplog):
    for day in range(1, 8):
        dehazer = watch(Dehazer(memory=path), range(0, 25, 2))
        assert dehazer.save_memory()
        del dehazer
        [look] = from_bytes(read(path)).looks
        assert look.watched == pytest.approx(day * 24 * HOUR, abs=1)
    assert not is_learning(watch(Dehazer(memory=path), [0]))
    assert is_learning(watch(Dehazer(), [0]))
    assert names_in(path.parent) == [path.name]
    assert caplog.messages == []


def test_it_is_saved_by_the_frames_time_but_not_all_the_time(path):
    dehazer = watch(Dehazer(memory=path), [0, 1])
    wait_for(lambda: path.exists() and dehazer._file._timer is None)
    watch(dehazer, range(2, 6))
    assert clock_of(path) == pytest.approx(HOUR, abs=1)
    assert dehazer._file._timer.interval == 300


def test_it_is_saved_by_real_time_though_no_more_frames_come(path, monkeypatch):
    monkeypatch.setattr(memory_file, "_SAVE_SECONDS", 0.1)
    dehazer = watch(Dehazer(memory=path), [0])
    wait_for(path.exists)
    assert len(from_bytes(read(path)).looks) == 1
    assert dehazer.save_memory()


def test_a_disk_that_hangs_holds_up_no_frame(path, monkeypatch):
    has_begun, may_end = threading.Event(), threading.Event()
    monkeypatch.setattr(memory_file, "_REST_SECONDS", 0)
    monkeypatch.setattr(os, "fsync", lambda _: (has_begun.set(), may_end.wait(60)))
    dehazer = watch(Dehazer(memory=path), [0, 1])
    assert has_begun.wait(60)
    threads = threading.active_count()
    watch(dehazer, range(2, 9))
    assert threading.active_count() <= threads
    assert not path.exists()
    may_end.set()
    dehazer.save_memory()
    assert clock_of(path) == pytest.approx(8 * HOUR, abs=1)


def test_reset_goes_back_to_what_was_saved(path, only_when_asked):
    dehazer = watch(Dehazer(memory=path), range(4))
    dehazer.save_memory()
    saved = path.read_bytes()
    watch(dehazer, range(4, 9)).reset()
    assert dehazer.save_memory()
    assert path.read_bytes() == saved
    watch(dehazer, range(2)).save_memory()
    assert from_bytes(read(path)).looks[0].watched == pytest.approx(4 * HOUR, abs=1)


def test_without_a_file_nothing_is_written_and_reset_forgets(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dehazer = watch(Dehazer(), range(0, 7 * 24, 12))
    assert not is_learning(dehazer)
    assert not dehazer.save_memory()
    dehazer.reset()
    assert is_learning(watch(dehazer, [0]))
    assert names_in(tmp_path) == []


@pytest.mark.parametrize(
    "make",
    [lambda: file_bytes(look_bytes())[:-9], lambda: file_bytes(version=2), FOGGY.read_bytes, bytes],
)
def test_a_file_that_cannot_be_used_is_named_and_kept(path, make, caplog):
    path.write_bytes(make())
    dehazer = watch(Dehazer(memory=path), range(3))
    assert not dehazer.save_memory()
    assert names_in(path.parent) == [path.name]
    del dehazer
    assert path.read_bytes() == make()
    [warning] = caplog.messages
    assert warning.startswith(f"{path}: ")
    assert "kept" in warning


def test_the_file_reveals_nothing_of_an_ignored_region(tmp_path):
    pictures = {"plain": clear(), "marked": painted(clear(), 300, 100, 380, 160, 0)}
    for name, picture in pictures.items():
        dehazer = Dehazer(memory=tmp_path / name, ignore=[(280, 80, 120, 100)])
        dehazer.process(picture)
        dehazer.save_memory()
    assert from_bytes(read(tmp_path / "plain")).looks
    assert read(tmp_path / "plain") == read(tmp_path / "marked")


def test_a_pipe_is_not_opened(path, caplog):
    os.mkfifo(path)
    assert not Dehazer(memory=path).save_memory()
    assert "not a regular file" in caplog.text


def test_a_file_that_was_put_there_later_is_kept(path):
    dehazer = watch(Dehazer(memory=path), [0])
    path.write_text("notes")
    with pytest.raises(OutputError, match="not a memory"):
        dehazer.save_memory()
    assert path.read_text() == "notes"
    path.unlink()
    assert dehazer.save_memory()


def test_a_full_disk_leaves_the_last_save_whole(path, monkeypatch, only_when_asked):
    def fail(_descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    path.write_bytes(file_bytes(look_bytes()))
    path.chmod(0o600)
    dehazer = watch(Dehazer(memory=path), range(2))
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fail)
        with pytest.raises(OutputError, match="no space"):
            dehazer.save_memory()
    assert path.read_bytes() == file_bytes(look_bytes())
    assert not list(path.parent.glob("*.new"))
    dehazer.save_memory()
    assert (clock_of(path) > WEEK, path.stat().st_mode & 0o777) == (True, 0o600)


def test_neither_a_second_dehazer_nor_a_copy_writes(path, caplog):
    path.write_bytes(file_bytes(look_bytes()))
    (link := path.with_name("link")).symlink_to(path)
    first = Dehazer(memory=path)
    others = [Dehazer(memory=link), pickle.loads(pickle.dumps(first))]
    others += [copy.copy(first), copy.deepcopy(first)]
    assert [watch(other, range(3)).save_memory() for other in others] == [False] * 4
    assert others[0]._estimator.memory.clock > WEEK
    del others
    assert clock_of(path) == WEEK
    [warning] = caplog.messages
    assert "another process or camera writes it" in warning
    assert watch(first, [0]).save_memory()


FORKING = """
import os, sys
from streamdehaze.memory_file import MemoryFile

file = MemoryFile(sys.argv[1])
if os.fork() == 0:
    print(file.save(), flush=True)
    file.close()
sys.stdin.read()
"""


def test_the_lock_dies_with_its_process_though_a_forked_child_lives(path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with running([sys.executable, "-c", FORKING, path], **pipes) as writer:
        assert writer.stdout.readline() == "False\n"
        assert not Dehazer(memory=path).save_memory()
        writer.kill()
        writer.wait()
        assert Dehazer(memory=path).save_memory()


def test_paths_that_cannot_work_are_refused_at_once(tmp_path):
    for name, kind, words in [
        (tmp_path, OptionError, "is a folder"),
        (f"{tmp_path}/views/", OptionError, "is a folder"),
        (tmp_path / "no" / "gate", OutputError, "the folder does not exist"),
        (tmp_path / ("x" * 300), OutputError, "too long"),
        *((bad, OptionError, "must be a path") for bad in ("", "-", True, "a\0", "rtsp://cam")),
    ]:
        with pytest.raises(kind, match=words):
            Dehazer(memory=name)
    with pytest.raises(OptionError, match="memory has no use with a still"):
        dehaze(clear(), memory=tmp_path / "gate")
    assert names_in(tmp_path) == []
