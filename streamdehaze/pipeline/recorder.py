"""One camera's recording: the dehazed segments, and the originals beside them."""

import logging
import math
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import av

from streamdehaze.errors import DehazeError, InputError
from streamdehaze.media.address import Address
from streamdehaze.pipeline.feed import Feed
from streamdehaze.pipeline.job import dehazed, end_of, new_dehazer, warm_up
from streamdehaze.pipeline.reels import DehazedReel, OriginalReel
from streamdehaze.pipeline.report import Recording
from streamdehaze.recipes import speed_notice

_BACKLOG = 1.0  # seconds that a frame may wait; a crash loses these and one fragment
_CATCHING_UP = 0.1  # seconds a second, at least, of the frames that waited for the kernels
_NAG = 60.0  # seconds between warnings of dropped frames

_log = logging.getLogger(__name__)


class Recorder:
    """Records one camera in a thread of its own, from the moment it is made."""

    def __init__(
        self, name: str, address: Address, folder: Path, options: Any, closed: Callable[[], None]
    ) -> None:
        self.name, self._address, self._options = name, address, options
        self._dehazed = DehazedReel(name, folder, options, closed)
        self._originals = OriginalReel(name, folder, options, closed)
        tap = self._originals if options["keep_original"] else None
        self._feed = Feed(address, options, backlog=math.inf, sound=True, patient=True, tap=tap)
        self._duration: float = options.get("duration", math.inf)
        self._deadline = time.monotonic() + self._duration
        self._frames, self._seconds = 0, 0.0
        self._reported_drops, self._nag_at = 0, 0.0
        self._failure: Exception | None = None
        self.thread = threading.Thread(
            target=self._run, name=f"streamdehaze record {name}", daemon=True
        )
        self.thread.start()

    def busy_paths(self) -> list[Path]:
        """Return the files being written."""
        return [
            segment.path for reel in (self._dehazed, self._originals) if (segment := reel.segment)
        ]

    def tick(self) -> None:
        """Watch the time, which a lost camera cannot tell, and warn of drops."""
        now = time.monotonic()
        if self._feed.is_live and now > self._deadline and not self._feed.connected:
            self.stop()
        if now >= self._nag_at:
            self._report_drops()

    def stop(self) -> None:
        """Write what has arrived, and close."""
        self._feed.stop(drain=True)

    def result(self) -> Recording:
        """Sum up, once the thread has ended."""
        return Recording(
            name=self.name,
            source=self._address.shown,
            segments=self._dehazed.count,
            frames=self._frames,
            duration=self._seconds,
            dropped=self._feed.dropped,
            reconnects=self._feed.reconnects,
            error=self._failure or self._dehazed.error or self._originals.error,
        )

    def _report_drops(self) -> None:
        if dropped := self._feed.dropped - self._reported_drops:
            _log.warning("%s: the encoder is falling behind; %d frames dropped", self.name, dropped)
            self._reported_drops += dropped
            self._nag_at = time.monotonic() + _NAG

    def _run(self) -> None:
        try:
            self._record()
        except Exception as error:  # one camera's failure must leave the others alone
            self._failure = error
            if not isinstance(error, DehazeError):
                _log.exception("%s: recording failed", self.name)
        finally:
            self._feed.stop()
            self._dehazed.close()
            self._feed.close()
            self._report_drops()

    def _record(self) -> None:
        # The camera is connected meanwhile, so its originals are stored and its frames wait.
        began = time.monotonic()
        warm_up(self._options)
        dehazer, first, ready = new_dehazer(self._options), None, time.monotonic()
        for arrival in self._feed:
            owed = ready - began - _CATCHING_UP * (time.monotonic() - ready)
            self._feed.backlog = _BACKLOG + max(owed, 0)
            if arrival is None:
                self._dehazed.close()
                continue
            if isinstance(frame := arrival.frame, av.VideoFrame):
                if first is None:
                    first, self._deadline = frame.time, time.monotonic() + self._duration
                    if notice := speed_notice(self._options, frame.width, frame.height):
                        self._dehazed.warn(notice)
                if frame.time - first >= self._duration - 1e-3:
                    return
                self._frames, self._seconds = self._frames + 1, end_of(frame) - first
                arrival = arrival._replace(frame=dehazed(dehazer, frame))
            self._dehazed.write(arrival)
        if first is None:
            raise InputError(f"{self._address}: no picture arrived")
