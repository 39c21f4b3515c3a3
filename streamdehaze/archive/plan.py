"""Decide which files of one disk to delete. Nothing here touches a file or reads a clock."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from streamdehaze.archive.limits import Limits
from streamdehaze.options.retention import lacks_unit

REASONS = "max_age", "max_size", "min_free", "room"  # the last: for new segments, below the floor

MOST_SHRINKING = 0.25  # of the archive within a day, for the sake of the floor
_NEARLY_ALL = 0.9  # of the files or of their bytes
_FEWEST_WITNESSES = 3  # files; one or two that are old say nothing about the clock
_OVERDUE = 120.0  # seconds past `max_age`; a file that ages in the usual way is noticed sooner
_LEAP = 180 * 86400.0  # seconds without a file that are likelier a wrong clock than a pause


@dataclass(eq=False)
class Owner:
    """A camera that has files in a folder."""

    name: str
    folder: Path
    limits: Limits
    group: object  # cameras of one group have equal limits, and `max_size` is their total


class File(NamedTuple):
    """A segment."""

    path: Path
    owner: Owner
    size: int
    age: float  # seconds by the clock, which may be wrong
    running_age: float = math.inf  # seconds by running time, if it is this run's or postponed
    is_own: bool = False  # whether this run wrote it
    is_postponed: bool = False  # whether an earlier plan has doubted its age
    is_locked: bool = False  # whether it is being written, or has refused to be deleted


class Disk(NamedTuple):
    """A disk and its recent past, all in bytes."""

    size: int
    free: int
    peak: int = 0  # the most that the archive has held within a day
    just_written: int = 0  # by the cameras, in the last seconds
    room: int = 0  # that new segments need
    allowance: float = math.inf  # that may be deleted to make that room


class Plan(NamedTuple):
    """What to do now."""

    deletions: list[tuple[File, str]]  # each with one of `REASONS`
    postponed: dict[Path, float]  # files whose age is newly doubted, with the age they are given
    doubted: set[Owner]  # whose files are kept although the clock calls them too old
    held_back: set[Owner]  # whose floor stays broken
    target: int  # the free bytes below which the next plan is due


def plan(owners: Iterable[Owner], files: Iterable[File], disk: Disk) -> Plan:
    """Apply each group's `max_age` and `max_size`, and then the floors of free space."""
    # This run's files are the newest, even if the clock was behind when they were written.
    ordered = sorted(
        (file for file in files if any(file.owner.limits)),
        key=lambda file: (file.is_own, -(file.running_age if file.is_own else file.age), file.path),
    )
    groups: dict[object, list[File]] = defaultdict(list)
    for file in ordered:
        groups[file.owner.group].append(file)
    reasons: dict[Path, str] = {}
    postponed: dict[Path, float] = {}
    doubted: set[Owner] = set()
    for group in groups.values():
        max_age, max_size, _ = group[0].owner.limits
        if max_age:
            subject = [f for f in _subject_to("max_age", group) if not f.is_locked]
            postponed |= _presumed_ages([f for f in subject if not f.is_postponed], max_age)
            for file in subject:
                if min(file.age, postponed.get(file.path, file.running_age)) > max_age:
                    reasons[file.path] = "max_age"
                elif file.age > max_age + _OVERDUE and (
                    file.is_postponed or file.path in postponed
                ):
                    doubted.add(file.owner)
        if max_size:
            subject = [f for f in _subject_to("max_size", group) if f.path not in reasons]
            excess = _total(subject) - max_size
            reasons |= {file.path: "max_size" for file in _oldest(subject, excess)}
    deletions = [(file, reasons[file.path]) for file in ordered if file.path in reasons]
    disk = disk._replace(free=disk.free + _total(file for file, _ in deletions))
    floors = {owner: owner.limits.floor(disk.size) for owner in owners if any(owner.limits)}
    kept = [file for file in ordered if file.path not in reasons]
    taken, floor = _for_the_highest_floor(kept, floors, disk)
    held_back = {owner for owner, own in floors.items() if own > max(floor, disk.free)}
    if floor:
        deletions += [(file, "min_free") for file in taken]
    else:
        taken = _oldest(_to_reach(disk.room, kept, floors, disk.free), disk.allowance)
        deletions += [(file, "room") for file in taken]
    return Plan(deletions, postponed, doubted, held_back, floor or disk.room)


def _subject_to(limit: str, files: Iterable[File]) -> Iterator[File]:
    """A number that seems to lack its unit is not trusted with an earlier run's files."""
    return (f for f in files if f.is_own or not lacks_unit(getattr(f.owner.limits, limit)))


def _presumed_ages(files: Sequence[File], max_age: float) -> dict[Path, float]:
    """If nearly all files would expire at once, return the ages to count on from instead.

    The clock has jumped, or the machine was off, and nothing tells which. So no time is taken to
    have passed since the newest of them. A longer archive is squeezed into `max_age`, so that its
    files go one by one, and the last once it is surely too old.

    A restart forgets those ages, and by then new files may outweigh the old. But a leap between the
    two still shows, and the new ones tell how much running time has passed since.
    """
    overdue = [file for file in files if file.age > max_age + _OVERDUE]
    if len(overdue) < _FEWEST_WITNESSES:
        return {}
    newest, oldest = min(file.age for file in overdue), max(file.age for file in overdue)
    recent = [file.age for file in files if 0 <= file.age < newest] or [0]
    has_leapt = newest - max(recent) > max(_LEAP, max_age) and len(overdue) > len(files) / 2
    is_nearly_all = len(overdue) >= _NEARLY_ALL * len(files)
    if not (has_leapt or is_nearly_all or _total(overdue) >= _NEARLY_ALL * _total(files)):
        return {}
    span, passed = max(oldest - newest, max_age), max(recent) - min(recent) if has_leapt else 0
    return {
        file.path: file.running_age
        if file.is_own
        else passed + max(file.age - newest, 0) / span * max_age
        for file in files
    }


def _for_the_highest_floor(
    files: Sequence[File], floors: dict[Owner, int], disk: Disk
) -> tuple[list[File], int]:
    """Return what to delete for the highest floor that may be reached, and that floor or 0."""
    size = _total(files)
    peak = max(disk.peak, size - disk.just_written)
    for floor in sorted(set(floors.values()), reverse=True):
        if floor < min(disk.room, max(floors.values())):  # it would leave new segments no room
            break
        lacking, taken = floor - disk.free, _to_reach(floor, files, floors, disk.free)
        # Making up for the cameras' own writing is no shrinking, however large one file is.
        is_gentle = size - lacking >= peak or size - _total(taken) >= (1 - MOST_SHRINKING) * peak
        if lacking <= 0 or (_total(taken) >= lacking and is_gentle):
            return taken, floor
    return [], 0


def _to_reach(goal: int, files: Iterable[File], floors: dict[Owner, int], free: int) -> list[File]:
    """Take the oldest files of the cameras whose own floor is broken, until `goal` is free."""
    taken = []
    for file in files:
        if free >= goal:
            break
        may_go = not file.is_locked and (file.is_own or not file.owner.limits.floor_lacks_unit)
        if may_go and free < floors[file.owner]:
            taken.append(file)
            free += file.size
    return taken


def _oldest(files: Iterable[File], wanted: float) -> list[File]:
    """Take files until they hold `wanted` bytes."""
    taken = []
    for file in files:
        if wanted > 0 and not file.is_locked:
            taken.append(file)
            wanted -= file.size
    return taken


def _total(files: Iterable[File]) -> int:
    return sum(file.size for file in files)
