"""What a job tells its caller."""

import logging
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

Warn = Callable[[str], None]

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Progress:
    """How far a job has come: in frames for a video, and in files for a batch."""

    done: int
    total: int | None  # an estimate; None where it is not known


@dataclass(frozen=True, kw_only=True)
class Report:
    """What became of one input."""

    input: str
    output: str
    frames: int
    duration: float  # seconds of video
    elapsed: float  # seconds of work
    haze: float  # the mean reading, from 0 to 1
    dropped: int = 0  # frames of a live source that could not be kept up with
    damaged: bool = False
    missing: float = 0.0  # seconds of a damaged input that are not in the output
    warnings: tuple[str, ...] = ()

    @property
    def fps(self) -> float:
        """Frames dehazed a second of work."""
        return self.frames / self.elapsed if self.elapsed else 0.0


@dataclass(frozen=True, kw_only=True)
class BatchReport:
    """What became of many files. It lists only those that need attention."""

    done: int
    skipped: int  # their results were already there
    frames: int
    elapsed: float
    damaged: tuple[Report, ...]  # done, but with parts missing
    failed: Mapping[str, str]  # from each input that failed to the reason
    passed_over: tuple[str, ...] = ()  # what lies in the folders, but was not worked on or copied


@dataclass(frozen=True, kw_only=True)
class Recording:
    """What became of one camera."""

    name: str  # as in its files' names
    source: str  # without any password
    segments: int
    frames: int
    duration: float  # seconds from its first frame to its last
    dropped: int
    reconnects: int
    error: Exception | None  # what ended it early, or the first failure of the disk


@dataclass(frozen=True, kw_only=True)
class Statistics:
    """A stream's state at one moment."""

    frames: int  # delivered so far
    dropped: int  # passed over because a newer one had come
    reconnects: int
    connected: bool
    fps: float  # delivered lately
    delay: float  # seconds from the last frame's decoding to its delivery


class Warnings:
    """Logs each warning about an input once, and keeps it for the report."""

    def __init__(self, name: str) -> None:
        self._name = name
        self.given: tuple[str, ...] = ()

    def __call__(self, message: str) -> None:
        if message not in self.given:
            self.given += (message,)
            _log.warning("%s: %s", self._name, message)


def say_nothing(_warning: str) -> None:
    """Stand in for a `Warn` where nobody is listening."""


def name_losses(warn: Warn, things: Iterable[str]) -> None:
    """Warn of what the input has and the output lacks, if there is anything."""
    if listed := ", ".join(dict.fromkeys(things)):
        warn(f"left out of the output: {listed}")


def first_few(names: list[str], most: int) -> str:
    """Return a list for a message, which counts what it has no room for."""
    more = [f"and {len(names) - most} more"] if len(names) > most else []
    return ", ".join(names[:most] + more)
