"""Inside other people's programs: worker processes, and a frozen build."""

import os
import pickle
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from operator import attrgetter

import pytest
from numpy.testing import assert_array_equal

import streamdehaze
from tests.footage import SAMPLES
from tests.support import require

PROGRAM = """
import sys
import streamdehaze
from streamdehaze.cli import main

video, picture = sys.argv[1:]
with streamdehaze.stream(video, strength=0) as frames:
    print(next(frames).haze > 0.5)
print(streamdehaze.dehaze_video(video, "a.mp4", duration=0.2, strength=0).frames)
for suffix in "png", "tif", "webp", "avif", "heic", "jpg":
    picture = streamdehaze.dehaze_video(picture, f"a.{suffix}", size="64x", strength=0).output
main(["serve", "--help"])
"""


def test_a_frame_reaches_a_worker_process():
    with streamdehaze.stream(SAMPLES / "foggy.mp4") as frames:
        frame = next(frames)
    contents = attrgetter("time", "haze", "image", "original")
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        received = pool.submit(contents, frame).result()
    for theirs, ours in zip(received, contents(frame), strict=True):
        assert_array_equal(theirs, ours)


def test_reports_and_errors_can_be_pickled(tmp_path, mjpeg):
    with streamdehaze.stream(SAMPLES / "foggy.mp4") as frames:
        values = [frames.statistics]
    values += streamdehaze.record(mjpeg.url, tmp_path, duration=0.3)
    inputs = [SAMPLES / "foggy.jpg", SAMPLES / "missing.jpg"]
    values += [streamdehaze.dehaze_files(inputs, tmp_path, progress=values.append)]
    values += [streamdehaze.dehaze_video(inputs[0], tmp_path / "a.jpg")]
    assert pickle.loads(pickle.dumps(values)) == values

    kinds = [streamdehaze.DehazeError]
    for kind in kinds:
        kinds += kind.__subclasses__()
        copy = pickle.loads(pickle.dumps(kind("the cause")))
        assert (type(copy), str(copy)) == (kind, "the cause")


@pytest.mark.timeout(900)
def test_a_plain_pyinstaller_build_works(tmp_path):
    require("objdump", "binutils")
    (tmp_path / "app.py").write_text(PROGRAM)
    environment = os.environ | {
        "PYINSTALLER_CONFIG_DIR": str(tmp_path / "config"),
        "XDG_CACHE_HOME": str(tmp_path / "cache"),
    }
    # Only to build sooner. Most are here for the tests alone.
    unused = "cv2 dask distributed tkinter scipy skimage torch pytest hypothesis setuptools mypy"
    skips = [f"--exclude-module={name}" for name in unused.split()]
    build = [sys.executable, "-m", "PyInstaller", "--log-level=ERROR", *skips, "app.py"]
    subprocess.run(build, cwd=tmp_path, env=environment, check=True)

    def compiled_by_a_run(folder):
        folder.mkdir()
        command = [tmp_path / "dist/app/app", SAMPLES / "foggy.mp4", SAMPLES / "foggy.jpg"]
        said = subprocess.check_output(command, cwd=folder, env=environment, text=True)
        assert said.startswith("True\n5\nUsage: streamdehaze serve")
        return {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")}

    assert compiled_by_a_run(tmp_path / "here") == compiled_by_a_run(tmp_path / "there") != {}
    assert list((tmp_path / "dist").rglob("streamdehaze/web/site.html"))
