"""Deleting, with real files and recordings."""

import logging
import os
import shutil
import time
from contextlib import closing
from functools import partial
from pathlib import Path

import pytest

from streamdehaze import record, stream
from streamdehaze.archive import allowance, holding
from streamdehaze.site.reloading import reload_site
from streamdehaze.site.site import Site
from streamdehaze.site.site_file import plan_site
from tests.archives import DAY, MB, old_segments
from tests.cameras import files, recording
from tests.footage import FOGGY
from tests.support import cli, wait_for


@pytest.fixture
def disk(tmp_path, monkeypatch):
    """A disk of 100 MB, since a test can neither mount one nor fill the machine's."""

    class Disk:
        others = 0  # the bytes of other programs

        def free(self):
            used = 0
            for path in tmp_path.rglob("*.*"):
                try:
                    used += path.stat().st_size
                except FileNotFoundError:
                    continue
            return max(100 * MB - self.others - used, 0)

    disk = Disk()
    monkeypatch.setattr(shutil, "disk_usage", lambda _folder: (100 * MB, 0, disk.free()))
    return disk


def left(paths):
    return [path for path in paths if path.exists()]


@pytest.mark.parametrize(
    ("options", "free", "kept"),
    [
        ({}, 0, 20),
        ({"max_age": "99d"}, 2.9, 17),  # the usual floor is 5% of so small a disk
        ({"max_age": "99d", "min_free": "1M"}, 2.9, 20),
        ({"min_free": "9M"}, 4.9, 15),
        ({"min_free": "9M"}, 2.9, 20),  # which would take more than a quarter
        ({"min_free": "9M"}, 0, 19),
        ({"min_free": "1T"}, 9, 20),
    ],
)
def test_the_floor_of_free_space(tmp_path, disk, caplog, options, free, kept):
    caplog.set_level(logging.INFO)
    old = old_segments(tmp_path, "gate", range(20, 0, -1))
    disk.others = int((80 - free) * MB)
    record({"gate": FOGGY}, tmp_path, duration=0.2, size="160x", **options)
    assert left(old) == old[20 - kept :]
    assert (f"deleted {20 - kept} file" in caplog.text) == (kept < 20)
    is_held_back = options.get("min_free") in ("9M", "1T") and kept > 15
    assert caplog.text.count("less than min_free") == is_held_back


def test_two_calls_and_two_folders_share_a_disk_that_fills_slowly(tmp_path, disk, mjpeg, caplog):
    gate = old_segments(tmp_path / "a", "gate", range(10, 0, -1))
    yard = old_segments(tmp_path / "b", "yard", range(20, 10, -1))
    safe = old_segments(tmp_path / "b", "safe", [99])
    options = {"min_free": "20M", "size": "64x", "wait": True}
    with (
        stream(mjpeg.url, record=tmp_path / "a", name="gate", **options),
        stream(mjpeg.url, record=tmp_path / "b", name="yard", **options),
        stream(mjpeg.url, record=tmp_path / "b", name="safe", size="64x"),
    ):
        for taken in 2, 4:
            disk.others = int((58.1 + taken) * MB)
            wait_for(lambda: disk.free() >= 20 * MB)
        assert "less than min_free" not in caplog.text
        disk.others += 3 * MB
        wait_for(lambda: "less than min_free" in caplog.text)
        assert left(safe + yard + gate) == safe + yard[4:] + gate
        disk.others = 0
        wait_for(lambda: "limits are kept again" in caplog.text)


def test_below_the_floor_each_new_segment_takes_an_old_ones_place(
    tmp_path, disk, mjpeg, monkeypatch
):
    monkeypatch.setattr(allowance, "_LEAST_ROOM", 50_000)
    old = old_segments(tmp_path, "gate", range(500, 0, -1), size=10_000)
    disk.others = 95 * MB
    with recording({"gate": mjpeg.url}, tmp_path, min_free="9M", segment=1):
        wait_for(lambda: len(left(old)) < 490)
    written = sum(path.stat().st_size for path in set(files(tmp_path)) - set(old))
    assert 10_000 * (500 - len(left(old))) <= 2 * written + 60_000  # itself, and as much ahead


@pytest.mark.parametrize("limit", [{"max_age": 1}, {"max_size": "500"}])
def test_a_bare_number_deletes_only_this_runs_files(tmp_path, mjpeg, caplog, limit):
    old = old_segments(tmp_path, "gate", [0.1, 0.2])
    with recording({"gate": mjpeg.url}, tmp_path, segment=1, **limit):
        own = wait_for(lambda: set(files(tmp_path)) - set(old))
        wait_for(lambda: not left(own))
    assert left(old) == old
    assert caplog.text.count("only to this run's own files") == 1


def test_the_advice_for_a_flag_is_a_flag(tmp_path):
    said = cli("record", FOGGY, "-o", tmp_path, "--duration", 0.1, "--max-age", 30, "-q").stderr
    assert "write --max-age 30d for days" in said


def test_a_clock_that_jumps_while_it_runs_expires_nothing(tmp_path, mjpeg, monkeypatch, caplog):
    old, clock = old_segments(tmp_path, "gate", range(9)), time.time
    with recording({"gate": mjpeg.url}, tmp_path, segment=1, max_age="30d"):
        before = wait_for(lambda: len(found := files(tmp_path)) > len(old) + 1 and found)
        monkeypatch.setattr(time, "time", lambda: clock() + 400 * DAY)
        wait_for(lambda: "check the clock" in caplog.text)
        monkeypatch.undo()
        wait_for(lambda: "limits are kept again" in caplog.text)
    assert left(before) == before


def test_real_downtime_ends_in_deletion(tmp_path, mjpeg, caplog):
    old = old_segments(tmp_path, "gate", range(50, 40, -1))
    began = time.monotonic()
    with recording({"gate": mjpeg.url}, tmp_path, segment=1, max_age="3s"):
        wait_for(lambda: not left(old))
        assert time.monotonic() - began > 3
    assert "check the clock" in caplog.text


def test_a_file_that_cannot_be_deleted_is_named_and_passed_over(
    tmp_path, disk, mjpeg, monkeypatch, caplog
):
    old, unlink = old_segments(tmp_path, "gate", range(20, 0, -1)), Path.unlink

    def refuse_the_oldest(path, **options):  # permissions would not stop root
        if path == old[0]:
            raise PermissionError(1, "Operation not permitted")
        unlink(path, **options)

    monkeypatch.setattr(Path, "unlink", refuse_the_oldest)
    disk.others = int(75.1 * MB)
    with recording({"gate": mjpeg.url}, tmp_path, min_free="5M", size="64x"):
        wait_for(lambda: not old[1].exists())
        warning = "cannot delete old segments: operation not permitted"
        assert wait_for(lambda: caplog.text.count(warning)) == 1
        monkeypatch.setattr(holding, "_RETRY", 0)
        old[0].rename(tmp_path / "kept.mp4")
    assert left(old) == old[2:]
    assert "limits are kept again" in caplog.text


def test_scraps_of_a_crash_go_but_links_and_other_cameras_files_stay(tmp_path):
    scraps = [tmp_path / f".{name}_{'0' * 16}.new" for name in ("gate", "yard")]
    for path in scraps:
        path.touch()
        os.utime(path, (0, 0))
    (link := tmp_path / "gate_2001-01-01_00-00-00Z.mp4").symlink_to(scraps[1])
    record({"gate": FOGGY}, tmp_path, duration=0.1, max_age="1d")
    assert left([*scraps, link]) == [scraps[1], link]


def test_closing_a_site_does_not_turn_the_floor_on_its_last_camera(tmp_path, disk, mjpeg):
    gate = old_segments(tmp_path / "a", "gate", range(10, 0, -1))
    yard = old_segments(tmp_path / "b", "yard", range(20, 10, -1))
    cameras = {
        name: {"source": mjpeg.url, "folder": folder, "min_free": "20M", "size": "64x"}
        for name, folder in (("gate", "a"), ("yard", "b"))
    }
    disk.others = int(64.1 * MB)
    with closing(Site(plan_site({"cameras": cameras}, {}, tmp_path))) as site:
        site.start()
        wait_for(lambda: disk.free() >= 20 * MB)
        disk.others += 2 * MB  # the quarter is spent, though all on yard's files
        wait_for(lambda: site.members[0].recorder.holding.problems)
    assert left(yard + gate) == yard[5:] + gate


def test_a_reload_does_not_allow_another_quarter(tmp_path, disk, mjpeg):
    old = old_segments(tmp_path / "a", "gate", range(20, 0, -1))

    def plan(**options):
        gate = {"source": mjpeg.url, "folder": "a", "min_free": "20M", "size": "64x"}
        return plan_site({"cameras": {"gate": gate | options}}, {}, tmp_path)

    disk.others = int(64.1 * MB)
    with closing(Site(plan())) as site:
        site.start()
        wait_for(lambda: disk.free() >= 20 * MB)
        disk.others += 2 * MB
        for options in {"min_free": "21M"}, {"size": "96x"}, {"folder": "a/../a"}:
            reload_site(site, partial(plan, **options))
            assert site.refusal is None
            wait_for(lambda: site.members[0].recorder.holding.problems)
    assert left(old) == old[5:]
