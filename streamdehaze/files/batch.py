"""Dehaze many files, on this machine's threads or on a cluster's."""

import itertools
import logging
import os
import shutil
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, Unpack

from streamdehaze.errors import DehazeError, InputError
from streamdehaze.files.batch_plan import BatchPlan, Task
from streamdehaze.files.convert import dehaze_video, unused_options
from streamdehaze.kernels.cores import usable_cores
from streamdehaze.media.containers import CONTAINERS
from streamdehaze.media.failures import writing
from streamdehaze.media.stills.raw_photos import RAW_ADVICE, is_named_raw
from streamdehaze.media.typed_names import meant_inputs
from streamdehaze.media.writing.partial_file import AlreadyThere, PartialFile
from streamdehaze.options.declaration import checked, refuse, subset
from streamdehaze.options.jobs import BatchOptions, VideoOptions
from streamdehaze.options.methods import recipe_for
from streamdehaze.reports import BatchReport, Progress, Report, first_few

_Path = str | os.PathLike[str]

_CORES_A_JOB = 4  # an encoder keeps about this many busy
_TICK = 0.2  # seconds
_LISTED_NAMES = 20

_log = logging.getLogger(__name__)


class _Pool(NamedTuple):
    executor: Executor
    width: Callable[[], int]  # how many tasks to keep submitted
    stop: threading.Event | None  # for tasks in this process, whose warnings are logged here too


def dehaze_files(
    inputs: _Path | Iterable[_Path],
    output: _Path | None = None,
    *,
    progress: Callable[[Progress], None] | None = None,
    **options: Unpack[BatchOptions],
) -> BatchReport:
    """Dehaze folders and files of videos and stills into a folder that mirrors them.

    A file whose result exists is skipped, so a batch can be resumed. One that fails is named in
    the report and stops no other.

    Args:
        inputs: a file or a folder, or several.
        output: the folder for the results. With none, each is `NAME.dehazed.EXT` beside its input.
        progress: called in this thread, with the files done so far. What it raises ends the batch.
        **options: `jobs`, `scheduler`, and those of `dehaze_video` but `memory`.

    Returns:
        A `BatchReport`, which counts the files, and names those that failed, are damaged or were
        passed over.

    Raises:
        OptionError: an option is not valid.
        InputError: the inputs hold no video or picture.
        OutputError: the output folder cannot be made.
        DehazeError: the scheduler does not answer.

    Example:
        >>> report = dehaze_files(["samples/foggy.jpg", "samples/clear.jpg"], "results")
        >>> report.done, dict(report.failed)
        (2, {})
    """
    settings, started = checked(BatchOptions, options), time.perf_counter()
    refuse(settings, ("memory",), "a batch, whose files need not show one view")
    _check_encoder(settings)
    given = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    paths = [Path(name) for typed in given for name in meant_inputs(os.fspath(typed))]
    if not paths:
        raise InputError("the batch: no videos or pictures found")
    plan = BatchPlan(paths, None if output is None else Path(output))
    total = sum(1 for _ in plan)
    _name_passed_over(plan.passed_over)
    passed_over = tuple(map(str, plan.passed_over))
    if not total:
        advice = _raw_advice(plan.passed_over)
        raise InputError(f"{', '.join(map(str, paths))}: no videos or pictures found{advice}")

    done = skipped = finished = frames = 0
    damaged: list[Report] = []
    failed: dict[str, str] = {}
    with _pool(settings) as pool:
        if output is not None:
            with writing(output):
                Path(output).mkdir(parents=True, exist_ok=True)
        for task, outcome in _outcomes(plan, subset(VideoOptions, settings), pool):
            if isinstance(outcome, str) and task:
                failed[str(task.source)] = outcome
                _log.error("%s", outcome)
            elif isinstance(outcome, Report):
                done, frames = done + 1, frames + outcome.frames
                damaged += [outcome] * outcome.damaged
                for warning in () if pool.stop else outcome.warnings:
                    _log.warning("%s: %s", outcome.input, warning)
            elif task:
                skipped += 1
            if task and task.sidecar and not isinstance(outcome, str):
                try:
                    _copy_sidecar(task.sidecar, task.output, settings)
                except DehazeError as error:
                    failed[str(task.sidecar)] = str(error)
                    _log.error("%s", error)
            finished += task is not None
            if progress:
                progress(Progress(done=finished, total=max(total, finished)))
    elapsed = time.perf_counter() - started
    return BatchReport(
        done=done,
        skipped=skipped,
        frames=frames,
        elapsed=elapsed,
        damaged=tuple(damaged),
        failed=failed,
        passed_over=passed_over,
    )


def _name_passed_over(paths: list[Path]) -> None:
    """Warn once for each folder. The report has every name."""
    for folder, group in itertools.groupby(paths, key=lambda path: path.parent):
        own = list(group)
        listed = first_few([path.name for path in own], _LISTED_NAMES)
        _log.warning("%s: %d passed over: %s%s", folder, len(own), listed, _raw_advice(own))


def _raw_advice(paths: list[Path]) -> str:
    return f"; {RAW_ADVICE}" if any(map(is_named_raw, paths)) else ""


def _copy_sidecar(sidecar: Path, video: Path, options: BatchOptions) -> None:
    """Copy a file of subtitles to where players look for it: beside the video, with its name."""
    target = video.with_suffix(sidecar.suffix)
    copy = PartialFile(target, overwrite=options["overwrite"], source=sidecar)
    with suppress(AlreadyThere), copy, writing(target):
        shutil.copyfile(sidecar, copy.partial)
        copy.finish()
        if options.get("start"):
            _log.warning("%s: its times still count from the start of the input", target)


def _check_encoder(options: BatchOptions) -> None:
    """Refuse once what would fail for every file."""
    recipe_for(options)
    if "scheduler" not in options:  # workers may have other encoders
        from streamdehaze.media.writing.encoders import choose_encoder

        choose_encoder(CONTAINERS["matroska"], options)


@contextmanager
def _pool(options: BatchOptions) -> Iterator[_Pool]:
    if "scheduler" in options:
        from streamdehaze.files.cluster import cluster

        with cluster(options["scheduler"]) as (executor, slots):
            yield _Pool(executor, lambda: options.get("jobs") or 2 * slots(), None)
        return
    # Threads do: the work releases the GIL, and kernels are loaded once. At least two, so that one
    # file's opening and closing overlap with another's encoding.
    jobs, stop = options.get("jobs") or max(usable_cores() // _CORES_A_JOB, 2), threading.Event()
    threads = ThreadPoolExecutor(jobs, "streamdehaze batch")
    try:
        yield _Pool(threads, lambda: 2 * jobs, stop)
    finally:
        stop.set()
        threads.shutdown(cancel_futures=True)


def _outcomes(
    tasks: Iterable[Task], options: VideoOptions, pool: _Pool
) -> Iterator[tuple[Task | None, Report | str | None]]:
    """Yield each task with its report, its error, or None if skipped; and (None, None) to tick."""
    running: dict[Future[Report | str | None], Task] = {}

    def collect(most: int) -> Iterator[tuple[Task | None, Report | str | None]]:
        while len(running) > most:
            finished, _ = wait(running, _TICK, FIRST_COMPLETED)
            yield None, None
            for future in finished:
                task = running.pop(future)
                try:
                    outcome = future.result()
                except Exception as error:  # its workers died, or a fault of our own
                    _log.debug("%s failed", task.source, exc_info=True)
                    outcome = f"{task.source}: failed: {type(error).__name__}: {error}"
                yield task, outcome

    for task in tasks:
        seen = _version(task.output)
        if task.problem or (seen and not options["overwrite"]):
            yield task, task.problem
            continue
        running[pool.executor.submit(convert_one, task, options, seen, pool.stop)] = task
        yield from collect(pool.width() - 1)
    yield from collect(0)


def convert_one(
    task: Task, options: VideoOptions, seen: int | None, stop: threading.Event | None
) -> Report | str | None:
    """Do one task, wherever it runs. `seen` is the output's `_version` when it was handed out."""
    if _version(task.output) != seen:
        return None  # a worker finished it, and died before it could say so

    def check_stop(_: Progress) -> None:
        if stop and stop.is_set():
            raise KeyboardInterrupt

    unused = unused_options(task.source, task.output)
    usable: dict[str, Any] = {name: value for name, value in options.items() if name not in unused}
    try:
        if task.source.exists():
            with writing(task.output.parent):
                task.output.parent.mkdir(parents=True, exist_ok=True)
        return dehaze_video(task.source, task.output, progress=check_stop, **usable)
    except AlreadyThere:
        return None
    except DehazeError as error:
        return str(error) if str(error).startswith(str(task.source)) else f"{task.source}: {error}"


def _version(path: Path) -> int | None:
    with suppress(OSError):
        return path.stat().st_mtime_ns or 1
    return None
