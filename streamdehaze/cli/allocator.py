"""Tune the C allocator for video. Only a command may: a library does not own its process."""

import ctypes
import platform
import sys

# The parameters of glibc's `mallopt`, and their values in bytes.
_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3
_SETTINGS = {_TRIM_THRESHOLD: 128 << 20, _TOP_PAD: 64 << 20, _MMAP_THRESHOLD: 32 << 20}


def keep_freed_frames() -> None:
    """Stop glibc from giving each frame's memory back, only to fault it in again for the next."""
    if sys.platform == "linux" and platform.libc_ver()[0] == "glibc":
        for parameter, value in _SETTINGS.items():
            ctypes.CDLL(None).mallopt(parameter, value)
