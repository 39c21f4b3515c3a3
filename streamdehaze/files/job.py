"""What every way of converting one input shares."""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack
from os.path import realpath
from pathlib import Path
from typing import TYPE_CHECKING, Any

import av

from streamdehaze.media.addresses import Address
from streamdehaze.media.file_names import STILL_SUFFIXES, container_for
from streamdehaze.media.frames.comparison import Comparison
from streamdehaze.media.frames.video_info import VideoInfo
from streamdehaze.media.reading.video_file import Reader
from streamdehaze.media.writing.destination import Destination
from streamdehaze.media.writing.partial_file import PartialFile
from streamdehaze.media.writing.sound_track import SoundFormat
from streamdehaze.media.writing.writer import Writer
from streamdehaze.memory_file import MemoryFile
from streamdehaze.options.jobs import VideoOptions
from streamdehaze.options.methods import speed_notice
from streamdehaze.options.spelling import option_name
from streamdehaze.reports import Progress, Report, Warnings

if TYPE_CHECKING:
    from streamdehaze.media.writing.pictures import PicturesWriter

# Moving the index to the front lets a browser start at once, but means copying the whole file.
_FASTSTART_BYTES = 200_000_000

_log = logging.getLogger(__name__)


class Job:
    """One input, one output, and the tally so far."""

    def __init__(
        self,
        source: Address,
        output: Address,
        options: VideoOptions,
        progress: Callable[[Progress], None] | None,
        *,
        is_series: bool,
    ) -> None:
        self._is_series = is_series  # whether the output is numbered pictures
        self.source, self.output, self.options = source, output, options
        self.warn = Warnings(source.shown)
        self.total: int | None = None
        self.frames = 0
        self._progress = progress
        self._started = time.perf_counter()
        self.total_haze = self.seconds = 0.0
        self._file: PartialFile | None = None
        self._memory_warnings: tuple[str, ...] = ()
        if "memory" in options and realpath(options["memory"]) == realpath(output.target):
            self.warn(f"{option_name('memory')} names the output, {output}, so it is not used")
            del options["memory"]

    def claim_output(self, stack: ExitStack) -> PartialFile | None:
        """Claim the output, if it is one file. It is deleted with `stack` unless it is kept."""
        path = Path(self.output.target)
        if self.output.kind == "file" and not self._is_series:
            source = Path("/dev/stdin" if self.source.kind == "pipe" else self.source.target)
            file = PartialFile(path, overwrite=self.options["overwrite"], source=source)
            self._file = stack.enter_context(file)
        return self._file

    def open_writer(
        self,
        comparison: Comparison,
        first: av.VideoFrame,
        beside: Reader | SoundFormat | None,
        *,
        live: bool = False,
    ) -> "Writer | PicturesWriter":
        """Open the output that `claim_output` has claimed."""
        if notice := speed_notice(self.options, first.width, first.height):
            self.warn(notice)
        path, options = Path(self.output.target), self.options
        reader = beside if isinstance(beside, Reader) else None
        if reader and options.get("compare"):
            reader.boxes.give_up_projection()
        if self.output.kind == "file" and path.suffix.lower() in STILL_SUFFIXES:
            return self._open_pictures(comparison.info, reader)
        if self._file is not None:
            is_short = reader is not None and 0 < (reader.container.size or 0) < _FASTSTART_BYTES
            # Boxes can be added afterwards only to an index that nothing follows.
            is_indexed_first = is_short and reader and not reader.boxes.change_the_index
            is_quicktime = container_for(path).is_quicktime
            muxing = {"movflags": "faststart"} if is_indexed_first and is_quicktime else {}
            destination = Destination.file(self._file.partial, path, muxing, live=live)
        elif self.output.kind == "pipe":
            destination = Destination.pipe(encoded="codec" in options, live=live)
        else:
            destination = Destination.server(self.output, options)
        return Writer(
            destination, comparison.template(first), comparison.info, options, self.warn, beside
        )

    def _open_pictures(self, info: VideoInfo, reader: Reader | None) -> "PicturesWriter":
        from streamdehaze.media.writing import pictures

        path, size = Path(self.output.target), self.options.get("size")
        writer: PicturesWriter
        if self._file is None:
            pictures.check_apart(Path(self.source.target), path)
            overwrite = self.options["overwrite"]
            writer = pictures.NumberedWriter(path, info, size, self.warn, overwrite=overwrite)
        else:
            writer = pictures.AnimationWriter(path, self._file.partial, info, size, self.warn)
        if reader:
            writer.name_losses_of(reader)
        return writer

    def count(self, haze: float, end: float) -> None:
        """Add a frame to the tally."""
        self.frames += 1
        self.total_haze += haze
        self.seconds = end

    def tick(self) -> None:
        """Tell the caller how far the job is."""
        if self._progress:
            total = None if self.total is None else max(self.total, self.frames)
            self._progress(Progress(done=self.frames, total=total))

    def close_memory(self, memory: MemoryFile | None) -> None:
        """Save a memory, and put in the report what it has logged if that could not be done."""
        if memory:
            memory.close()
            self._memory_warnings = tuple(filter(None, [memory.warning, memory.problem]))

    def keep_partial(self) -> None:
        """Keep what a job that stopped early has written."""
        if self._file and self.frames:
            self._file.keep()
            _log.warning("stopped early; what was done is in %s", self._file.partial)

    def finish(self, **facts: Any) -> Report:
        """Give the output its name, and report."""
        if self._file:
            self._file.finish()
        self.total = self.frames
        self.tick()
        return Report(
            input=self.source.shown,
            output=self.output.shown,
            frames=self.frames,
            duration=self.seconds,
            elapsed=time.perf_counter() - self._started,
            haze=self.total_haze / max(self.frames, 1),
            warnings=(*self.warn.given, *self._memory_warnings),
            **facts,
        )
