"""Make test files with ffmpeg, and judge results with ffmpeg and ffprobe."""

import json
import subprocess
from pathlib import Path

import numpy as np

from tests.support import require

SAMPLES = Path(__file__).parents[1] / "samples"
FOGGY = SAMPLES / "foggy.mp4"

# 50 frames, with a white square and a beep that both begin at 1 s.
_SQUARE = "drawbox=w=40:h=40:t=fill:c="
PICTURE = f"scale=320:180,setsar=1,{_SQUARE}black,{_SQUARE}white:enable='gte(t,1)'"
BEEP = "aevalsrc='if(gte(t,1),0.5*sin(2*PI*440*t),0)':s=48000:d=2"
H264 = ["-c:v", "libx264", "-preset", "veryfast", "-crf", "16"]


def ffmpeg(*arguments, **options):
    command = [require("ffmpeg", "ffmpeg"), "-v", "error", "-nostdin", "-y", *map(str, arguments)]
    return subprocess.run(command, **{"check": True, "capture_output": True} | options)


def make(path, *arguments, filters="", sound=True, before=()):
    """Write two seconds of the sample, encoded as the arguments say."""
    inputs = ["-t", 2, "-i", FOGGY, *(["-f", "lavfi", "-i", BEEP] if sound else []), *before]
    ffmpeg(*inputs, "-vf", ",".join(filter(None, [PICTURE, filters])), *arguments, f"file:{path}")
    return path


def probe(path):
    command = [require("ffprobe", "ffmpeg"), "-v", "error", "-of", "json", "-count_frames"]
    command += ["-show_streams", "-show_format", "-show_chapters", f"file:{path}"]
    return json.loads(
        subprocess.run(command, check=True, capture_output=True).stdout.decode(errors="replace")
    )


def streams(path, kind):
    return [stream for stream in probe(path)["streams"] if stream["codec_type"] == kind]


def frame_count(path):
    return int(streams(path, "video")[0]["nb_read_frames"])


def duration(path):
    return float(probe(path)["format"]["duration"])


def frame_facts(path, entry, stream="v:0"):
    command = [
        require("ffprobe", "ffmpeg"),
        "-v",
        "error",
        "-select_streams",
        stream,
        "-of",
        "json",
    ]
    text = subprocess.check_output([*command, "-show_entries", f"frame={entry}", f"file:{path}"])
    return [frame.get(entry) for frame in json.loads(text)["frames"]]


def times(path, stream="v:0"):
    return np.array(frame_facts(path, "best_effort_timestamp_time", stream), float)


def shown(path, size=None):
    """Every frame as a player shows it: upright, in its shape, by its matrix and range. BGR."""
    scale = (
        "scale={}:{}".format(*size or ("round(iw*sar)", "ih"))
        + ":flags=bicubic+accurate_rnd+full_chroma_int"
    )
    arguments = (
        "-map",
        "0:v:0",
        "-vf",
        scale,
        "-fps_mode",
        "passthrough",
        "-enc_time_base",
        "1/90000",
    )
    data = ffmpeg(
        "-i",
        f"file:{path}",
        *arguments,
        "-pix_fmt",
        "rgb24",
        "-c:v",
        "ppm",
        "-f",
        "image2pipe",
        "-",
        check=False,
    ).stdout
    _, shape, _, pixels = data.split(b"\n", 3)
    width, height = map(int, shape.split())
    frames = np.frombuffer(data, np.uint8).reshape(-1, len(data) - len(pixels) + 3 * width * height)
    return frames[:, -3 * width * height :].reshape(-1, height, width, 3)[..., ::-1]


def sound_lag(path, track=0):
    """Seconds by which the last beep follows the last flash."""
    corner = shown(path)[:, :10, :10].mean((1, 2, 3)) > 128
    flash = times(path)[np.flatnonzero(~corner)[-1] + 1]
    fill = "aresample=8000:async=1:min_hard_comp=0.005:first_pts=0"
    arguments = (
        "-copyts",
        "-i",
        f"file:{path}",
        "-map",
        f"0:a:{track}",
        "-af",
        fill,
        "-ac",
        1,
        "-f",
        "f32le",
        "-",
    )
    loud = np.flatnonzero(np.abs(np.frombuffer(ffmpeg(*arguments).stdout, np.float32)) > 0.2)
    onsets = loud[np.diff(loud, prepend=-8000) > 4000]
    return onsets[-1] / 8000 - flash


def plays(path):
    """Whether it decodes from end to end with no complaint."""
    result = ffmpeg(
        "-i",
        f"file:{path}",
        "-fps_mode",
        "passthrough",
        "-enc_time_base:v",
        "1/90000",
        "-f",
        "null",
        "-",
        check=False,
    )
    return result.returncode == 0 and not result.stderr
