"""How the command ends: its exit codes, and the signals that stop it."""

import queue
import signal
from collections.abc import Callable
from enum import IntEnum


class Exit(IntEnum):
    OK = 0
    FAILED = 1  # an input or output could not be used
    USAGE = 2  # a bad option
    DAMAGED = 3  # written, but part of the input could not be decoded
    INTERRUPTED = 130  # 128 + SIGINT, as shells report it


def on_stop_signals(handler: Callable[..., object]) -> None:
    """Handle Ctrl-C, SIGTERM and a closed terminal alike, but leave `nohup` its effect."""
    signal.signal(signal.SIGINT, handler)
    signal.signal(signal.SIGTERM, handler)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, handler)


def collect_hangups() -> "queue.SimpleQueue[bool]":
    """Let SIGHUP stop nothing from now on, but put True in a queue, even under `nohup`."""
    hangups: queue.SimpleQueue[bool] = queue.SimpleQueue()  # the one kind that a handler may fill
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, lambda *_: hangups.put(True))
    return hangups
