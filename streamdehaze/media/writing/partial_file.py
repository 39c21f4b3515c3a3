"""An output gets its final name only when it is whole."""

import contextlib
import os
import sys
import zlib
from pathlib import Path
from types import TracebackType
from typing import Self

from streamdehaze.errors import OutputError
from streamdehaze.media.failures import writing
from streamdehaze.media.writing.file_lock import try_lock
from streamdehaze.options.spelling import setting

_LONGEST_STEM = 230  # bytes; file systems allow 255 in a name


class AlreadyThere(OutputError):
    """The output exists, and may not be replaced."""


def partial_path(path: Path) -> Path:
    """Return `NAME.partial.EXT`."""
    stem = os.fsencode(path.stem)
    if len(stem) > _LONGEST_STEM:
        stem = path.stem[:50].encode(errors="replace") + b"-%08x" % zlib.crc32(stem)
    return path.with_name(f"{os.fsdecode(stem)}.partial{path.suffix}")


def claim_name(temporary: Path, final: Path) -> None:
    """Rename a file, or raise `FileExistsError`: never replace another."""
    try:
        os.link(temporary, final)
    except FileExistsError:
        raise
    except OSError:  # a file system without hard links
        if os.path.lexists(final):
            raise FileExistsError(17, "File exists") from None
        temporary.rename(final)
    else:
        temporary.unlink()


class PartialFile:
    """Write to `partial` inside a `with`, and call `finish` or `keep`; otherwise it is deleted.

    The partial file is locked, so two jobs, even on two machines, never write one output. One left
    by a job that died is simply reused.
    """

    def __init__(self, path: Path, *, overwrite: bool, source: Path | None = None) -> None:
        self._shown = path
        self._path = Path(os.path.realpath(path))
        self._overwrite = overwrite
        self._source = source
        self._settled = False
        self.partial = partial_path(self._path)

    def __enter__(self) -> Self:
        with writing(self._shown):
            self._check()
            flags = os.O_WRONLY | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0)
            self._lock = os.open(self.partial, flags, 0o666)
            # A lock on Windows would keep out this job's own muxer too.
            if sys.platform != "win32" and not try_lock(self._lock, self.partial):
                os.close(self._lock)
                raise OutputError(f"{self._shown}: another job is writing it")
            try:
                self._check()  # that job may just have finished
            except BaseException:
                self._release()
                raise
        return self

    def finish(self) -> None:
        """Give the file its final name."""
        with writing(self._shown):
            os.fsync(self._lock)  # a full disk may show only now
            if sys.platform == "win32":  # where an open file cannot be renamed
                os.close(self._lock)
                self._lock = os.open(os.devnull, os.O_WRONLY)
            if self._overwrite:
                self.partial.replace(self._path)
            else:
                claim_name(self.partial, self._path)
        self._settled = True

    def keep(self) -> None:
        """Leave the file under its partial name."""
        self._settled = True

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self._release()

    def _release(self) -> None:
        if sys.platform == "win32":
            os.close(self._lock)
        if not self._settled:
            with contextlib.suppress(OSError):
                self.partial.unlink()
        if sys.platform != "win32":
            os.close(self._lock)

    def _check(self) -> None:
        for path in self._path, self.partial:
            if self._source and _is_same(path, self._source):
                raise OutputError(f"{self._shown}: writing it would replace the input")
        if self._path.exists() and not self._path.is_file():
            raise OutputError(f"{self._shown}: is not a regular file")
        if self._path.exists() and not self._overwrite:
            raise AlreadyThere(f"{self._shown}: already exists; {setting('overwrite')} replaces it")
        if not self._path.parent.is_dir():
            raise OutputError(f"{self._shown}: the folder does not exist")


def _is_same(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except OSError:
        return False
