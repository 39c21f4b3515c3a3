"""Tune the use of memory for video. Only a command may: a library does not own its process."""

import contextlib
import ctypes
import gc
import platform
import sys
import threading
from collections.abc import Iterator

# The parameters of glibc's `mallopt`, and their values in bytes.
_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD, _MOST_ARENAS = -1, -2, -3, -8
_SETTINGS = {_TRIM_THRESHOLD: 128 << 20, _TOP_PAD: 64 << 20, _MMAP_THRESHOLD: 32 << 20}

_START_UP = 1.5  # seconds within which the libraries are loaded on most machines
_TIDY_PERIOD = 20.0  # seconds; long enough that faulting the pages in again costs nothing


def keep_freed_frames() -> None:
    """Stop glibc from giving each frame's memory back, only to fault it in again for the next."""
    if glibc := _glibc():
        for parameter, value in _SETTINGS.items():
            glibc.mallopt(parameter, value)


@contextlib.contextmanager
def quick_start() -> Iterator[None]:
    """Look for no garbage at the start of a block, while the libraries load.

    They make very many objects and no garbage, and Python would look through them again and again.
    """
    timer = threading.Timer(_START_UP, gc.enable)
    timer.name, timer.daemon = "streamdehaze start-up", True
    gc.disable()
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
        gc.enable()


@contextlib.contextmanager
def level_memory() -> Iterator[None]:
    """Keep a command that runs for months from growing. Enter it before any thread starts.

    Left alone, it grows for two reasons, neither of which is a leak. glibc gives threads pools of
    their own, and each pool stays as large as the most encoders that it has ever held. And PyAV's
    closed containers and encoders lie in reference cycles, which Python looks for by the number
    of objects, not their size, and so hardly ever.
    """
    glibc, has_ended = _glibc(), threading.Event()
    if glibc:
        glibc.mallopt(_MOST_ARENAS, 1)

    def tidy() -> None:
        is_first = True
        while not has_ended.wait(_TIDY_PERIOD):
            gc.collect()
            if is_first:
                is_first = False
                gc.freeze()  # or every round would hold up all threads to look through numba
            if glibc:
                glibc.malloc_trim(0)

    thread = threading.Thread(target=tidy, name="streamdehaze memory", daemon=True)
    thread.start()
    try:
        yield
    finally:
        has_ended.set()
        thread.join()


def _glibc() -> ctypes.CDLL | None:
    has_glibc = sys.platform == "linux" and platform.libc_ver()[0] == "glibc"
    return ctypes.CDLL(None) if has_glibc else None
