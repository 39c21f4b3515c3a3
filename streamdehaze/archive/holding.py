"""One camera's files in a folder, and what is remembered of them while it records."""

import contextlib
import math
import os
import re
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from streamdehaze.archive.limits import Limits
from streamdehaze.archive.plan import File, Owner
from streamdehaze.media.failures import cause
from streamdehaze.media.writing.segment_file import NAMED, UNNAMED

_NAMED, _UNNAMED = re.compile(f"(.+){NAMED}"), re.compile(rf"\.(.+){UNNAMED}")
_ABANDONED = 3600  # seconds after which an unnamed segment is surely a crash's
_RETRY = 60.0  # seconds for which a file that cannot be deleted is passed over


class Run(Protocol):
    """Whatever writes a camera's files."""

    problem: str | None
    closed_at: dict[Path, float]  # this run's files, by `time.monotonic`

    @property
    def bytes_written(self) -> int:
        """The size of all the files that it has made."""

    def busy_paths(self) -> list[Path]:
        """Return the files being written."""


@dataclass
class _EarlierRuns:
    """What is remembered of the runs that wrote a camera's files before it was restarted."""

    closed_at: dict[Path, float]
    bytes_written: int
    problem: str | None = None

    def busy_paths(self) -> list[Path]:
        return []


@dataclass(eq=False)
class Holding(Owner):
    """It outlasts its camera's restarts. Any thread may read `problems` and the counts."""

    runs: Sequence[Run] = ()
    problems: tuple[str, ...] = ()
    deleted_files: Counter[str] = field(default_factory=Counter)  # by reason
    deleted_bytes: Counter[str] = field(default_factory=Counter)
    device: int | None = None  # of its disk
    counted_bytes: int = 0  # of those that its runs have written
    unreadable: str | None = None  # why its folder cannot be listed
    postponed: dict[Path, float] = field(default_factory=dict)  # when each is taken to have ended
    refusals: dict[Path, tuple[float, str]] = field(default_factory=dict)  # when, and why

    def continue_with(self, runs: Sequence[Run]) -> None:
        """Take the runs that write its files from now on. Any earlier ones must have ended."""
        closed_at = {path: at for run in self.runs for path, at in run.closed_at.copy().items()}
        earlier = _EarlierRuns(closed_at, sum(run.bytes_written for run in self.runs))
        self.runs = [*runs, earlier]

    def set_limits(self, limits: Limits, group: object) -> None:
        """Change what may be kept, while no keeper is at work on it."""
        if set(limits.warnings()) - set(self.limits.warnings()):
            # A new number without a unit must spare all that is there, as it does at a start.
            for run in self.runs:
                run.closed_at.clear()
        if not any(limits):
            self.problems = ()
            self.refusals.clear()
        self.limits, self.group = limits, group

    def delete(self, file: File, reason: str) -> bool:
        """Delete a file and count it, or else remember why not."""
        try:
            file.path.unlink()
        except FileNotFoundError:
            return False
        except OSError as error:
            self.refusals[file.path] = time.monotonic(), cause(error)
            return False
        self.refusals.pop(file.path, None)
        self.deleted_files[reason] += 1
        self.deleted_bytes[reason] += file.size
        return True

    def files(
        self, found: dict[Path, os.stat_result], busy: set[Path], listed_at: float
    ) -> list[File]:
        """Add what it remembers to the files that a listing has found, and forget the others."""
        now, running = time.time(), time.monotonic()
        own = {path: at for run in self.runs for path, at in run.closed_at.copy().items()}
        for path in () if self.unreadable else {*own, *self.postponed, *self.refusals} - {*found}:
            if own.get(path, -math.inf) < listed_at:
                self.refusals.pop(path, None)
                for times in self.postponed, *(run.closed_at for run in self.runs):
                    times.pop(path, None)
        refused = {path for path, (at, _) in self.refusals.items() if running < at + _RETRY}
        ended_at = self.postponed | own | dict.fromkeys(busy, running)
        return [
            File(
                path,
                self,
                status.st_size,
                age=now - status.st_mtime,
                running_age=running - ended_at.get(path, -math.inf),
                is_own=path in own or path in busy,
                is_postponed=path in self.postponed,
                is_locked=path in busy or path in refused,
            )
            for path, status in found.items()
        ]


def list_files(holdings: Sequence[Holding]) -> tuple[list[File], list[Path]]:
    """Return the segments of the cameras that have limits, and the scraps that crashes left."""
    folders: dict[Path, dict[str, Holding]] = defaultdict(dict)
    # Where two calls record under one name, one without limits protects the files of both.
    for holding in sorted(holdings, key=lambda holding: not any(holding.limits)):
        folders[Path(os.path.realpath(holding.folder))][holding.name] = holding
    found: dict[Holding, dict[Path, os.stat_result]] = {holding: {} for holding in holdings}
    scraps, listed_at = [], time.monotonic()
    for everyone in folders.values():
        cameras = {name: holding for name, holding in everyone.items() if any(holding.limits)}
        for entry in _entries(list(cameras.values())) if cameras else ():
            named = _NAMED.fullmatch(entry.name)
            match = named or _UNNAMED.fullmatch(entry.name)
            with contextlib.suppress(OSError):  # it may have just been renamed
                if match and match[1] in cameras and entry.is_file(follow_symlinks=False):
                    holding = cameras[match[1]]
                    if named:
                        found[holding][holding.folder / entry.name] = entry.stat()
                    elif time.time() - entry.stat().st_mtime > _ABANDONED:
                        scraps.append(holding.folder / entry.name)
    # Asked for last, since a segment may begin while a large folder is listed.
    names = {p.name for holding in holdings for run in holding.runs for p in run.busy_paths()}
    files = [
        file
        for holding, paths in found.items()
        for file in holding.files(paths, {p for p in paths if p.name in names}, listed_at)
    ]
    return files, [path for path in scraps if path.name not in names]


def _entries(sharers: Sequence[Holding]) -> Iterable[os.DirEntry[str]]:
    """List the folder that some cameras share, or tell them why that cannot be done."""
    entries, problem = [], None
    try:
        entries = list(os.scandir(sharers[0].folder))
    except FileNotFoundError:
        pass
    except OSError as error:
        problem = cause(error)
    for holding in sharers:
        holding.unreadable = problem
    return entries
