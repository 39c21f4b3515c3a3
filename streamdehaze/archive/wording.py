"""What is said of a plan: in the log, among a camera's problems, and by `serve --check`."""

from collections import defaultdict
from collections.abc import Iterable

from streamdehaze.archive.holding import Holding
from streamdehaze.archive.plan import File, Plan
from streamdehaze.options.spelling import option_name


def summary(deletions: Iterable[tuple[File, str]]) -> str:
    """Say in one line which files go, and why."""
    batches: dict[tuple[str, str], list[File]] = defaultdict(list)
    for file, reason in deletions:
        batches[file.owner.name, reason].append(file)
    return "; ".join(
        f"{len(files)} file{'s' * (len(files) > 1)} of {name} "
        f"({_with_unit(sum(file.size for file in files))}, up to {files[-1].path.name}) "
        + ("to make room for new segments" if reason == "room" else f"for {reason}")
        for (name, reason), files in batches.items()
    )


def problems_of(holding: Holding, plan: Plan, disk_size: int) -> tuple[str, ...]:
    """Say why a camera's limits are not kept. The words stay the same while the cause does."""
    problems, min_free, max_age = [], option_name("min_free"), option_name("max_age")
    if holding in plan.held_back:
        floor = _with_unit(holding.limits.floor(disk_size))
        problems.append(
            f"less than {min_free} ({floor}) is free, and mending that would take too much of the "
            "archive, so only what new segments need is deleted; free some space, or lower "
            + min_free
        )
    if holding in plan.doubted:
        problems.append(
            f"nearly all segments seem older than {max_age} at once, so they expire only as "
            "running time passes; check the clock, and if it is right you may delete them"
        )
    for reason in sorted({reason for _, reason in holding.refusals.values()}):
        problems.append(f"cannot delete old segments: {reason}")
    if holding.unreadable:
        problems.append(f"cannot look for old segments: {holding.unreadable}")
    return tuple(f"{holding.folder}: {problem}" for problem in problems)


def _with_unit(size: int) -> str:
    for power, unit in (12, "TB"), (9, "GB"), (6, "MB"), (3, "kB"):
        if size >= 10**power:
            return f"{round(size / 10**power, 1):g} {unit}"
    return f"{size} bytes"
