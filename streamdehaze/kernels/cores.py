"""How much of the machine this process may use."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

_OWN_GROUPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")
# Where cgroup v2 and v1 keep a quota and its period, both in microseconds.
_QUOTA_FILES = ("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us")
_MOST_CODEC_THREADS = 16  # FFmpeg chooses no more by itself, and x265 refuses more


def usable_cores() -> int:
    """Return how many cores this process can keep busy, within any container's CPU quota."""
    return min([_visible_cores(), *_quotas()])


def codec_threads() -> int:
    """Return a `thread_count` for FFmpeg, which sees no quota. With 0 it chooses for itself."""
    cores = usable_cores()
    return min(cores, _MOST_CODEC_THREADS) if cores < _visible_cores() else 0


def _visible_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _quotas() -> Iterator[int]:
    for folder in _control_groups():
        for names in _QUOTA_FILES:
            with contextlib.suppress(OSError, ValueError):  # "max" is no number, and no limit
                words = " ".join((folder / name).read_text() for name in names).split()
                quota, period = map(int, words)
                if quota > 0 and period > 0:
                    yield math.ceil(quota / period)


def _control_groups() -> Iterator[Path]:
    """Yield the folders of this process's groups and of those above them, which bind it too."""
    try:
        lines = os.fsdecode(_OWN_GROUPS.read_bytes()).splitlines()
    except OSError:  # not Linux
        return
    for line in lines:
        controllers, _, group = line.partition(":")[2].partition(":")
        if controllers and "cpu" not in controllers.split(","):
            continue
        for root in {_GROUPS / controllers, _GROUPS / "cpu"} if controllers else {_GROUPS}:
            # A container may be told the group's whole path, yet be given only its end.
            parts = Path(group).parts[1:]
            while parts and not os.path.isdir(root.joinpath(*parts)):  # noqa: PTH112  (never raises)
                parts = parts[1:]
            yield from (root.joinpath(*parts[:depth]) for depth in range(len(parts) + 1))
