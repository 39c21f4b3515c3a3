"""Read pictures as a video: numbered ones, such as `frame%04d.png`, or an animation."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

from streamdehaze.errors import InputError
from streamdehaze.media.file_names import is_numbered, numbered_paths
from streamdehaze.media.frames.conversion import frame_of
from streamdehaze.media.frames.video_info import VideoInfo, plausible_rate
from streamdehaze.media.reading.damage import Intact
from streamdehaze.media.stills.animation import animation_frames
from streamdehaze.media.stills.metadata import LATER_FRAMES, Metadata
from streamdehaze.media.stills.reading import read_still
from streamdehaze.media.stills.samples import without_alpha
from streamdehaze.media.stills.still import Still
from streamdehaze.media.stills.writing import in_srgb
from streamdehaze.options.limits import VIDEO_PIXELS, check_pixels
from streamdehaze.reports import Warn

_Item = av.VideoFrame | Metadata

_MILLISECOND = Fraction(1, 1000)
_FRAMES_AHEAD = 6


class _Unreadable(Intact):
    def __init__(self) -> None:
        self.errors: list[InputError] = []
        self.seconds = 0.0  # that are known to be missing
        self.ends_early = False  # so that nobody knows how many frames are

    @property
    def missing_seconds(self) -> float:
        return self.seconds

    def describe(self) -> str | None:
        count = "the last" if self.ends_early else len(self.errors)
        return f"{count} frames are missing; {self.errors[0]}" if self.errors else None


class PicturesReader:
    """Offers what a `Reader` does. Metadata come as an item before the frame that they describe."""

    info: VideoInfo
    total_frames: int | None = None
    _source_bits = 16  # of the latest picture

    def __init__(self, path: Path, start: float, items: Iterator[_Item], warn: Warn) -> None:
        self.name, self._warn, self._rest = str(path), warn, items
        self.damage = _Unreadable()
        self._early: list[_Item] = []
        for item in items:
            self._early.append(item)
            if isinstance(item, av.VideoFrame):
                self.first = item
                return
        if self.damage.errors:
            raise self.damage.errors[0]
        problem = "no picture matches" if is_numbered(path) else "holds no frame"
        raise InputError(f"{path}: {problem}" + (f" from {start:g} s on" if start else ""))

    def items(self) -> Iterator[_Item]:
        """Yield the frames and their metadata. Call once."""
        return itertools.chain(self._early, self._rest)

    def close(self) -> None:
        """A file that is still open closes with its iterator."""

    def _fit_for_video(self, still: Still) -> Still:
        """A frame's tags can say what colour codes can, but not a gamma."""
        space = still.metadata.colour_space
        return in_srgb(still, self._warn) if space.odd_gamma or space.chromaticities else still


class NumberedReader(PicturesReader):
    """Reads numbered pictures, or one picture, at a fixed rate."""

    def __init__(
        self, pattern: Path, start: float, duration: float | None, fps: float | None, warn: Warn
    ) -> None:
        rate = plausible_rate(fps)
        first = round(start * rate)
        last = None if duration is None else first + max(round(duration * rate), 1)
        paths = (numbered_paths(pattern) if is_numbered(pattern) else [pattern])[first:last]
        self.info, self.total_frames = VideoInfo(rate, 1 / rate, Fraction(1)), len(paths)
        super().__init__(pattern, start, self._read(paths), warn)
        self.info = replace(self.info, most_bits=self._source_bits)

    def _read(self, paths: list[Path]) -> Iterator[_Item]:
        for index, path in enumerate(paths):
            try:
                still = self._fit_for_video(read_still(path, self._warn))
            except InputError as error:
                self.damage.errors.append(error)
                self.damage.seconds += float(self.info.time_base)
                continue
            self._source_bits = still.source_bits if still.bits > 8 else 16
            frame = frame_of(still.pixels, still.metadata.colour_space)
            frame.pts, frame.duration, frame.time_base = index, 1, self.info.time_base
            if still.metadata.no_data_level is not None:
                self._warn("pixels marked as no data are dehazed like any others in a video")
            yield still.metadata
            yield frame


class AnimationReader(PicturesReader):
    """Reads an animated GIF, PNG, WebP or AVIF, with each frame's own time."""

    def __init__(
        self, path: Path, start: float, duration: float | None, fps: float | None, warn: Warn
    ) -> None:
        if fps:
            warn("it has its own timestamps, so fps is not used")
        end = math.inf if duration is None else start + duration
        super().__init__(path, start, self._read(path, round(1000 * start), 1000 * end), warn)
        # The rate is that of the quickest frames, which an output of fixed rate must have room for.
        later = list(itertools.islice(self._rest, _FRAMES_AHEAD))
        self._early += later
        delays = [item.duration for item in later if isinstance(item, av.VideoFrame)]
        rate = plausible_rate(1 / (min(delays, default=self.first.duration) * _MILLISECOND))
        self.info = VideoInfo(rate, _MILLISECOND, Fraction(1), most_bits=self._source_bits)

    def _read(self, path: Path, start: int, end: float) -> Iterator[_Item]:
        """The times are in milliseconds."""
        poster = read_still(path, self._warn)
        check_pixels(str(path), *poster.size, VIDEO_PIXELS)
        extras = [extra for extra in poster.metadata.extras if extra.name != LATER_FRAMES]
        metadata, time = replace(poster.metadata, extras=extras), 0
        is_grey, self._source_bits = poster.channels < 3, poster.source_bits
        yield self._fit_for_video(replace(poster, metadata=metadata)).metadata
        try:
            for pixels, delay in animation_frames(path):
                if time >= end:
                    return
                if time + delay > start:  # it may already be showing at the start
                    still = self._fit_for_video(Still(poster.arranged(pixels), metadata))
                    pixels = still.pixels
                    if not still.is_transparent:
                        pixels = np.atleast_3d(pixels)[..., 0] if is_grey else without_alpha(pixels)
                    frame = frame_of(pixels, still.metadata.colour_space)
                    frame.pts, frame.time_base = max(time - start, 0), _MILLISECOND
                    frame.duration = time + delay - max(time, start)
                    yield frame
                time += delay
        except InputError as error:
            self.damage.ends_early = True
            self.damage.errors.append(error)
