"""Delete a recording's oldest segments."""

import contextlib
import logging
import os
import re
import shutil
import time
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from streamdehaze.media.writing.segment_file import NAMED, UNNAMED
from streamdehaze.options.jobs import RecordOptions

_ABANDONED = 3600  # seconds after which an unnamed segment is surely a crash's
_USUAL_FLOOR, _MOST_OF_THE_DISK = 10**9, 0.05  # of free bytes, and its cap as a share

_log = logging.getLogger(__name__)


class Limits(NamedTuple):
    """What may be kept. With none of them set, no segment is ever deleted."""

    max_age: float | None = None
    max_size: int | None = None
    min_free: int | None = None

    @classmethod
    def of(cls, options: RecordOptions) -> "Limits":
        """Pick them out of checked options."""
        age, size, free = options.get("max_age"), options.get("max_size"), options.get("min_free")
        return cls(
            None if age is None else float(age),
            None if size is None else int(size),
            None if free is None else int(free),
        )

    def lacking(self, folder: Path) -> int:
        """Return how many more bytes should be free on a folder's disk."""
        if self == Limits():
            return 0
        try:
            total, _, free = shutil.disk_usage(folder)
        except OSError:
            return 0
        usual = min(_USUAL_FLOOR, int(_MOST_OF_THE_DISK * total))
        return max((usual if self.min_free is None else self.min_free) - free, 0)


def prune(folder: Path, cameras: Collection[str], limits: Limits, busy: Collection[Path]) -> None:
    """Delete these cameras' oldest segments beyond the limits, and nothing else."""
    names = f"(?:{'|'.join(map(re.escape, cameras))})"
    named, unnamed = re.compile(names + NAMED), re.compile(rf"\.{names}{UNNAMED}")
    segments, now = [], time.time()
    with contextlib.suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            with contextlib.suppress(OSError):  # it may have just been renamed
                if named.fullmatch(entry.name) and entry.is_file(follow_symlinks=False):
                    status = entry.stat()
                    segments.append((status.st_mtime, status.st_size, folder / entry.name))
                elif unnamed.fullmatch(entry.name) and now - entry.stat().st_mtime > _ABANDONED:
                    (folder / entry.name).unlink()
    total = sum(size for _, size, _ in segments)
    excess = max(limits.lacking(folder), 0 if limits.max_size is None else total - limits.max_size)
    for written, size, path in sorted(segments):
        expired = limits.max_age is not None and now - written > limits.max_age
        if path not in busy and (expired or excess > 0):
            try:
                path.unlink(missing_ok=True)
                excess -= size
            except OSError as error:
                _log.warning("%s: cannot delete: %s", path, error.strerror)
