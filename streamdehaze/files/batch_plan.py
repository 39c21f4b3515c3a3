"""Which files a batch reads, and where each result goes."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from streamdehaze.media.failures import cause
from streamdehaze.media.file_names import (
    VIDEO_SUFFIXES,
    default_output,
    is_media,
    is_ours,
    result_suffix,
)

_SIDECAR_SUFFIXES = ".SRT", ".srt"
_LITTER = ".DS_Store", "Thumbs.db", "desktop.ini"  # which systems leave in folders


class Task(NamedTuple):
    """One file's paths, or why it cannot be done."""

    source: Path
    output: Path
    problem: str | None = None
    sidecar: Path | None = None  # a video's subtitles, in which drones log their flight


class BatchPlan:
    """Iterates over tasks as it walks, so its memory does not grow with the archive.

    Results mirror the inputs' places below the deepest folder that holds them all, which is why
    two inputs cannot share one. With no output folder they lie beside their inputs.
    """

    def __init__(self, inputs: Sequence[Path], output: Path | None) -> None:
        given = {_absolute(path) for path in inputs}
        self._folders = {path for path in given if path.is_dir()}
        self._files = given - self._folders
        self._root = Path(os.path.commonpath([*self._folders, *(f.parent for f in self._files)]))
        self._output = None if output is None else output.resolve()
        if self._output == self._root:
            self._output = None
        self.passed_over: list[Path] = []  # by the last walk
        self._named_sidecars = {_sidecar_of(file) for file in self._files}

    def __iter__(self) -> Iterator[Task]:
        self.passed_over = []
        for path in sorted(self._files - self._named_sidecars):
            # A shell's *.mp4 takes in the last run's results too.
            made_here = is_ours(path) and self._output is None and len(self._files) > 1
            if not made_here and not self._is_walked(path):
                yield self._task(path)
        for folder in sorted(self._folders):
            if not self._is_reached(folder):
                yield from self._walk(folder)

    def _walk(self, folder: Path) -> Iterator[Task]:
        try:
            names = sorted(os.listdir(folder))  # noqa: PTH208  (names take less room than paths)
        except OSError as error:
            yield Task(folder, folder, f"{folder}: {cause(error)}")
            return
        sidecars: set[Path | None] = set()
        others = []
        for path in (folder / name for name in names):
            is_folder = path.is_dir()
            if is_folder and self._is_entered(path):
                yield from self._walk(path)
            elif not is_folder and is_media(path) and not is_ours(path):
                yield (task := self._task(path))
                sidecars.add(task.sidecar)
            elif self._is_worth_naming(path):
                others.append(path)
        self.passed_over += [path for path in others if path not in sidecars]

    def _is_worth_naming(self, path: Path) -> bool:
        is_result = path == self._output or (is_ours(path) and self._output is None)
        is_litter = path.name in _LITTER or path.name.startswith("._")
        return not (is_result or is_litter or path in self._files or path in self._named_sidecars)

    def _is_entered(self, folder: Path) -> bool:
        return not (folder.is_symlink() or folder.name.startswith(".") or folder == self._output)

    def _is_reached(self, path: Path) -> bool:
        """Tell whether walking one of the given folders comes to this folder."""
        return (
            self._is_entered(path)
            and path.parent != path
            and (path.parent in self._folders or self._is_reached(path.parent))
        )

    def _is_inside(self, file: Path) -> bool:
        return file.parent in self._folders or self._is_reached(file.parent)

    def _is_walked(self, file: Path) -> bool:
        return self._is_inside(file) and is_media(file) and not is_ours(file) and file.exists()

    def _task(self, source: Path) -> Task:
        suffix = result_suffix(source)
        name = source if suffix == source.suffix else source.with_name(source.name + suffix)
        if self._output is None:
            output = default_output(name, suffix)
        else:
            output = self._output / name.relative_to(self._root)
        if name != source and name.exists():
            return Task(source, output, f"{source}: its result would have the name of {name}'s")
        among_inputs = output in self._files or self._is_inside(output)
        if self._output and among_inputs:
            return Task(
                source, output, f"{source}: its result, {output}, would be among the inputs"
            )
        return Task(source, output, sidecar=_sidecar_of(source))


def _sidecar_of(video: Path) -> Path | None:
    if video.suffix.lower() not in VIDEO_SUFFIXES:
        return None
    beside = (video.with_suffix(suffix) for suffix in _SIDECAR_SUFFIXES)
    return next((path for path in beside if os.path.isfile(path)), None)  # noqa: PTH113


def _absolute(path: Path) -> Path:
    """Resolve links to folders, but keep a linked file's own name and place."""
    return path.resolve() if path.is_dir() else path.parent.resolve() / path.name
