"""The command, as a user runs it."""

import json
import os
import resource
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import streamdehaze
from tests.footage import FOGGY, H264, SAMPLES, ffmpeg, frame_count, make, plays, shown, streams
from tests.scenes import levels_apart
from tests.support import COMMAND, cli, running, wait_for


def python(code, *arguments, **options):
    return subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)],
        capture_output=True,
        text=True,
        check=True,
        **options,
    )


def test_run_shows_progress_and_reports(tmp_path):
    result = cli("run", FOGGY, "-o", tmp_path / "a.mp4", "--json", "--strength", "0.7")
    assert result.returncode == 0
    assert all(words in result.stderr for words in ("100/100 frames", "fps", "left", "wrote"))
    assert json.loads(result.stdout)["frames"] == 100


def test_quiet_is_silent_and_a_name_may_start_with_a_dash(tmp_path):
    shutil.copy(SAMPLES / "foggy.jpg", tmp_path / "-a.jpg")
    result = cli("run", "--quiet", "--", "-a.jpg", cwd=tmp_path)
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")
    assert (tmp_path / "-a.dehazed.jpg").exists()


@pytest.mark.parametrize("arguments", [["--version"], ["run", "--version"]])
def test_version(arguments):
    assert cli(*arguments).stdout == f"streamdehaze {streamdehaze.__version__}\n"


def test_help_keeps_expert_options_apart():
    everyday, _, expert = cli("run", "--help").stdout.partition("Options of the published methods:")
    assert "--strength" in everyday
    assert "--omega" in expert
    assert "--omega" not in everyday


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import streamdehaze", {"av", "cv2", "numba"}),
        (
            "from streamdehaze import *; Dehazer().process(numpy.zeros((9, 9, 3), 'u1'))",
            {"av", "cv2"},
        ),
        ("main(['--help'])", {"av", "cv2", "numba"}),
        ("main(['run', '--help'])", {"av", "cv2", "numba"}),
        (
            f"main(['run', {str(FOGGY)!r}, '-o', 'a.mp4', '--duration', '0.1'])",
            {"cv2", "scipy.sparse", "aiohttp", "distributed", "ssl", "streamdehaze.kernels.exact"},
        ),
    ],
)
def test_imports_only_what_it_needs(tmp_path, code, unwanted):
    setup = "import atexit, sys, numpy; atexit.register(lambda: print(*sys.modules))\n"
    setup += "from streamdehaze.cli import main\n" * code.startswith("main")
    loaded = set(python(setup + code, cwd=tmp_path).stdout.split())
    assert "streamdehaze" in loaded
    assert not unwanted & loaded


def test_all_but_the_window_works_without_opencv(tmp_path):
    (tmp_path / "cv2.py").write_text(
        "raise ImportError('libGL.so.1: cannot open shared object file')"
    )
    options = {"env": os.environ | {"PYTHONPATH": str(tmp_path)}, "cwd": tmp_path}
    for arguments in (
        ["run", SAMPLES / "foggy.jpg", "-o", "a.png", "--size", "64x"],
        ["inspect", "a.png", "--methods"],
        ["score", "a.png", "--truth", "a.png"],
        ["record", FOGGY, "-o", "out", "--duration", "0.2"],
    ):
        assert cli(*arguments, **options).returncode == 0
    assert "cannot load its libraries; use --web" in cli("preview", FOGGY, **options).stderr


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (["missing.mp4"], 1, "missing.mp4: no such file"),
        (["empty.mp4"], 1, "empty.mp4: the file is empty"),
        (["notes.mp4"], 1, "notes.mp4: not a video"),
        (["notes.txt"], 1, "notes.txt: holds no video"),
        (["notes.jpg"], 1, "notes.jpg: not a JPEG"),
        (["two\nlines\x1b.mp4"], 1, r"two\nlines\x1b.mp4"),
        ([FOGGY, "-o", "no/a.mp4"], 1, "no/a.mp4: the folder does not exist"),
        ([FOGGY, "-o", "/proc/a.mp4"], 1, "/proc/a.mp4: cannot write"),
        ([FOGGY, "-o", "notes.mp4"], 1, "notes.mp4: already exists"),
        ([FOGGY, "--strength", "2"], 2, "--strength must be"),
        ([FOGGY, "--ignore", "1,2"], 2, "X,Y,W,H"),
        ([FOGGY, "--omega", "0.5"], 2, "omega has no use"),
        ([FOGGY, "--strenth", "1"], 2, "--strength"),
        ([FOGGY, FOGGY, "-o", "a.mp4"], 2, "is a folder"),
        ([FOGGY, "a.mp4"], 2, "follows -o"),
        (["-"], 2, "name an output"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(tmp_path, arguments, code, words):
    (tmp_path / "empty.mp4").touch()
    for name in "notes.mp4", "notes.txt", "notes.jpg":
        (tmp_path / name).write_text("Not a video.\n" * 200)
    before = sorted(tmp_path.iterdir())
    result = cli("run", *arguments, cwd=tmp_path)
    [line] = result.stderr.splitlines()
    assert words in line
    assert result.returncode == code
    assert sorted(tmp_path.iterdir()) == before


def test_a_sound_file_is_not_a_video(tmp_path):
    ffmpeg("-f", "lavfi", "-i", "sine=d=1", source := tmp_path / "a.mp4")
    assert "holds no video" in cli("run", source).stderr


def test_damage_has_its_own_exit_code(tmp_path):
    source = make(tmp_path / "a.mkv", *H264, "-g", 10)
    os.truncate(source, source.stat().st_size // 2)
    result = cli("run", source, "--quiet")
    assert result.returncode == 3
    assert "are missing" in result.stderr


@pytest.mark.parametrize("name", ["foggy.mp4", "foggy.jpg"])
def test_a_full_disk_leaves_no_file(tmp_path, name):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))

    result = cli("run", SAMPLES / name, "-o", tmp_path / name, "--quiet", preexec_fn=limit)
    assert result.returncode == 1
    assert result.stderr == f"error: {tmp_path / name}: cannot write: file too large\n"
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_leaves_a_playable_partial_file(tmp_path, number):
    ffmpeg("-stream_loop", 200, "-i", FOGGY, "-c", "copy", source := tmp_path / "long.mp4")
    partial = tmp_path / "long.dehazed.partial.mp4"
    with running([*COMMAND, "run", source], stderr=subprocess.PIPE, text=True) as process:
        wait_for(lambda: partial.exists() and partial.stat().st_size > 10_000)
        process.send_signal(number)
        assert partial.name in process.communicate(timeout=20)[1]
    assert process.returncode == 130
    assert sorted(tmp_path.iterdir()) == [partial, source]
    assert plays(partial)


def shell(line, folder):
    names = {
        "ffmpeg": "ffmpeg -v error",
        "streamdehaze": shlex.join(COMMAND),
        "FOGGY": shlex.quote(str(FOGGY)),
    }
    line = " ".join(names.get(word, word) for word in line.split())
    return subprocess.run(
        ["bash", "-o", "pipefail", "-c", line], cwd=folder, capture_output=True, check=False
    )


def test_between_two_ffmpegs(tmp_path):
    source = make(
        tmp_path / "in.mp4", *H264, "-colorspace", "bt470bg", sound=False
    )  # as a pipe is read
    streamdehaze.dehaze_video(source, tmp_path / "direct.mkv", codec="ffv1")
    line = "ffmpeg -i in.mp4 -f yuv4mpegpipe - | streamdehaze run - -o - -q"
    line += " | ffmpeg -i - -c:v ffv1 piped.mkv"
    result = shell(line, tmp_path)
    assert (result.returncode, result.stderr) == (0, b"")
    assert levels_apart(shown(tmp_path / "piped.mkv"), shown(tmp_path / "direct.mkv")) < 0.1


def test_a_pipe_with_a_codec_carries_sound(tmp_path):
    make(tmp_path / "in.ts", *H264)
    assert (
        shell(
            "cat in.ts | streamdehaze run - -o - --codec h264 | cat > out.mkv", tmp_path
        ).returncode
        == 0
    )
    assert frame_count(tmp_path / "out.mkv") == 50
    assert streams(tmp_path / "out.mkv", "audio")


def test_a_closed_pipe_ends_quietly(tmp_path):
    result = shell("streamdehaze run FOGGY -o - -q | head -c 9", tmp_path)
    assert (result.returncode, result.stdout, result.stderr) == (0, b"YUV4MPEG2", b"")


@pytest.mark.parametrize("arguments", [["-", "-o", "a.mp4"], [FOGGY, "-o", "-"]])
def test_ctrl_c_gets_through_an_idle_pipe(tmp_path, arguments, kernels):
    def is_blocked():
        before = sum(command.cpu_times()[:2])
        time.sleep(1)
        return command.status() == "sleeping" and sum(command.cpu_times()[:2]) - before < 0.03

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with running([*COMMAND, "run", *arguments], cwd=tmp_path, **pipes) as process:
        command = psutil.Process(process.pid)
        wait_for(lambda: command.num_threads() > 1 and is_blocked())
        process.send_signal(signal.SIGINT)
        assert process.wait(20) == 130


def test_standard_input_is_never_replaced(tmp_path):
    with make(tmp_path / "a.mkv", *H264).open("rb") as source:
        result = cli("run", "-", "-o", source.name, "--overwrite", stdin=source)
    assert "would replace the input" in result.stderr


def test_the_wheel_runs_outside_the_checkout(tmp_path):
    root = Path(__file__).parents[2]
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=root,
        check=True,
    )
    shutil.unpack_archive(next(tmp_path.glob("*.whl")), site := tmp_path / "site", "zip")
    code = "import streamdehaze as s, sys\n"
    code += "print(s.__file__, s.dehaze_video(sys.argv[1], 'a.jpg').frames)"
    assert (
        python(code, SAMPLES / "foggy.jpg", cwd=site).stdout
        == f"{site}/streamdehaze/__init__.py 1\n"
    )
    assert all((site / "streamdehaze" / name).exists() for name in ("py.typed", "web/site.html"))


def test_an_unexpected_error_gets_one_line_and_no_password():
    program = (
        "import streamdehaze.cli\n"
        "def fail(*_, **__): raise IndexError('at rtsp://admin:secret@cam/a\\nand more')\n"
        "streamdehaze.dehaze_video = fail\n"
        "streamdehaze.cli.main(['run', 'a.mp4', '-q'])"
    )
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    [line] = result.stderr.splitlines()
    assert (result.returncode, "secret" in line) == (1, False)
    assert "unexpected IndexError" in line
