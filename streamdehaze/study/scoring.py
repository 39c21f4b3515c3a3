"""Score results against their truths and inputs."""

import itertools
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streamdehaze.errors import InputError, OptionError
from streamdehaze.media.file_names import is_media
from streamdehaze.picture import Floats
from streamdehaze.study import measures
from streamdehaze.study.frames import pictures

Scores = dict[str, float]  # by the names in MEASURES; a measure that does not apply is absent

MEASURES = ("psnr", "ssim", "entropy", "rms_contrast", "flicker")

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Item:
    """A file's or a frame's scores, and its input's if that was given."""

    name: str
    result: Scores
    input: Scores | None

    def change(self, measure: str) -> float:
        """Return what dehazing added to a measure."""
        assert self.input is not None
        return self.result[measure] - self.input[measure]


def score(result: str, truth: str | None, original: str | None) -> tuple[list[Item], Item]:
    """Return the items and their mean. They are a folder's files, or a video's frames."""
    if not Path(result).is_dir():
        for other in filter(None, (truth, original)):
            if Path(other).is_dir():
                raise OptionError(f"{other}: is a folder, but {result} is not")
        return _score_file(Path(result).name, result, truth, original)
    results = _index(Path(result), results=True)
    if not results:
        raise InputError(f"{result}: no videos or pictures found")
    truths, originals = (_index(Path(f), results=False) if f else None for f in (truth, original))
    items = []
    for path in sorted(itertools.chain(*results.values())):
        name = path.relative_to(result)
        partners = _partner(name, truths, truth), _partner(name, originals, original)
        items.append(_score_file(str(name), str(path), *partners)[1])
    return items, _mean("mean", items)


def _key(relative: Path) -> Path:
    key = relative.with_name(relative.stem.removesuffix(".dehazed"))
    return key.with_suffix("") if is_media(key) else key  # a.mpg.mp4 is the result of a.mpg


def _index(folder: Path, *, results: bool) -> dict[Path, list[Path]]:
    """Return the files by their path without its extension. Results may lie beside inputs."""
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder, as the results are")
    found: dict[Path, list[Path]] = {}
    for path in folder.rglob("*"):
        if is_media(path) and path.is_file() and not path.stem.endswith((".partial", ".inspect")):
            found.setdefault(_key(path.relative_to(folder)), []).append(path)
    return {
        key: [path for path in paths if path.stem.endswith(".dehazed") == results] or paths
        for key, paths in found.items()
    }


def _partner(name: Path, index: dict[Path, list[Path]] | None, folder: str | None) -> str | None:
    if index is None:
        return None
    key = _key(name)
    # RESIDE names the hazy versions of 0001.png like 0001_0.8_0.2.jpg.
    paths = index.get(key) or index.get(key.with_name(key.name.split("_")[0] or key.name))
    if not paths:
        raise InputError(f"{folder}: has nothing named like {name}")
    return str(min(paths, key=lambda path: (path.suffix != name.suffix, path)))


def _score_file(
    name: str, result: str, truth: str | None, original: str | None
) -> tuple[list[Item], Item]:
    frames: list[Item] = []
    brightness: dict[str, list[float]] = {"result": [], "input": []}

    def measure(role: str, picture: Floats, true: Floats | None) -> Scores:
        luma = measures.grey(picture)
        brightness[role].append(float(luma.mean()))
        scores = {"entropy": measures.entropy(luma), "rms_contrast": measures.rms_contrast(luma)}
        if true is not None:
            scores["psnr"] = measures.psnr(picture, true)
            if (similarity := measures.ssim(picture, true)) is not None:
                scores["ssim"] = similarity
        return scores

    for number, (after, true, before) in enumerate(_together(result, truth, original), 1):
        assert after is not None
        was = None if before is None else measure("input", before, true)
        frames.append(Item(f"frame {number}", measure("result", after, true), was))
    whole = _mean(name, frames)
    for role, scores in ("result", whole.result), ("input", whole.input):
        if scores is not None and (jitter := measures.flicker(brightness[role])) is not None:
            scores["flicker"] = jitter
    return frames if len(frames) > 1 else [whole], whole


def _together(*sources: str | None) -> Iterator[list[Floats | None]]:
    """Yield the sources' frames side by side, with None for a source that is not given."""
    given = [source for source in sources if source]
    for row in itertools.zip_longest(*map(pictures, given)):
        if short := [source for source, pixels in zip(given, row, strict=True) if pixels is None]:
            _log.warning("%s: ends first, so the frames after it are not scored", short[0])
            return
        for source, pixels in zip(given, row, strict=True):
            if pixels.shape != row[0].shape:
                sizes = [f"{p.shape[1]}×{p.shape[0]}" for p in (pixels, row[0])]
                raise InputError(f"{source}: is {sizes[0]}, but {given[0]} is {sizes[1]}")
        remaining = iter(row)
        yield [measures.planar(next(remaining)) if source else None for source in sources]


def _mean(name: str, items: list[Item]) -> Item:
    def mean(rows: list[Scores]) -> Scores:
        columns = {
            measure: [row[measure] for row in rows if measure in row] for measure in MEASURES
        }
        return {measure: float(np.mean(values)) for measure, values in columns.items() if values}

    inputs = [item.input for item in items if item.input is not None]
    return Item(name, mean([item.result for item in items]), mean(inputs) if inputs else None)
