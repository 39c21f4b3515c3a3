"""Locks that the system lets go of when their process ends, however it ends."""

import contextlib
import os
import sys
import weakref
from pathlib import Path


def try_lock(descriptor: int, path: Path) -> bool:
    """Lock the open file that has this name, and tell whether nobody else had."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:  # a file system without locks
        return True
    # Between opening and locking, its last holder may have renamed or deleted it.
    return path.exists() and os.path.samestat(os.fstat(descriptor), path.stat())


class LockFile:
    """An empty file that stands for the right to write another. A forked child has no share in it.

    Raises:
        BlockingIOError: somebody else holds it.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0)
        descriptor = os.open(path, flags, 0o666)
        self._close = weakref.finalize(self, os.close, descriptor)
        self._close.atexit = False  # its owner may still have to write then
        if not try_lock(descriptor, path):
            self._close()
            raise BlockingIOError
        _held.add(self)

    @property
    def is_held(self) -> bool:
        """Whether this process still has it."""
        return self._close.alive

    def release(self) -> None:
        """Let go, and delete the file."""
        if not self.is_held:
            return
        if sys.platform == "win32":  # where an open file cannot be deleted
            self._close()
        with contextlib.suppress(OSError):
            self._path.unlink()
        self._close()


_held: weakref.WeakSet[LockFile] = weakref.WeakSet()


def _leave_to_the_parent() -> None:
    for lock in _held:
        lock._close()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_leave_to_the_parent)
