"""The ups and downs of a server that is published to."""

import logging
import math
import time

from streamdehaze.live.retries import after_failures
from streamdehaze.media.failures import WriteFailure
from streamdehaze.media.writing.destination import PACKETS_IN_FLIGHT

_log = logging.getLogger(__name__)


class ServerLink:
    """Says when to try the server again, and logs each loss and each return once."""

    def __init__(self, server: str) -> None:
        self.has_worked = False
        self.problem: str | None = None
        self._server, self._frames = server, 0
        self._waits, self._retry_at = after_failures(), -math.inf

    @property
    def is_waiting(self) -> bool:
        """Whether the server is down, and its next trial is not yet due."""
        return time.monotonic() < self._retry_at

    def note_failure(self, error: WriteFailure) -> None:
        """Note that the server is down."""
        if self.problem is None:
            _log.warning("%s; %s", error, "reconnecting" if self.has_worked else "retrying")
        self.problem, self._frames = str(error), 0
        self._retry_at = time.monotonic() + next(self._waits)

    def note_frame(self) -> None:
        """Note that a frame was sent. A failure shows late, so only several prove anything."""
        self._frames += 1
        if self._frames == PACKETS_IN_FLIGHT + 1:
            if self.problem:
                _log.warning("%s: %s", self._server, "is back" if self.has_worked else "is up")
            self._waits, self.problem, self.has_worked = after_failures(), None, True
