"""Keep count of the parts of a camera's HLS stream that could not be had."""

import logging
import math
import time

_RECENT = 60.0  # seconds for which a loss is a problem; longer than monitors wait between looks

_log = logging.getLogger(__name__)


class PartLosses:
    """Counts every loss, but logs at most one a minute, since a bad server loses many."""

    def __init__(self, source: str) -> None:
        self.count = 0
        self._source, self._latest = source, ""
        self._lost_at = self._logged_at = -math.inf

    @property
    def recent(self) -> str | None:
        """The latest loss in words, unless it was long ago."""
        return self._latest if time.monotonic() - self._lost_at < _RECENT else None

    def add(self, parts: int, description: str) -> None:
        """Note that some parts are lost."""
        self.count += parts
        self._latest = f"{self._source}: {description} ({self.count} lost so far)"
        self._lost_at = time.monotonic()
        if self._lost_at - self._logged_at >= _RECENT:
            self._logged_at = self._lost_at
            _log.warning("%s", self._latest)
