"""What the command says on standard error."""

import contextlib
import logging
import sys
import threading

from tqdm import tqdm

from streamdehaze.cli.debugging import fit_to_share, traceback_lines, versions
from streamdehaze.errors import DehazeError

_library_log = logging.getLogger("streamdehaze")


def printable(text: str) -> str:
    """Spell out control characters, so that a file's name cannot command the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def say(*lines: str) -> None:
    """Write lines above any progress bar."""
    with contextlib.suppress(OSError):  # a site outlasts the terminal in which it was started
        tqdm.write("\n".join(map(printable, lines)), file=sys.stderr)


def count(number: int, noun: str) -> str:
    """Return "1 frame" or "2 frames"."""
    return f"{number} {noun}{'s' * (number != 1)}"


class _Handler(logging.Handler):
    is_quiet = is_debugging = has_named_debug = False

    def emit(self, record: logging.LogRecord) -> None:
        is_warning = record.levelno >= logging.WARNING
        is_notice = record.levelno >= logging.INFO and not self.is_quiet
        if is_warning or is_notice or self.is_debugging:
            is_ours = record.name.startswith(_library_log.name) and (is_warning or is_notice)
            message = record.getMessage() if is_ours else fit_to_share(record.getMessage())
            say(f"{record.levelname.lower()}: " * (record.levelno != logging.INFO) + message)
        if error := record.exc_info and record.exc_info[1]:
            show_traceback(error)
            is_expected = isinstance(error, DehazeError | OSError)
            if not (is_expected or self.is_debugging or self.has_named_debug):
                self.has_named_debug = True  # once, since the error may come with every frame
                say(f"error: {unexpected(error)}")


_handler = _Handler()


def show_log(*, quiet: bool = False) -> None:
    """Show the library's warnings and, unless `quiet`, its notices."""
    _handler.is_quiet = quiet
    _library_log.addHandler(_handler)
    _library_log.setLevel(logging.DEBUG)


def catch_stray_errors() -> None:
    """Show what no caller can catch like any other error. Python's own way repeats passwords."""

    def report(stray: "threading.ExceptHookArgs | sys.UnraisableHookArgs") -> None:
        if stray.exc_value and not isinstance(stray.exc_value, SystemExit | KeyboardInterrupt):
            show_traceback(stray.exc_value)
            say(f"error: {unexpected(stray.exc_value)}")

    threading.excepthook = sys.unraisablehook = report
    logging.lastResort = _Handler(logging.WARNING)  # for other libraries' logs


def start_debugging() -> None:
    """Show the versions now, and every traceback from now on."""
    if not _Handler.is_debugging:
        _Handler.is_debugging = True
        for line in versions():
            say(f"debug: {line}")


def show_traceback(error: BaseException) -> None:
    """Show where an error came from, if that was asked for."""
    if _Handler.is_debugging:
        say(*traceback_lines(error))


def unexpected(error: BaseException) -> str:
    """Return one line for an error that nothing was prepared for."""
    reason = " ".join(fit_to_share(str(error)).split())
    advice = "" if _Handler.is_debugging else "; run with --debug for a bug report"
    return f"unexpected {type(error).__name__}: {reason}{advice}"
