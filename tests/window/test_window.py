"""The desktop preview, in a real window on a virtual screen."""

import os
import re
import subprocess
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageGrab

from tests.footage import FOGGY, ffmpeg
from tests.scenes import levels_apart
from tests.support import COMMAND, cli, require, running, wait_for
from tools.cameras import number_of

pytestmark = pytest.mark.usefixtures("kernels")


@contextmanager
def preview(display, source, folder, *flags):
    """Yield the process, a function that runs xdotool, and one that presses a key."""
    options = {"env": os.environ | {"DISPLAY": display}, "cwd": folder}

    def xdotool(*arguments):
        command = [require("xdotool", "xdotool"), *map(str, arguments)]
        return subprocess.run(
            command, capture_output=True, text=True, check=False, **options
        ).stdout

    def press(key):
        """OpenCV keeps only the last key, so the next must wait until this one is taken."""
        taken = log.read_text().count("took the key")
        xdotool("key", key)
        wait_for(lambda: log.read_text().count("took the key") > taken)

    log, command = folder / "log", [*COMMAND, "preview", source, "--debug", *flags]
    with log.open("w") as file, running(command, stderr=file, **options) as process:
        window = wait_for(
            lambda: xdotool("search", "--onlyvisible", "--name", "^streamdehaze$")
        ).split()[0]
        wait_for(lambda: np.array(ImageGrab.grab(xdisplay=display))[..., 1].mean() > 15)
        xdotool("mousemove", "--window", window, 100, 200, "windowfocus", window)
        yield process, xdotool, press


def snapshot(press, folder, *keys):
    for key in *keys, "s":
        press(key)
    [path] = folder.glob("snapshot_*.png")
    picture = np.array(Image.open(path))
    path.unlink()
    return picture


def test_the_split_the_views_and_the_keys(display, mjpeg, tmp_path):
    # Each frame has its own number along the top, which would sway the estimate. With that
    # ignored, all frames give the same result, whichever ones the snapshots happen to catch.
    flags = "--ignore", "0,0,320,16"
    with preview(display, mjpeg.url, tmp_path, *flags) as (process, xdotool, press):

        def saved(*keys):
            return snapshot(press, tmp_path, *keys)

        def stands_still():
            before, sent = saved(), mjpeg.sent
            wait_for(lambda: mjpeg.sent > sent + 5)
            return np.array_equal(saved(), before)

        press("space")
        wait_for(stands_still)  # a frame that is under way is still shown
        split = saved()
        ImageGrab.grab(xdisplay=display).save(tmp_path / "screen.png")
        result, original, transmission = (saved("v") for _ in range(3))
        assert np.array_equal(split, np.hstack([original[:, :160], result[:, 160:]]))  # and paused
        assert levels_apart(result, original) > 10
        assert transmission[-1].mean() > transmission[40].mean() + 30

        xdotool("mousedown", 1, "mousemove_relative", 380, 0, "sleep", 0.3, "mouseup", 1)
        dragged = saved()
        assert abs(np.argmax((dragged != original).any(axis=(0, 2))) - 240) < 12

        for key in "space", "v", *["minus"] * 10:
            press(key)
        wait_for(lambda: levels_apart(saved()[20:], original[20:]) < 1)
        assert number_of(saved()) > number_of(original)
        press("a")
        wait_for(lambda: levels_apart(saved()[20:], result[20:]) < 0.1)
        xdotool("key", "q")
        assert process.wait(20) == 0


def test_a_file_is_shown_the_right_way_up(display, tmp_path):
    ffmpeg("-i", FOGGY, "-c", "copy", "-metadata:s:v", "rotate=90", source := tmp_path / "a.mp4")
    with preview(display, source, tmp_path) as (_, _, press):
        assert snapshot(press, tmp_path).shape == (960, 540, 3)


def test_qt_claims_its_events_through_the_systems_library(display, tmp_path, monkeypatch):
    # With the copy in OpenCV's wheel, some windows stay black by chance. The cause is not left to
    # chance: the dynamic linker can tell where it found each function.
    monkeypatch.setenv("LD_DEBUG", "bindings")
    monkeypatch.setenv("LD_DEBUG_OUTPUT", str(tmp_path / "linker"))
    with preview(display, FOGGY, tmp_path) as (process, *_):
        bindings = (tmp_path / f"linker.{process.pid}").read_text()
    libraries = re.findall(r" to (\S+) .*XSetEventQueueOwner", bindings)
    assert {Path(library).name for library in libraries} == {"libX11-xcb.so.1"}


def test_without_a_display_it_points_to_the_web():
    environment = {name: value for name, value in os.environ.items() if "DISPLAY" not in name}
    result = cli("preview", FOGGY, env=environment)
    assert result.returncode == 1
    [line] = result.stderr.splitlines()
    assert "--web" in line
