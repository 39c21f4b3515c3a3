"""One keeper for each disk, which carries out the plans for every camera of this process on it."""

import contextlib
import logging
import os
import shutil
import threading
import time
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from pathlib import Path
from weakref import WeakSet

from streamdehaze.archive.allowance import Allowance, Peak
from streamdehaze.archive.holding import Holding, list_files
from streamdehaze.archive.plan import Disk, Plan, plan
from streamdehaze.archive.wording import problems_of, summary

_ROUND = 60.0  # seconds between looks at the files, unless a segment closes or space runs low

_log = logging.getLogger(__name__)


class _Keeper:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self._peak, self._allowance = Peak(), Allowance()
        self._due_at = 0.0
        self._target = self._free = 0  # as the last round left them
        self._is_holding_back = False

    def look(self, holdings: Sequence[Holding], folder: Path, *, has_changed: bool) -> None:
        """Glance at the free space, and hold a round if one is due."""
        now, allowance = time.monotonic(), self._allowance
        written = 0
        for holding in holdings:
            total = max(sum(run.bytes_written for run in holding.runs), holding.counted_bytes)
            written, holding.counted_bytes = written + total - holding.counted_bytes, total
        allowance.earn(written, now)
        _, free = _space(folder)
        is_failing = any(run.problem for holding in holdings for run in holding.runs)
        if free < allowance.room and (allowance.just_written or is_failing):
            allowance.plead(now)
        has_eased = self._is_holding_back and free > self._free
        if has_changed or has_eased or free < self._target or now >= self._due_at:
            self._due_at = now + _ROUND
            self._hold_round(holdings, folder)

    def _hold_round(self, holdings: Sequence[Holding], folder: Path) -> None:
        files, scraps = list_files(holdings)
        for path in scraps:
            with contextlib.suppress(OSError):
                path.unlink()
                _log.info("deleted %s, which a crash had left unplayable", path)
        now, allowance = time.monotonic(), self._allowance
        cameras = {h: (os.path.realpath(h.folder), h.name) for h in holdings if any(h.limits)}
        sizes: dict[Hashable, int] = dict.fromkeys(cameras.values(), 0)
        past = self._peak.of(set(sizes), now), allowance.just_written
        disk = Disk(*_space(folder), *past, allowance.room, allowance.left)
        decided = plan(holdings, files, disk)

        reasons, deleted = {file.path: reason for file, reason in decided.deletions}, []
        for file in files:
            assert isinstance(file.owner, Holding)
            if file.path in decided.postponed:
                file.owner.postponed[file.path] = now - decided.postponed[file.path]
            if reasons.get(file.path) not in ("max_age", "max_size"):
                sizes[cameras[file.owner]] += file.size
        # What was just written may lie below the floor, and is no measure of what the disk holds.
        share = 1 - disk.just_written / max(sum(sizes.values()), disk.just_written, 1)
        self._peak.note({camera: int(size * share) for camera, size in sizes.items()}, now)
        for file, reason in decided.deletions:
            assert isinstance(file.owner, Holding)
            if not file.owner.delete(file, reason):
                self._due_at = now  # others may have to go in its place
                continue
            deleted.append((file, reason))
            if reason == "room":
                allowance.spend(file.size, now)
        if deleted:
            _log.info("deleted %s", summary(deleted))
        self._target, self._is_holding_back = decided.target, bool(decided.held_back)
        _, self._free = _space(folder)
        _report({holding: problems_of(holding, decided, disk.size) for holding in holdings})


_keepers: dict[int | None, _Keeper] = defaultdict(_Keeper)  # by device; they outlast recordings
_holdings: WeakSet[Holding] = WeakSet()
_joining = threading.Lock()


def join(holding: Holding) -> None:
    """Make a camera known to its disk's keeper. Nothing is deleted before a call of `look`."""
    with _joining:
        holding.device = _nearest(holding.folder).stat().st_dev
        _holdings.add(holding)


def leave(holdings: Iterable[Holding]) -> None:
    """Take cameras' files out of the keeper's reach."""
    with _joining:
        for holding in holdings:
            _holdings.discard(holding)


@contextlib.contextmanager
def paused(holdings: Iterable[Holding]) -> Iterator[None]:
    """Wait for these cameras' keepers to end their rounds, and let them begin no other."""
    with _joining:
        keepers = [_keepers[device] for device in {holding.device for holding in holdings}]
    with contextlib.ExitStack() as stack:
        for keeper in sorted(keepers, key=id):  # always in one order, against deadlock
            stack.enter_context(keeper.lock)
        yield


def look(holdings: Sequence[Holding], *, has_changed: bool) -> None:
    """Let the keeper of one folder's disk do what is due. Call it every second, in any thread."""
    if not any(any(holding.limits) for holding in holdings):
        for run in (run for holding in holdings for run in holding.runs):
            run.closed_at.clear()  # which nothing will ask for
        return
    folder = holdings[0].folder
    try:
        device = _nearest(folder).stat().st_dev  # anew, since a disk may be mounted late
        with _joining:
            for holding in holdings:
                holding.device = device
            keeper = _keepers[device]
        with keeper.lock:
            with _joining:
                neighbours = [holding for holding in _holdings if holding.device == device]
            keeper.look(neighbours, folder, has_changed=has_changed)
    except Exception as error:  # the next look may work, and until then nothing seems well
        _log.debug("the keeper of %s failed", folder, exc_info=True)
        reason = getattr(error, "strerror", None) or repr(error)
        limited = [holding for holding in holdings if any(holding.limits)]
        _report(dict.fromkeys(limited, (f"{folder}: cannot keep the limits: {reason}",)))


def foresee(holdings: Iterable[Holding]) -> Iterator[tuple[Plan, list[str]]]:
    """Yield, for each disk, what a first round would do and its problems. Nothing is changed."""
    disks: dict[int, list[Holding]] = defaultdict(list)
    for holding in holdings:
        disks[_nearest(holding.folder).stat().st_dev].append(holding)
    for neighbours in disks.values():
        disk = Disk(*_space(neighbours[0].folder), room=Allowance().room)
        decided = plan(neighbours, list_files(neighbours)[0], disk)
        problems = (p for holding in neighbours for p in problems_of(holding, decided, disk.size))
        yield decided, list(dict.fromkeys(problems))


def _report(problems: dict[Holding, tuple[str, ...]]) -> None:
    """Log what is new, once for all the cameras that it concerns."""
    before = {problem for holding in problems for problem in holding.problems}
    for problem in sorted({p for own in problems.values() for p in own} - before):
        _log.warning("%s", problem)
    for holding, own in problems.items():
        if holding.problems and not own:
            _log.warning("%s: its limits are kept again", holding.name)
        holding.problems = own


def _nearest(folder: Path) -> Path:
    """Return a folder, or while it is missing the one in which it would be made."""
    return next(path for path in (folder, *folder.absolute().parents) if path.exists())


def _space(folder: Path) -> tuple[int, int]:
    """Return the size of a folder's disk, and its free bytes."""
    size, _, free = shutil.disk_usage(_nearest(folder))
    return size, free
