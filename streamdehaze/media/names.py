"""What a file's name says about it, and the names of outputs."""

import re
from pathlib import Path

from streamdehaze.errors import OptionError

STILL_SUFFIXES = frozenset({".jpg", ".jpeg", ".jfif", ".png", ".tif", ".tiff", ".webp", ".bmp"})

# The FFmpeg format for each extension that can be written.
CONTAINERS = {
    ".mp4": "mp4",
    ".m4v": "mp4",
    ".mov": "mov",
    ".mkv": "matroska",
    ".webm": "webm",
    ".avi": "avi",
    ".ts": "mpegts",
    ".mts": "mpegts",
    ".m2ts": "mpegts",
    ".flv": "flv",
    ".nut": "nut",
    ".y4m": "yuv4mpegpipe",
    ".h264": "h264",
    ".264": "h264",
    ".h265": "hevc",
    ".265": "hevc",
    ".hevc": "hevc",
}
_RAW = ("h264", "hevc")  # they hold no timestamps, so they are written only on request
_READ_ONLY = ".3gp .asf .dav .dv .ivf .m2v .mjpeg .mjpg .mpeg .mpg .mxf .ogv .vob .wmv"
VIDEO_SUFFIXES = frozenset({*CONTAINERS, *_READ_ONLY.split()})

NUMBERING = re.compile(r"%(0\d+)?d")


def container_for(path: Path) -> str:
    """Return the FFmpeg format that a file's extension asks for."""
    if path.suffix.lower() not in CONTAINERS:
        endings = " ".join(CONTAINERS)
        raise OptionError(f"{path}: a video's name ends in one of {endings}, a folder's in /")
    return CONTAINERS[path.suffix.lower()]


def is_sequence(path: Path) -> bool:
    """Tell whether a name such as `frame%04d.png` stands for numbered pictures."""
    numbered = len(NUMBERING.findall(path.name)) == 1
    return numbered and path.suffix.lower() in STILL_SUFFIXES and not _exists(path)


def is_still(path: Path) -> bool:
    """Tell whether a name is that of one picture."""
    return path.suffix.lower() in STILL_SUFFIXES and not is_sequence(path)


def is_media(path: Path) -> bool:
    """Tell whether a file found in a folder is one to work on."""
    known = path.suffix.lower() in STILL_SUFFIXES or path.suffix.lower() in VIDEO_SUFFIXES
    return known and not path.name.startswith(".")


def keeps_suffix(path: Path) -> bool:
    """Tell whether a file's result is, by default, of its own type. If not, it is an MP4."""
    suffix = path.suffix.lower()
    return suffix in STILL_SUFFIXES or CONTAINERS.get(suffix, _RAW[0]) not in _RAW


def default_output(path: Path) -> Path:
    """Return `NAME.dehazed.EXT`, beside the input."""
    if keeps_suffix(path):
        return path.with_name(f"{path.stem}.dehazed{path.suffix}")
    return path.with_name(f"{path.stem}.dehazed.mp4")


def is_ours(path: Path) -> bool:
    """Tell whether a file is named as a result, finished or not."""
    return path.stem.endswith((".dehazed", ".partial", ".inspect"))


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:
        return False
