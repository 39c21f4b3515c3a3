"""How long to wait before trying a camera or a server again."""

import itertools
from collections.abc import Iterator

_FIRST_WAIT, _LONGEST_WAIT = 0.25, 2.0  # seconds; so the picture is back within 5
# A camera that is booting may refuse the right password, but many refusals lock an account.
_AFTER_REFUSALS = 10.0, 60.0, 600.0


def after_failures() -> Iterator[float]:
    """Yield the seconds to wait before each new attempt."""
    wait = _FIRST_WAIT
    while True:
        yield wait
        wait = min(2 * wait, _LONGEST_WAIT)


def after_refusals() -> Iterator[float]:
    """The same, for a password that used to work."""
    return itertools.chain(_AFTER_REFUSALS, itertools.repeat(_AFTER_REFUSALS[-1]))
