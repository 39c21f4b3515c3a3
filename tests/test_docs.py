"""The docs' programs and commands run as they stand."""

import doctest
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import streamdehaze
from streamdehaze.options.declaration import declared
from streamdehaze.options.jobs import BatchOptions, RecordOptions
from streamdehaze.options.site import ServeOptions
from streamdehaze.site.site import check_site
from streamdehaze.site.site_file import plan_site
from tests.footage import FOGGY, SAMPLES, plays
from tests.support import names_in, require

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S)


def run(code, *arguments, **options):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.check_output(command, text=True, timeout=120, **options)


OPENCV_LOOP, RECORD_AND_STOP, ACT_ON_HAZE, SEVERAL_CAMERAS = blocks("docs/cookbook.md", "python")


@pytest.mark.parametrize("first", ["import cv2", "from streamdehaze import *"])
def test_the_opencv_loop_in_either_import_order(display, first, tmp_path):
    assert re.match(
        r"haze 0\.[5-9]",
        run(f"{first}\n{OPENCV_LOOP}", FOGGY, env=os.environ | {"DISPLAY": display}, cwd=tmp_path),
    )
    assert names_in(tmp_path) == ["camera.memory"]


def test_recording_from_a_script(mjpeg, tmp_path):
    with streamdehaze.stream(mjpeg.url) as frames:  # compile now, not in the six seconds
        next(frames)
    assert re.match(r"gate [1-9]\d* frames", run(RECORD_AND_STOP, mjpeg.url, cwd=tmp_path))
    assert [plays(path) for path in (tmp_path / "recordings").iterdir()] == [True]


def test_acting_on_the_reading(tmp_path):
    assert run(ACT_ON_HAZE, FOGGY, cwd=tmp_path) == "0.0 s: fog lights on\n"
    assert run(ACT_ON_HAZE, SAMPLES / "clear.mp4", cwd=tmp_path) == ""


def test_several_cameras(rtsp, mjpeg):
    assert run(SEVERAL_CAMERAS, rtsp.url(), mjpeg.url).count("brightness") == 2


@pytest.mark.parametrize(
    "page", ["README.md", "docs/cli.md", "docs/methods.md", "docs/batches.md", "docs/memory.md"]
)
def test_commands_on_the_samples(page, tmp_path):
    require("ffmpeg", "ffmpeg")
    shutil.copytree(SAMPLES, tmp_path / "samples", ignore=shutil.ignore_patterns("*.dehazed.*"))
    lines = [
        line
        for line in "".join(blocks(page, "sh")).splitlines()
        if "samples" in line or "frame%" in line
    ]
    assert lines
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    subprocess.run(
        ["bash", "-e", "-o", "pipefail", "-c", "\n".join(lines)],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        check=True,
    )


def test_the_readme_program():
    [program] = blocks("README.md", "python")
    assert run(program, cwd=ROOT).count("(540, 960, 3)") == 100


def test_every_public_name_and_option_is_documented():
    text = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "docs").glob("*.md"))
    assert [name for name in streamdehaze.__all__ if f"`{name}" not in text] == []
    options = declared(BatchOptions) | declared(RecordOptions) | declared(ServeOptions)
    assert [
        name
        for name in options
        if f"`{name}`" not in text and f"`--{name.replace('_', '-')}" not in text
    ] == []


@pytest.mark.oldest
@pytest.mark.parametrize(
    "name", ["Dehazer", "dehaze", "dehaze_files", "dehaze_video", "record", "stream"]
)
def test_public_functions_say_what_they_raise_and_their_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "samples").symlink_to(SAMPLES)
    function, runner = getattr(streamdehaze, name), doctest.DocTestRunner()
    assert all(f"{part}:" in function.__doc__ for part in ("Args", "Raises", "Example"))
    for example in doctest.DocTestFinder().find(function):
        runner.run(example)
    assert runner.tries > runner.failures == 0


def test_the_install_beside_headless_opencv_names_every_other_dependency():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    [recipe] = [block for block in blocks("docs/install.md", "sh") if "--no-deps" in block]
    wanted = [line for line in project["dependencies"] if not line.startswith("opencv")]
    assert re.findall("'(.*?)'", recipe) == wanted


def test_the_site_files_are_valid(monkeypatch, tmp_path):
    for name in "GATE", "TOKEN", "BROKER":
        monkeypatch.setenv(name, "secret")
    pages = "site", "recipes", "memory", "passing"
    sites = [site for page in pages for site in blocks(f"docs/{page}.md", "toml")]
    assert sites
    for site in sites:
        check_site(plan_site(tomllib.loads(site), {}, tmp_path))


def test_imports_point_down_the_layout():
    layers = [
        "cli",
        "web rtsp window study",
        "site",
        "files",
        "live",
        "archive",
        "dehazer",
        "memory_file",
        "memory_format",
        "media",
        "haze",
        "kernels",
    ]
    rank = {name: index for index, layer in enumerate(layers) for name in layer.split()}
    for path in (ROOT / "streamdehaze").rglob("*.py"):
        own = path.relative_to(ROOT / "streamdehaze").parts[0].removesuffix(".py")
        for other in re.findall(r"from streamdehaze\.(\w+)", path.read_text(encoding="utf-8")):
            assert own.startswith("__") or rank.get(other, 99) >= rank.get(own, 99), path
