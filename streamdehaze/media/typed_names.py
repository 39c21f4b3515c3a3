"""File names as people type and paste them. A name that exists is always taken as it is."""

import contextlib
import glob
import os
import re
from pathlib import Path

# Spaces, quotes that no shell took off, and the unseen marks that Windows copies with a path.
_WRAPPING = " \t\r\n\xa0\"'“”„\u2018\u2019\u200e\u202a\u202c\ufeff"


def unwrapped(name: str) -> str:
    """Return a name without the spaces and quotes around it."""
    return name.strip(_WRAPPING)


def meant_input(name: str) -> str:
    """Return the name, or what exists once it is unwrapped and its `~` is filled in."""
    tidy = os.path.expanduser(unwrapped(name))  # noqa: PTH111  (keeps the rest as typed)
    return tidy if not os.path.lexists(name) and os.path.lexists(tidy) else name


def meant_inputs(name: str) -> list[str]:
    """Like `meant_input`, and with the wildcards expanded that a shell has left."""
    if os.path.lexists(name := meant_input(name)) or "://" in name or not {*name} & {*"*?"}:
        return [name]
    pattern = os.path.expanduser(unwrapped(name)).replace("[", "[[]")  # noqa: PTH111
    # As on Windows, *.mp4 finds a camera's .MP4 files.
    stem, suffix = os.path.splitext(pattern)  # noqa: PTH122
    suffix = re.sub("[A-Za-z]", lambda letter: f"[{letter[0]}{letter[0].swapcase()}]", suffix)
    return sorted(glob.glob(stem + suffix, recursive=True)) or [name]  # noqa: PTH207


def meant_output(name: str) -> str:
    """Return the name, unwrapped if that is what hides its extension."""
    tidy = unwrapped(name)
    is_hidden = not name.endswith(tidy) and re.search(r"\.\w{2,5}$", tidy)
    if is_hidden and not os.path.lexists(name):
        name = tidy
    return name if os.path.lexists("~") else os.path.expanduser(name)  # noqa: PTH111


def hint_for_missing(path: Path) -> str:
    """Name a file that differs only in case, or by an extension that Windows hides."""
    wanted = path.name.casefold()
    with contextlib.suppress(OSError):
        for other in sorted(path.parent.iterdir()):
            if other != path and wanted in (other.name.casefold(), other.stem.casefold()):
                return f"; did you mean {other.name}?"
    return "; nothing matches its wildcards" if "*" in path.name else ""
