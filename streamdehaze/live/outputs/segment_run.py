"""A run of segments that join without a gap, on a disk that may fail for a while."""

import contextlib
import logging
import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path

from av.stream import Stream

from streamdehaze.errors import OutputError
from streamdehaze.media.failures import WriteFailure
from streamdehaze.media.packets import PacketCopy
from streamdehaze.media.writing.segment import Segment
from streamdehaze.media.writing.segment_file import SegmentFile

_RETRY = 2.0  # seconds between attempts on a disk that failed
_SKEW = 1.0  # seconds by which sound may come before or after its picture and still be waited for

_log = logging.getLogger(__name__)


class SegmentRun:
    """Holds the open segments, shares the sound out between them, and keeps the tally.

    A segment that has been cut stays open until its sound has come. Each packet of sound goes to
    the segment in which it ends, so no file outlasts its picture, and joined files do not drift.
    """

    def __init__(self, name: str, folder: Path, changed: Callable[[], None]) -> None:
        self.kind = Segment  # of the segments that it begins
        self.name, self.folder = name, folder
        self.segments = 0  # that are closed
        self.error: OutputError | None = None  # the first
        self.problem: str | None = None  # why nothing is being written just now
        self.closed_at: dict[Path, float] = {}  # by `time.monotonic`; the keeper thins it out
        self._changed = changed  # told when a segment closes or the disk fails
        self._open: list[Segment] = []
        self._sound: deque[PacketCopy] = deque()
        self._closed_frames = self._closed_bytes = 0
        self._picture_time = self._sound_time = self._retry_at = -math.inf

    @property
    def frames(self) -> int:
        """How many frames are in its files."""
        return self._closed_frames + sum(segment.frames for segment in self._open.copy())

    @property
    def bytes_written(self) -> int:
        """The size of all the files that it has made."""
        return self._closed_bytes + sum(segment.file.size() for segment in self._open.copy())

    @property
    def is_waiting(self) -> bool:
        """Whether the disk has failed, and its next trial is not yet due."""
        return time.monotonic() < self._retry_at

    def busy_paths(self) -> list[Path]:
        """Return the files being written."""
        return [segment.file.path for segment in self._open.copy()]

    def begin(
        self, origin: float, arrived_at: float, sound: Stream | None, ending: str = ".mp4"
    ) -> Segment:
        """Cut the last segment at a moment, and open the next. It still needs its video track."""
        if self._open:
            self._open[-1].end = min(self._open[-1].end, origin)
        file = SegmentFile(self.folder, self.name, ending, time.monotonic() - arrived_at)
        self._open.append(self.kind(file, origin, sound))
        return self._open[-1]

    def add_sound(self, packet: PacketCopy) -> None:
        """Take sound, which waits until it is known where the picture is cut."""
        self._sound.append(packet)
        self.advance(self._picture_time)

    def advance(self, picture_time: float) -> None:
        """Note that no cut will come before a moment, and finish all that lies before it."""
        self._picture_time = picture_time
        while self._sound and self._sound[0].end <= max(picture_time, self._sound[-1].end - _SKEW):
            self._place(self._sound.popleft())
        while self._open and self._is_complete(self._open[0]):
            self._close(self._open[0])
        for segment in self._open:
            segment.file.name_if_playable()
            if segment.file.is_named and self.problem:
                _log.warning("%s: recording again", self.name)
                self.problem = None

    def close(self) -> None:
        """Close every segment."""
        while self._sound:
            self._place(self._sound.popleft())
        while self._open:
            self._close(self._open[0])

    @contextlib.contextmanager
    def guarded(self) -> Iterator[None]:
        """Report a failure of the disk once, close what is open, and try again later."""
        try:
            yield
        except WriteFailure as error:
            self._retry_at = time.monotonic() + _RETRY
            self._sound.clear()
            while self._open:
                with contextlib.suppress(OutputError):
                    self._close(self._open[0], abandon=True)
            if not self.problem:
                _log.error("%s; trying again", error)
            self.error, self.problem = self.error or error, str(error)
            self._changed()

    def _place(self, packet: PacketCopy) -> None:
        self._sound_time = packet.end
        for segment in self._open:
            if segment.origin < packet.end <= segment.end:
                segment.write_sound(packet)

    def _is_complete(self, segment: Segment) -> bool:
        waited = max(
            self._sound_time, self._picture_time - _SKEW if segment.has_sound else math.inf
        )
        return not segment.takes_pictures and waited > segment.end

    def _close(self, segment: Segment, *, abandon: bool = False) -> None:
        try:
            segment.close(abandon=abandon)
        finally:
            if segment.file.is_named:  # before it stops being busy, or it would pass for an old one
                self.closed_at[segment.file.path] = time.monotonic()
            self._open.remove(segment)
            self._closed_frames += segment.frames
            if segment.file.is_named:
                self.segments += 1
                self._closed_bytes += segment.file.size()
                self._changed()
