"""The docs' programs and commands run as they stand."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import streamdehaze
from streamdehaze.job_settings import BatchOptions, RecordOptions
from streamdehaze.options import declared
from tests.footage import FOGGY, SAMPLES, plays
from tests.support import require

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S)


def run(code, *arguments, **options):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.check_output(command, text=True, timeout=120, **options)


OPENCV_LOOP, RECORD_AND_STOP, ACT_ON_HAZE, SEVERAL_CAMERAS = blocks("docs/cookbook.md", "python")


@pytest.mark.parametrize("first", ["import cv2", "from streamdehaze import *"])
def test_the_opencv_loop_in_either_import_order(display, first):
    assert re.match(
        r"haze 0\.[5-9]",
        run(f"{first}\n{OPENCV_LOOP}", FOGGY, env=os.environ | {"DISPLAY": display}),
    )


def test_recording_from_a_script(mjpeg, tmp_path):
    with streamdehaze.stream(mjpeg.url) as frames:  # compile now, not in the six seconds
        next(frames)
    assert re.match(r"gate [1-9]\d* frames", run(RECORD_AND_STOP, mjpeg.url, cwd=tmp_path))
    assert [plays(path) for path in (tmp_path / "recordings").iterdir()] == [True]


def test_acting_on_the_reading():
    assert run(ACT_ON_HAZE, FOGGY) == "0.0 s: fog lights on\n"
    assert run(ACT_ON_HAZE, SAMPLES / "clear.mp4") == ""


def test_several_cameras(rtsp, mjpeg):
    assert run(SEVERAL_CAMERAS, rtsp.url(), mjpeg.url).count("brightness") == 2


@pytest.mark.parametrize("page", ["README.md", "docs/cli.md", "docs/methods.md", "docs/batches.md"])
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
    options = declared(BatchOptions) | declared(RecordOptions)
    assert [
        name
        for name in options
        if f"`{name}`" not in text and f"`--{name.replace('_', '-')}" not in text
    ] == []
