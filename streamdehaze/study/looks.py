"""What a memory file holds, in words and in pictures. The file is only read."""

from pathlib import Path

import numpy as np

from streamdehaze import memory_format
from streamdehaze.errors import InputError
from streamdehaze.haze.memory.look import DAY, Look
from streamdehaze.haze.memory.view_memory import ViewMemory
from streamdehaze.media.typed_names import hint_for_missing
from streamdehaze.memory_file import SUFFIX
from streamdehaze.reports import first_few
from streamdehaze.study.inspection import Panel

_LISTED_NAMES = 10


def read_memory(path: Path) -> ViewMemory:
    """Return a file's memory, with the longest watched look first, or raise `InputError`."""
    if path.is_dir():
        names = sorted(file.name for file in path.glob(f"*{SUFFIX}"))
        choice = f"name one of its files: {first_few(names, _LISTED_NAMES)}"
        raise InputError(f"{path}: is a folder; {choice if names else 'it holds no memory'}")
    if (data := memory_format.read(path)) is None:
        raise InputError(f"{path}: no such file or directory{hint_for_missing(path)}")
    memory = memory_format.from_bytes(data)
    memory.looks.sort(key=lambda look: -look.watched)
    return memory


def lines(memory: ViewMemory) -> list[str]:
    """Return one line for each look."""
    return [
        f"{_title(number, look)}, last seen {(memory.clock - look.last_seen) / DAY:.2f} days ago"
        for number, look in enumerate(memory.looks, 1)
    ]


def panels(memory: ViewMemory) -> list[Panel]:
    """Return each look's outlines, white where they are strong."""
    return [
        Panel(f"look-{number}-{look.light}", _title(number, look), np.hypot(*look.outlines))
        for number, look in enumerate(memory.looks, 1)
    ]


def _title(number: int, look: Look) -> str:
    return f"{number}. {look.light}, {look.watched / DAY:.2f} days, trust {look.trust:.2f}"
