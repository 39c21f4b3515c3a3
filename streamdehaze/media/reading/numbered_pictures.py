"""Read numbered pictures, such as `frame%04d.png`, as a video."""

import itertools
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import av

from streamdehaze.errors import InputError
from streamdehaze.media.file_names import numbered_paths
from streamdehaze.media.frames.conversion import frame_of
from streamdehaze.media.frames.video_info import VideoInfo, plausible_rate
from streamdehaze.media.reading.damage import Intact
from streamdehaze.media.stills.still import read_still


class _Unreadable(Intact):
    def __init__(self, rate: Fraction) -> None:
        self.errors: list[InputError] = []
        self._rate = rate

    @property
    def missing_seconds(self) -> float:
        return float(len(self.errors) / self._rate)

    def describe(self) -> str | None:
        return f"{len(self.errors)} frames are missing; {self.errors[0]}" if self.errors else None


class NumberedPicturesReader:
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
        self._paths = numbered_paths(pattern)[first:last]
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
