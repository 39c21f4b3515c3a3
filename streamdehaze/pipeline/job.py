"""What every way of converting one input shares."""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import av
import numpy as np

from streamdehaze.job_settings import VideoOptions
from streamdehaze.media.address import Address
from streamdehaze.media.geometry import Filters, compared, upright_steps
from streamdehaze.media.info import VideoInfo
from streamdehaze.media.names import is_sequence, is_still
from streamdehaze.media.planes import blank_like, workable
from streamdehaze.media.reader import Reader
from streamdehaze.media.sound import SoundFormat
from streamdehaze.media.staging import Staged
from streamdehaze.media.writer import Destination, Writer
from streamdehaze.options import subset
from streamdehaze.pipeline.report import Progress, Report, Warnings
from streamdehaze.recipes import speed_notice
from streamdehaze.settings import FilterOptions

if TYPE_CHECKING:
    from streamdehaze.dehazer import Dehazer
    from streamdehaze.media.sequence import SequenceReader, SequenceWriter

# Moving the index to the front lets a browser start at once, but means copying the whole file.
_FASTSTART_BYTES = 200_000_000

_log = logging.getLogger(__name__)


def new_dehazer(options: Any, **arguments: Any) -> "Dehazer":
    """Return the dehazer for a job's options. Only now is numba imported."""
    from streamdehaze.dehazer import Dehazer

    return Dehazer(**arguments, **subset(FilterOptions, options))


def dehazed(dehazer: "Dehazer", frame: av.VideoFrame) -> av.VideoFrame:
    """Return the dehazed frame, which is the frame itself if it needs nothing."""
    from streamdehaze.dehazer import dehazed_or_same

    return dehazed_or_same(dehazer, frame)


def open_file(address: Address, options: Any) -> "Reader | SequenceReader":
    """Open a video file, a pipe or numbered pictures."""
    span = {name: options[name] for name in ("start", "duration", "fps") if name in options}
    if address.kind == "file" and is_sequence(Path(address.target)):
        from streamdehaze.media.sequence import SequenceReader

        return SequenceReader(Path(address.target), **span)
    return Reader(address, **span)


class View:
    """Makes the frame that is written: the result, or the original and the result together."""

    def __init__(self, info: VideoInfo, compare: str | None) -> None:
        self._compare = compare
        turn = info.orientation
        # Left and right must be the viewer's, so a comparison is turned upright for good.
        self._upright = [Filters(upright_steps(turn)) for _ in range(2)]
        aspect = info.sample_aspect_ratio
        aspect = 1 / aspect if aspect and turn.transposed else aspect
        self.info = replace(info, matrix=None, sample_aspect_ratio=aspect) if compare else info

    def __call__(self, original: av.VideoFrame, result: av.VideoFrame) -> av.VideoFrame:
        if self._compare is None:
            return result
        before, after = self._upright
        return compared(before(workable(original)), after(result), self._compare)

    def template(self, first: av.VideoFrame) -> av.VideoFrame:
        """Return a frame like those that will be written, without dehazing anything."""
        return self(first, blank_like(workable(first)))


class Job:
    """One input, one output, and the tally so far."""

    def __init__(
        self,
        source: Address,
        output: Address,
        options: VideoOptions,
        progress: Callable[[Progress], None] | None,
    ) -> None:
        self.source, self.output, self.options = source, output, options
        self.warn = Warnings(source.shown)
        self.total: int | None = None
        self.frames = 0
        self._progress = progress
        self._started = time.perf_counter()
        self._haze = self._end = 0.0
        self._staged: Staged | None = None

    def stage(self, stack: ExitStack) -> Staged | None:
        """Claim the output, if it is one file. It is deleted with `stack` unless it is kept."""
        path = Path(self.output.target)
        is_numbered = is_sequence(path) and not is_still(Path(self.source.target))
        if self.output.kind == "file" and not is_numbered:
            source = Path("/dev/stdin" if self.source.kind == "pipe" else self.source.target)
            staged = Staged(path, overwrite=self.options["overwrite"], source=source)
            self._staged = stack.enter_context(staged)
        return self._staged

    def open_writer(
        self,
        view: View,
        first: av.VideoFrame,
        beside: Reader | SoundFormat | None,
        *,
        live: bool = False,
    ) -> "Writer | SequenceWriter":
        """Open the output that `stage` has claimed."""
        if notice := speed_notice(self.options, first.width, first.height):
            self.warn(notice)
        path, options = Path(self.output.target), self.options
        if self.output.kind == "file" and self._staged is None:
            from streamdehaze.media.sequence import SequenceWriter, check_apart

            size, overwrite = options.get("size"), options["overwrite"]
            check_apart(Path(self.source.target), path)
            return SequenceWriter(path, view.info, size, self.warn, overwrite=overwrite)
        if self._staged is not None:
            is_short = (
                isinstance(beside, Reader) and 0 < (beside.container.size or 0) < _FASTSTART_BYTES
            )
            muxing = {"movflags": "faststart"} if is_short else {}
            destination = Destination.file(self._staged.partial, path, muxing, live=live)
        elif self.output.kind == "pipe":
            destination = Destination.pipe(encoded="codec" in options, live=live)
        else:
            destination = Destination.server(self.output, options)
        return Writer(destination, view.template(first), view.info, options, self.warn, beside)

    def count(self, haze: float, end: float) -> None:
        """Add a frame to the tally."""
        self.frames += 1
        self._haze += haze
        self._end = end

    def tick(self) -> None:
        """Tell the caller how far the job is."""
        if self._progress:
            total = None if self.total is None else max(self.total, self.frames)
            self._progress(Progress(done=self.frames, total=total))

    def keep_partial(self) -> None:
        """Keep what a job that stopped early has written."""
        if self._staged and self.frames:
            self._staged.keep()
            _log.warning("stopped early; what was done is in %s", self._staged.partial)

    def finish(self, **facts: Any) -> Report:
        """Give the output its name, and report."""
        if self._staged:
            self._staged.finish()
        self.total = self.frames
        self.tick()
        return Report(
            input=self.source.shown,
            output=self.output.shown,
            frames=self.frames,
            duration=self._end,
            elapsed=time.perf_counter() - self._started,
            haze=self._haze / max(self.frames, 1),
            warnings=self.warn.given,
            **facts,
        )


def end_of(frame: av.VideoFrame) -> float:
    """Return the time at which a frame stops being shown."""
    return float(((frame.pts or 0) + frame.duration) * (frame.time_base or 0))


def warm_up(options: Any) -> None:
    """Load or compile the usual kernels, so that no frame waits for that."""
    frame = av.VideoFrame.from_ndarray(np.full((96, 64), 128, np.uint8), "yuv420p")
    dehazer = new_dehazer({**options, "strength": 1, "ignore": ()})
    for _ in range(2):  # comparing two frames takes a kernel of its own
        dehazer.process(frame)


def shift(frame: av.VideoFrame | av.AudioFrame, origin: float) -> bool:
    """Count a frame's time from `origin`, and tell whether it lies after that."""
    if frame.pts is None or frame.time_base is None:
        return False
    frame.pts -= round(origin / frame.time_base)
    return frame.pts >= 0 or isinstance(frame, av.VideoFrame)
