"""Keep the memory of a view in a file: one writer, every few minutes, and whole or not at all."""

import contextlib
import logging
import os
import shutil
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING

from streamdehaze import memory_format
from streamdehaze.errors import InputError, OptionError, OutputError
from streamdehaze.media.failures import writing
from streamdehaze.media.writing.file_lock import LockFile
from streamdehaze.options.spelling import option_name

if TYPE_CHECKING:
    from streamdehaze.haze.memory.view_memory import ViewMemory

SUFFIX = ".memory"  # after a camera's name; no segment's name ends so

_SAVE_SECONDS = 300.0  # of real time or of the frames' time, whichever passes first
_REST_SECONDS = 30.0  # of real time between saves, or a fast file would be saved all the time

_log = logging.getLogger(__name__)


def file_in(folder: str | os.PathLike[str], camera: str) -> str:
    """Return a camera's file in a folder of memories."""
    return str(Path(folder, camera + SUFFIX))


def make_folder(folder: Path) -> None:
    """Make a folder of memories, if it is missing."""
    check_folder(folder)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)


def check_folder(folder: Path) -> None:
    """Raise if a folder of memories could not be made or written to. This changes nothing."""
    with writing(folder):
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        advice = f"here {option_name('memory')} names a folder, with a file for each camera"
        raise OptionError(f"{nearest}: is a file; {advice}")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise OutputError(f"{folder}: cannot write: permission denied")


def try_file(path: Path) -> None:
    """Make a memory's folder, and raise what `MemoryFile` would. The file's writer may go on."""
    make_folder(path.parent)
    with writing(path), contextlib.suppress(BlockingIOError):
        LockFile(_beside(_real_path(path), "lock")).release()


def _real_path(path: str | os.PathLike[str]) -> Path:
    """Follow any links, and raise unless a file may be there."""
    real = Path(os.path.realpath(path))
    if real.is_dir() or os.fspath(path).endswith(("/", os.sep)):
        raise OptionError(f"{path}: is a folder; here {option_name('memory')} names a file")
    if not real.parent.is_dir():
        raise OutputError(f"{path}: the folder does not exist")
    return real


class MemoryFile:
    """Reads a file at once, and is its only writer until `close`. Any thread may save or close.

    A file that cannot be used, or that has a writer already, is named in `warning` and left alone.

    Raises:
        OptionError: the path is a folder's.
        OutputError: no file can be made there.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.warning: str | None = None  # why it will never be written
        self.problem: str | None = None  # why the last save failed
        self._lock: LockFile | None = None
        self._saved: bytes | None = None  # what was last read or written
        self._memory: ViewMemory | None = None
        self._is_unsaved = False
        self._saving = threading.RLock()  # a finalizer may close it in the thread that is saving
        self._timer: threading.Timer | None = None
        self._due_clock = self._rested_at = 0.0
        with writing(path):
            self._shown, self._path = Path(path), _real_path(path)
            self._claim()

    def recall(self) -> "ViewMemory | None":
        """Return a new memory of what was last read or written, if anything was."""
        with self._while_saving():
            self._is_unsaved = False
            return memory_format.from_bytes(self._saved) if self._saved else None

    def note_frame(self, memory: "ViewMemory") -> None:
        """Have a memory that has seen another frame saved in time, by a thread of its own."""
        if not self._is_writer:
            return
        if memory is not self._memory:
            self._memory, self._due_clock = memory, memory.clock + _SAVE_SECONDS
        self._is_unsaved = True
        if memory.clock >= self._due_clock and time.monotonic() >= self._rested_at:
            self._put_off(memory)
            self._save_after(0)
        elif self._timer is None:
            self._save_after(_SAVE_SECONDS)

    def save(self) -> bool:
        """Write what is unsaved, and tell whether the file is ours. It may raise `OutputError`."""
        with self._while_saving():
            if self._is_writer and self._is_unsaved and self._memory:
                self._is_unsaved = False
                self._put_off(self._memory)
                try:
                    self._write(memory_format.to_bytes(self._memory))
                except BaseException:
                    self._is_unsaved = True
                    raise
                if self.problem:
                    _log.warning("%s: the memory is saved again", self._shown)
                self.problem = None
            return self._is_writer

    def close(self) -> None:
        """Save a last time, and let another writer have the file. A failure is only logged."""
        with self._while_saving():
            try:
                self._save_or_warn()
            finally:
                self._let_go()

    @property
    def _is_writer(self) -> bool:
        return self._lock is not None and self._lock.is_held

    def _while_saving(self) -> contextlib.AbstractContextManager[object]:
        """In a forked child, which never writes, the thread that held the lock is gone."""
        return self._saving if self._is_writer else contextlib.nullcontext()

    def _claim(self) -> None:
        try:
            self._saved = memory_format.read(self._shown)  # another's file gets no lock beside it
            self._lock = LockFile(_beside(self._path, "lock"))
            self._saved = memory_format.read(self._shown)  # its last writer may just have saved
        except InputError as error:
            self._give_up(f"{error}; it is kept as it is")
        except BlockingIOError:
            self._give_up(f"{self._shown}: another process or camera writes it; it is only read")

    def _give_up(self, reason: str) -> None:
        self.warning = f"{reason}, and what is learnt of the view now will not be saved"
        _log.warning("%s", self.warning)
        self._let_go()

    def _let_go(self) -> None:
        if timer := self._timer:
            timer.cancel()
        if self._lock:
            self._lock.release()

    def _put_off(self, memory: "ViewMemory") -> None:
        self._due_clock = memory.clock + _SAVE_SECONDS
        self._rested_at = time.monotonic() + _REST_SECONDS

    def _save_after(self, seconds: float) -> None:
        if earlier := self._timer:
            if (
                earlier.interval == 0
            ):  # still at work; threads must not pile up on a disk that hangs
                return
            earlier.cancel()
        self._timer = timer = threading.Timer(seconds, self._save_or_warn)
        timer.name, timer.daemon = "streamdehaze memory", True
        timer.start()

    def _save_or_warn(self) -> None:
        try:
            self.save()
        except OutputError as error:
            if not self.problem:
                _log.warning("the memory is not saved: %s", error)
            self.problem = str(error)
        finally:
            if self._timer is threading.current_thread():
                self._timer = None

    def _write(self, data: bytes) -> None:
        if fault := memory_format.fault_of(data):  # which must not replace a sound file
            raise OutputError(f"{self._shown}: what was learnt {fault}")
        try:
            memory_format.read(self._path)  # something else may have been put there since
        except InputError as error:
            raise OutputError(f"{error}; it is kept as it is") from None
        new = _beside(self._path, "new")
        with writing(self._shown):
            try:
                new.unlink(missing_ok=True)  # which a crash may have left
                with new.open("xb") as file:
                    with contextlib.suppress(
                        OSError
                    ):  # there is none yet, or the disk has no modes
                        shutil.copymode(self._path, new)
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
                new.replace(self._path)
            finally:
                with contextlib.suppress(OSError):
                    new.unlink()
        self._saved = data
        _flush_folder(self._path.parent)


def _beside(path: Path, ending: str) -> Path:
    return path.with_name(f".{path.name}.{ending}")


def _flush_folder(folder: Path) -> None:
    """Make a new name outlast a power cut, where the system lets a folder be opened."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
