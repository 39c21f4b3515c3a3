"""A camera's one state in all its views, and what `serve --check` finds out beforehand."""

import json
import subprocess
import sys
from types import SimpleNamespace

import pytest
from prometheus_client.parser import text_string_to_metric_families

from streamdehaze.live.outputs import output
from streamdehaze.live.outputs.player import Player
from streamdehaze.site.site import Site
from streamdehaze.site.site_file import plan_site
from tests.archives import old_segments
from tests.cameras import receiver
from tests.clients import serving
from tests.support import cli, wait_for
from tools.cameras import free_port

BROKEN = 'encoder_option = { profile = "none" }'  # which only opening the encoder shows


def samples(site, name, label):
    families = text_string_to_metric_families(site.ask("/metrics")[1].decode())
    return {
        (sample.labels["camera"], sample.labels[label]): sample.value
        for family in families
        for sample in family.samples
        if sample.name == f"streamdehaze_{name}" and sample.value
    }


def test_every_view_shows_the_same_problems(mjpeg, rtsp, tmp_path, browser):
    server = f"rtsp://127.0.0.1:{free_port()}/gate"
    old_segments(tmp_path / "r", "bare", [1, 2, 3, 4], size=1000)
    old_segments(tmp_path / "r", "full", [1, 2, 3, 4], size=1000)
    (path := tmp_path / "site.toml").write_text(
        f"""
        size = "160x"
        [cameras]
        gate = {{ source = "{mjpeg.url}", publish = "{server}" }}
        locked = {{ source = "{rtsp.url(login="admin:hunter2@")}" }}
        broken = {{ source = "{mjpeg.url}", folder = "r", {BROKEN} }}
        full = {{ source = "{mjpeg.url}", folder = "r", min_free = "900T", max_age = "3.5d" }}
        bare = {{ source = "{mjpeg.url}", folder = "r", max_age = 30, min_free = "1k" }}
        """
    )
    expected = {
        ("gate", "publish"): 1,
        ("locked", "camera"): 1,
        ("broken", "stream"): 1,
        ("broken", "recording"): 1,
        ("full", "retention"): 1,
    }
    with serving("serve", path, "--port", 0) as site:
        # A camera that has yet to answer is a problem too.
        assert wait_for(lambda: samples(site, "failed", "camera")) == {("locked", "locked"): 1}
        wait_for(lambda: samples(site, "problems", "part") == expected)
        assert samples(site, "deleted_files_total", "reason") == {("full", "max_age"): 1}
        assert samples(site, "deleted_bytes_total", "reason") == {("full", "max_age"): 1000}
        cameras = {camera["name"]: camera for camera in site.status()["cameras"]}
        code, health = site.ask("/health")
        assert (code, health.count(b"\n")) == (503, 5)
        assert b"hunter2" not in health
        assert (cameras["locked"]["state"], cameras["broken"]["recording"]) == ("lost", "failing")
        assert 'max_age = "30d"' in cameras["bare"]["warnings"][0]

        def shown(selector):
            return [element.text for element in browser.find_elements("css selector", selector)]

        browser.get(site.url)
        wait_for(lambda: shown("#summary") == ["1 of 5 working"])
        cards = dict(zip(cameras, shown("main a"), strict=True))
        assert "failed" in cards["locked"]
        for name in "locked", "broken", "full", "bare":  # the cause of gate's may vary
            camera = cameras[name]
            own = json.loads(site.ask(f"/cameras/{name}/status")[1])
            assert (own["problems"], own["failed"]) == (camera["problems"], name == "locked")
            assert all(f"{name}: {line}\n" in health.decode() for line in camera["problems"])
            browser.get(f"{site.url}/cameras/{name}/")
            wait_for(lambda: shown("#source") != [""])
            for line in camera["problems"] + camera["warnings"]:
                assert line in cards[name]
                assert line in shown("body")[0]
            assert ("not be tried again" in shown("#alert")[0]) == (name == "locked")

        with receiver(server, tmp_path / "a.mkv"):
            wait_for(lambda: b"gate: " not in site.ask("/health")[1])
        wait_for(lambda: b"gate: publishing fails" in site.ask("/health")[1])
        site.process.terminate()
        log = site.process.stderr.read()
    assert f"{server}: is up" in log
    for name in "locked", "broken":
        assert log.count(f"{name}: {cameras[name]['problems'][-1]}") == 1


@pytest.mark.parametrize("is_stuck", [False, True])
def test_an_output_that_crashes_or_hangs_is_a_problem(
    mjpeg, tmp_path, monkeypatch, caplog, is_stuck
):
    test = SimpleNamespace(is_over=False)

    def fail(_player, _item):
        wait_for(lambda: test.is_over or not is_stuck)
        raise RuntimeError("at rtsp://admin:hunter2@cam/main")

    monkeypatch.setattr(Player, "take", fail)
    monkeypatch.setattr(output, "_STUCK", 0.1 if is_stuck else 100)
    site = Site(plan_site({"cameras": {"gate": {"source": mjpeg.url}}}, {}, tmp_path))
    site.start()
    try:
        [problem] = wait_for(lambda: [p for p in site.members[0].problems() if "pages" in p])
        for _ in range(2):
            site.report_failures()
        assert caplog.text.count(f"gate: {problem}") == 1
    finally:
        test.is_over = True
        site.close()
    assert ("stuck" if is_stuck else "RuntimeError: at rtsp://cam/main; this will not") in problem


@pytest.mark.parametrize(
    ("table", "place"),
    [
        (BROKEN, "stream.ts"),
        (f'[record]\nfolder = "r"\n{BROKEN}', "the recording"),
        ('[record]\nfolder = "r"\ncodec = "prores"', "the recording"),
        (f'codec = "hevc"\n{BROKEN}\npublish = "rtsp://127.0.0.1:9/a"', "rtsp://127.0.0.1:9/a"),
    ],
)
def test_check_opens_every_encoder(tmp_path, table, place):
    (path := tmp_path / "site.toml").write_text(f"[cameras.gate]\nsource = 0\n{table}")
    result = cli("serve", path, "--check")
    assert result.returncode == 1
    assert f"error: camera gate: {place}: " in result.stderr
    assert list(tmp_path.iterdir()) == [path]


def test_check_says_what_would_be_deleted_and_deletes_nothing(tmp_path):
    old = old_segments(tmp_path, "gate", [1, 2, 3, 4])
    limits = "--max-age", "2.5d", "--max-size", 500, "--min-free", "1k"
    said = cli("serve", "gate=0", "--folder", tmp_path, *limits, "--check", "-q").stderr
    assert f"would delete now: 2 files of gate (2 MB, up to {old[2].name}) for max_age\n" in said
    assert "write --max-size 500G" in said
    assert set(tmp_path.iterdir()) == set(old)


NOTHING_LEFT = """
import gc, json, sys
from pathlib import Path
import av, numba
from streamdehaze import Dehazer
from streamdehaze.site import site_check
from streamdehaze.site.site_file import plan_site

def kernels():
    found = (o for o in gc.get_objects() if issubclass(type(o), numba.core.dispatcher.Dispatcher))
    return {(k.__qualname__, str(signature)) for k in found for signature in k.signatures}

options, formats = json.loads(sys.argv[1]), sys.argv[2:]
if "method" in options:  # these take half a minute for every layout
    site_check._PIXEL_FORMATS = ["yuv420p"]
site_check.rehearse(plan_site({"cameras": {"gate": {"source": 0, **options}}}, {}, Path()))
before = kernels()
with av.open("samples/foggy.mp4") as video:
    first = next(video.decode(video=0))
Dehazer(**options).process(first)  # as a decoder gives it
for name in formats:
    for width, height in (161, 91), (1920, 1088):
        dehazer = Dehazer(**options)
        for second, strength in enumerate(["auto", "auto", 0, 0.3, 1]):
            dehazer.strength = strength
            dehazer.process(first.reformat(width, height, name), time=second)
            dehazer.transmission
print(bool(before), kernels() - before)
"""


@pytest.mark.parametrize(
    ("options", "formats"),
    [
        ({}, "yuvj420p yuvj422p yuvj444p yuyv422 nv12 p010le yuv411p gray bgr24 bgra"),
        ({"method": "classic", "scale": 4, "tone": "levels", "airlight": "local"}, "yuvj420p"),
        ({"method": "lowlight"}, "yuvj420p"),
        ({"method": "wavelet", "scale": 32}, "yuvj420p"),
    ],
)
def test_check_leaves_nothing_to_compile(options, formats, pytestconfig):
    options |= {"ignore": [[100, 70, 40, 20]], "threads": 2}
    command = [sys.executable, "-c", NOTHING_LEFT, json.dumps(options), *formats.split()]
    assert subprocess.check_output(command, text=True, cwd=pytestconfig.rootpath) == "True set()\n"
