"""Numbered pictures, such as `frame%04d.png`, as a video."""

import itertools
import re
from collections.abc import Callable, Iterator
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

from streamdehaze.errors import InputError, OutputError
from streamdehaze.job_settings import Size, resized
from streamdehaze.media.conversion import ArrayMaker, frame_of
from streamdehaze.media.damage import Intact
from streamdehaze.media.faults import writing
from streamdehaze.media.info import VideoInfo, plausible_rate
from streamdehaze.media.names import NUMBERING, is_sequence
from streamdehaze.media.staging import AlreadyThere, Staged
from streamdehaze.media.stills import Still, encode_still, read_still


def numbered(pattern: Path, number: int) -> Path:
    """Return one picture's path. Any other `%` in the name stays as it is."""
    return pattern.with_name(NUMBERING.sub(lambda match: match[0] % number, pattern.name))


def existing(pattern: Path) -> list[Path]:
    """Return the pictures that match, in the order of their numbers. Gaps do not matter."""
    before, *_, after = NUMBERING.split(pattern.name)
    matcher = re.compile(rf"{re.escape(before)}([0-9]+){re.escape(after)}")
    names = [path.name for path in pattern.parent.iterdir()] if pattern.parent.is_dir() else []
    found = sorted((int(match[1]), name) for name in names if (match := matcher.fullmatch(name)))
    return [
        pattern.with_name(name) for number, name in found if numbered(pattern, number).name == name
    ]


def check_apart(source: Path, output: Path) -> None:
    """Refuse an output pattern that names any picture of the input."""
    inputs = {path.resolve() for path in existing(source)} if is_sequence(source) else set()
    if inputs & {path.resolve() for path in existing(output)}:
        raise OutputError(f"{output}: writing it would replace the input")


class _Unreadable(Intact):
    def __init__(self, rate: Fraction) -> None:
        self.errors: list[InputError] = []
        self._rate = rate

    @property
    def missing_seconds(self) -> float:
        return float(len(self.errors) / self._rate)

    def describe(self) -> str | None:
        return f"{len(self.errors)} frames are missing; {self.errors[0]}" if self.errors else None


class SequenceReader:
    """Offers what a `Reader` does."""

    def __init__(
        self,
        pattern: Path,
        *,
        start: float = 0,
        duration: float | None = None,
        fps: float | None = None,
    ) -> None:
        rate = plausible_rate(fps)
        first = round(start * rate)
        last = None if duration is None else first + max(round(duration * rate), 1)
        self.name = str(pattern)
        self._paths = existing(pattern)[first:last]
        if not self._paths:
            raise InputError(
                f"{pattern}: no picture matches" + (f" from {start:g} s on" if start else "")
            )
        self.info = VideoInfo(rate, 1 / rate, Fraction(1))
        self.total_frames: int | None = len(self._paths)
        self.warnings: list[str] = []
        self.damage = _Unreadable(rate)
        self._rest = self._frames()
        try:
            self.first = next(self._rest)
        except StopIteration:
            raise self.damage.errors[0] from None

    def items(self) -> Iterator[av.VideoFrame]:
        """Yield the frames."""
        return itertools.chain([self.first], self._rest)

    def close(self) -> None:
        """Nothing stays open."""

    def _frames(self) -> Iterator[av.VideoFrame]:
        for index, path in enumerate(self._paths):
            try:
                frame = frame_of(read_still(path).pixels)
            except InputError as error:
                self.damage.errors.append(error)
                continue
            frame.pts, frame.duration, frame.time_base = index, 1, self.info.time_base
            yield frame


class SequenceWriter:
    """Offers what a `Writer` does. Pictures are numbered from 1, and each is whole or absent."""

    def __init__(
        self,
        pattern: Path,
        info: VideoInfo,
        size: Size | None,
        warn: Callable[[str], None],
        *,
        overwrite: bool,
    ) -> None:
        if not pattern.parent.is_dir():
            raise OutputError(f"{pattern}: the folder does not exist")
        if not overwrite and (taken := existing(pattern)):
            raise AlreadyThere(f"{taken[0]}: already exists; --overwrite replaces it")
        self._pattern, self._size, self._warn = pattern, size, warn
        self._arrays = ArrayMaker(info.orientation)
        self._holds_depth = pattern.suffix.lower() in (".png", ".tif", ".tiff")
        self._count = 0

    def write(self, item: av.VideoFrame | av.AudioFrame | av.Packet) -> None:
        """Write a frame as the next picture."""
        if not isinstance(item, av.VideoFrame):
            return self._warn("pictures cannot hold sound or other tracks, so they are left out")
        pixels = (
            self._arrays.faithful(item) if self._holds_depth else self._arrays.array(item, "rgb24")
        )
        still = Still(np.ascontiguousarray(pixels)).resized(
            *resized(self._size, *pixels.shape[1::-1])
        )
        self._count += 1
        path = numbered(self._pattern, self._count)
        with Staged(path, overwrite=True) as staged, writing(path):
            staged.partial.write_bytes(encode_still(still, path, self._warn))
            staged.finish()

    def close(self, *, hurry: bool = False) -> None:
        """Warn of an earlier run's pictures, which would pass for part of this one."""
        if (left := len(existing(self._pattern)) - self._count) > 0:
            self._warn(f"{left} older pictures named like {self._pattern} are still there")

    def abandon(self) -> None:
        """Nothing stays open."""
