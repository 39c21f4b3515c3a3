"""What the command says on standard error."""

import logging
import sys

from tqdm import tqdm

_library_log = logging.getLogger("streamdehaze")


def printable(text: str) -> str:
    """Spell out control characters, so that a file's name cannot command the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def say(message: str) -> None:
    """Write one line above any progress bar."""
    tqdm.write(printable(message), file=sys.stderr)


def count(number: int, noun: str) -> str:
    """Return "1 frame" or "2 frames"."""
    return f"{number} {noun}{'s' * (number != 1)}"


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        label = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        say(label + record.getMessage())


_handler = _Handler()


def show_log(*, quiet: bool = False) -> None:
    """Show the library's warnings and, unless `quiet`, its notices."""
    _library_log.addHandler(_handler)
    _library_log.setLevel(logging.WARNING if quiet else logging.INFO)
