"""What a file's name says about it, and the names of outputs."""

import re
from pathlib import Path

from streamdehaze.errors import OptionError
from streamdehaze.media.containers import BY_SUFFIX, Container
from streamdehaze.media.stills.format_table import STILL_FORMATS, format_by_content

STILL_SUFFIXES = frozenset(STILL_FORMATS)

_READ_ONLY = ".3gp .asf .dav .dv .ivf .m2v .mjpeg .mjpg .mpeg .mpg .mxf .ogv .vob .wmv"
VIDEO_SUFFIXES = frozenset({*BY_SUFFIX, *_READ_ONLY.split()})

NUMBERING = re.compile(r"%(0\d+)?d")


def container_for(path: Path) -> Container:
    """Return the format that a file's extension asks for."""
    if path.suffix.lower() not in BY_SUFFIX:
        endings = " ".join(BY_SUFFIX)
        raise OptionError(f"{path}: a video's name ends in one of {endings}, a folder's in /")
    return BY_SUFFIX[path.suffix.lower()]


def is_numbered(path: Path) -> bool:
    """Tell whether a name such as `frame%04d.png` stands for numbered pictures."""
    numbered = len(NUMBERING.findall(path.name)) == 1
    return numbered and path.suffix.lower() in STILL_SUFFIXES and not _exists(path)


def is_still(path: Path) -> bool:
    """Tell whether a name is that of one picture."""
    return path.suffix.lower() in STILL_SUFFIXES and not is_numbered(path)


def is_media(path: Path) -> bool:
    """Tell whether a file found in a folder is one to work on."""
    known = path.suffix.lower() in STILL_SUFFIXES or path.suffix.lower() in VIDEO_SUFFIXES
    return known and not path.name.startswith(".")


def result_suffix(path: Path) -> str:
    """Return the extension that a file's result gets by default: its own, where that suits."""
    suffix = path.suffix.lower()
    if suffix in VIDEO_SUFFIXES:
        return path.suffix if suffix in BY_SUFFIX and BY_SUFFIX[suffix].has_timestamps else ".mp4"
    named = STILL_FORMATS.get(suffix)
    kind = named or format_by_content(path)
    if kind is None or kind.name == "GIF":  # whose 256 colours are too few for the result
        return ".mp4"
    if named and named.name != "HEIC":  # which can be read as a sequence, but not written as one
        return path.suffix
    from streamdehaze.media.stills.animation import is_animation

    return ".mp4" if is_animation(path) else path.suffix if named else kind.suffixes[0]


def default_output(path: Path, suffix: str | None = None) -> Path:
    """Return `NAME.dehazed.EXT`, beside the input. Give the `result_suffix` if it is known."""
    return path.with_name(f"{path.stem}.dehazed{suffix or result_suffix(path)}")


def is_ours(path: Path) -> bool:
    """Tell whether a file is named as a result, finished or not."""
    return path.stem.endswith((".dehazed", ".partial", ".inspect"))


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:
        return False


def numbered_path(pattern: Path, number: int) -> Path:
    """Return one picture's path. Any other `%` in the name stays as it is."""
    return pattern.with_name(NUMBERING.sub(lambda match: match[0] % number, pattern.name))


def numbered_paths(pattern: Path) -> list[Path]:
    """Return the pictures that match, in the order of their numbers. Gaps do not matter."""
    before, *_, after = NUMBERING.split(pattern.name)
    matcher = re.compile(rf"{re.escape(before)}([0-9]+){re.escape(after)}")
    names = [path.name for path in pattern.parent.iterdir()] if pattern.parent.is_dir() else []
    found = sorted((int(match[1]), name) for name in names if (match := matcher.fullmatch(name)))
    return [
        pattern.with_name(name)
        for number, name in found
        if numbered_path(pattern, number).name == name
    ]
