"""Turn the errors of FFmpeg and of the system into ours."""

import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from streamdehaze.errors import InputError, OutputError
from streamdehaze.media.stills.raw_photos import refuse_raw
from streamdehaze.media.typed_names import hint_for_missing


class WriteFailure(OutputError):
    """A disk or a server failed, and may work again later."""


class ClosedPipe(WriteFailure):
    """Whatever was reading the output has stopped."""


def cause(error: BaseException) -> str:
    """Return why something failed. The error's own text may hold a URL with its password."""
    reason = str(getattr(error, "strerror", None) or type(error).__name__)
    return reason if reason[1:2].isupper() else reason[0].lower() + reason[1:]


@contextmanager
def writing(name: object) -> Iterator[None]:
    """Report a failure to write as an `OutputError` that names the output."""
    try:
        yield
    except Exception as error:
        if not hasattr(error, "strerror"):
            raise
        kind = ClosedPipe if isinstance(error, BrokenPipeError) else WriteFailure
        failure: OutputError = kind(f"{name}: cannot write: {cause(error)}")
        if type(error).__name__ in ("HTTPUnauthorizedError", "HTTPForbiddenError"):
            failure = OutputError(f"{name}: wrong user name or password")
    else:
        return
    try:
        raise failure
    finally:
        failure.__context__ = None  # the original names the URL, password and all


def check_readable(path: Path, shown: str) -> None:
    """Say plainly what is wrong with a file, before a decoder says it obscurely."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{shown}: is a folder, not a file")
        if stat.S_ISREG(status.st_mode):
            path.open("rb").close()
            if status.st_size == 0:
                raise InputError(f"{shown}: the file is empty")
            refuse_raw(path, shown)
    except FileNotFoundError as error:
        raise InputError(f"{shown}: {cause(error)}{hint_for_missing(path)}") from None
    except OSError as error:
        raise InputError(f"{shown}: {cause(error)}") from None
