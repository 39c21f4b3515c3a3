"""Encode a camera into one file, or to a server."""

import logging
import math
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

import av

from streamdehaze.errors import OutputError
from streamdehaze.live.arrivals import Item, PictureArrival
from streamdehaze.live.outputs.output import ThreadedOutput
from streamdehaze.live.retries import after_failures
from streamdehaze.media.failures import WriteFailure
from streamdehaze.media.frames.comparison import Comparison
from streamdehaze.media.frames.retiming import Retimer
from streamdehaze.media.reading.connection import Demand
from streamdehaze.media.writing.destination import PACKETS_IN_FLIGHT
from streamdehaze.media.writing.writer import Writer

if TYPE_CHECKING:
    from streamdehaze.media.writing.pictures import PicturesWriter

OpenWriter = Callable[[Comparison, PictureArrival], "Writer | PicturesWriter"]

_FILE_PATIENCE, _SERVER_PATIENCE = 2.0, 0.3  # seconds that a frame may wait for the encoder

_log = logging.getLogger(__name__)


class Encoding(ThreadedOutput):
    """Writes every frame to one writer, which it opens at the first."""

    def __init__(
        self, open_writer: OpenWriter, compare: str | None = None, patience: float = _FILE_PATIENCE
    ) -> None:
        super().__init__(patience, Demand(every_frame=True, sound=True))
        self.frames, self.seconds, self.total_haze = 0, 0.0, 0.0
        self._open_writer, self._compare = open_writer, compare
        self._comparison: Comparison | None = None
        self._writer: Writer | PicturesWriter | None = None
        self._retimer = Retimer()
        self._origin = 0.0  # of the output, on the camera's clock

    def take(self, item: Item) -> None:
        """Encode a frame or some sound."""
        if isinstance(item, PictureArrival):
            self._comparison = self._comparison or Comparison(item.info, self._compare)
            if self._writer is None:
                self._writer, self._origin = self._open_writer(self._comparison, item), item.time
            result = item.dehazed()
            self.frames, self.total_haze = self.frames + 1, self.total_haze + result.haze
            self.seconds = item.end - (self.camera.first_time or 0)
            frame = self._comparison(item.frame, result.frame)
            self._writer.write(self._retimer.picture(frame, self._origin))
        elif isinstance(item, av.AudioFrame) and self._writer and (item.time or 0) >= self._origin:
            self._writer.write(self._retimer.sound(item, self._origin))

    def finish(self) -> None:
        """Close the writer. What a camera has shown cannot be had again, even after an error."""
        writer, self._writer = self._writer, None
        if writer:
            writer.close()


class Publishing(Encoding):
    """Sends to an RTSP or RTMP server, and reconnects to one that is lost.

    Args:
        patient: whether to wait for a server that has never answered, too.
    """

    def __init__(
        self,
        server: str,
        open_writer: OpenWriter,
        compare: str | None = None,
        *,
        patient: bool = False,
    ) -> None:
        super().__init__(open_writer, compare, _SERVER_PATIENCE)
        self._server, self._patient = server, patient
        self._has_worked, self._frames_at_loss = False, 0
        self._waits, self._retry_at = after_failures(), -math.inf

    def take(self, item: Item) -> None:
        """Send an item, unless the server is down and its next trial is not yet due."""
        if time.monotonic() < self._retry_at:
            return
        try:
            super().take(item)
        except WriteFailure as error:
            if not (self._has_worked or self._patient):
                raise
            if self.problem is None:
                _log.warning("%s; %s", error, "reconnecting" if self._has_worked else "retrying")
            if self._writer:
                self._writer.abandon()
            self._writer, self.problem = None, str(error)
            self._retry_at = time.monotonic() + next(self._waits)
            self._frames_at_loss = self.frames
        if self.frames - self._frames_at_loss > PACKETS_IN_FLIGHT:
            if self.problem:
                _log.warning("%s: %s", self._server, "is back" if self._has_worked else "is up")
            self._waits, self.problem, self._has_worked = after_failures(), None, True

    def finish(self) -> None:
        """Hang up. Nothing is lost if the server has left first."""
        try:
            super().finish()
        except OutputError:
            if not (self._has_worked or self._patient):
                raise
