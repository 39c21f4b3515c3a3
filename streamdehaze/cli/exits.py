"""The command's exit codes."""

from enum import IntEnum


class Exit(IntEnum):
    OK = 0
    FAILED = 1  # an input or output could not be used
    USAGE = 2  # a bad option
    DAMAGED = 3  # written, but part of the input could not be decoded
    INTERRUPTED = 130  # 128 + SIGINT, as shells report it
