"""A site's memories of its views: where they are, and what its pages and routes say of them."""

import json
import os
import shutil
from contextlib import closing

import av

from streamdehaze import Dehazer, memory_file
from streamdehaze.haze.memory.view_memory import ViewMemory
from streamdehaze.memory_format import from_bytes, read
from streamdehaze.site import site_check
from streamdehaze.site.site import Site
from streamdehaze.site.site_file import plan_site
from tests.cameras import served
from tests.clients import serving
from tests.footage import SAMPLES, ffmpeg
from tests.memories import WEEK, clock_of, file_bytes
from tests.support import wait_for

CLEAR = SAMPLES / "clear.mp4"


def site_with(source, base):
    return Site(plan_site({"memory": "views", "cameras": {"gate": {"source": source}}}, {}, base))


def test_the_folder_starts_at_the_site_file_and_may_come_from_the_environment(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("STATE", "state")
    cameras = {"gate": {"source": 0}, "10.0.0.5": {"source": 1, "memory": "own"}}
    for flags, folder in ({}, "state/views"), ({"memory": str(tmp_path / "flag")}, "flag"):
        plan = plan_site({"memory": "${STATE}/views", "cameras": cameras}, flags, tmp_path)
        assert [camera.options["memory"] for camera in plan.cameras] == [
            str(tmp_path / folder / "gate.memory"),
            str(tmp_path / "own" / "10.0.0.5.memory"),
        ]


def test_a_check_names_a_damaged_file_and_touches_nothing(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(site_check, "_PIXEL_FORMATS", ["yuv420p"])
    (tmp_path / "gate.memory").write_bytes(file_bytes()[:-1])
    os.utime(tmp_path, (0, 0))
    cameras = {"gate": {"source": 0, "memory": "."}, "yard": {"source": 1, "memory": "views"}}
    site_check.rehearse(plan_site({"cameras": cameras}, {}, tmp_path))
    assert tmp_path.stat().st_mtime == 0
    assert "gate.memory: is damaged" in caplog.text


def test_a_site_that_decodes_only_keyframes_learns(tmp_path, monkeypatch):
    clip, steps, advance = tmp_path / "clip.mp4", [], ViewMemory.advance
    one_frame = "trim=end_frame=1,scale=320:180,loop=299:1,setpts=N/5/TB"
    ffmpeg("-i", CLEAR, "-vf", one_frame, "-r", 5, "-g", 10, "-preset", "ultrafast", clip)

    def hurry(memory, seconds):
        """Count a day between keyframes, and nothing while a new connection is decoded in full."""
        steps.append(seconds)
        advance(memory, 86400 * (seconds > 1.5))

    monkeypatch.setattr(ViewMemory, "advance", hurry)
    with (
        served(clip, "-c:v", "copy", "-f", "mpegts") as url,
        closing(site_with(url, tmp_path)) as site,
    ):
        [gate] = site.members
        site.start()
        assert gate.state().is_learning
        wait_for(lambda: not gate.state().is_learning)
    assert steps[-1] > 1.5
    [look] = from_bytes(read(tmp_path / "views" / "gate.memory")).looks
    assert look.trust > 0.5


def test_a_failing_save_is_one_warning_and_a_problem(mjpeg, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(memory_file, "_SAVE_SECONDS", 0.05)
    with closing(site_with(mjpeg.url, tmp_path)) as site:
        [gate] = site.members
        shutil.rmtree(tmp_path / "views")
        site.start()
        [problem] = wait_for(lambda: [p for p in gate.state().problems if p.part == "memory"])
        assert "gate.memory: cannot write: no such file" in str(problem)
        shown = wait_for(lambda: gate.player.shown).number
        wait_for(lambda: gate.player.shown.number > shown + 2)
        (tmp_path / "views").mkdir()
        wait_for(lambda: not gate.problems())
    assert caplog.text.count("is not saved") == caplog.text.count("is saved again") == 1


def test_the_page_and_the_routes_say_which_view_is_learnt(mjpeg, tmp_path, browser):
    with av.open(CLEAR) as video:
        frame = next(video.decode(video=0))
    teacher = Dehazer(memory=tmp_path / "known.memory")
    for day in range(8):
        teacher.process(frame, time=day * 86400)
    del teacher
    (tmp_path / "newer.memory").write_bytes(file_bytes(version=2))
    cameras = f"known={CLEAR}", f"newer={mjpeg.url}"
    with serving("serve", *cameras, "--port", 0, "--memory", ".", cwd=tmp_path) as site:
        wait_for(lambda: [c["learning"] for c in site.status()["cameras"]] == [False, True])
        for name, words in ("known", "view learnt"), ("newer", "still learning the view"):
            status = json.loads(site.ask(f"/cameras/{name}/status")[1])
            assert status["learning"] == (name == "newer")
            browser.get(f"{site.url}/cameras/{name}/")
            assert wait_for(lambda: browser.find_element("id", "view").text) == words
            browser.save_screenshot(tmp_path / f"{name}.png")
        assert "needs a newer streamdehaze" in browser.find_element("id", "warnings").text
        assert b"memory" not in site.ask("/health")[1]
        site.process.terminate()
        assert site.process.wait(60) == 0
    assert clock_of(tmp_path / "known.memory") > WEEK + 0.05
    assert (tmp_path / "newer.memory").read_bytes() == file_bytes(version=2)


def test_a_preview_says_so_too_and_saves(mjpeg, tmp_path):
    with serving("preview", mjpeg.url, "--web", 0, "--memory", tmp_path / "m") as preview:
        assert wait_for(lambda: preview.status()["frames"]) and preview.status()["learning"]
        preview.process.terminate()
        assert preview.process.wait(60) == 0
    assert clock_of(tmp_path / "m") > 0
