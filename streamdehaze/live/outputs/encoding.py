"""Encode a camera into one file, or to a server."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import av

from streamdehaze.errors import OutputError
from streamdehaze.live.arrivals import Item, PictureArrival
from streamdehaze.live.outputs.output import ThreadedOutput
from streamdehaze.live.outputs.server_link import ServerLink
from streamdehaze.media.failures import WriteFailure
from streamdehaze.media.frames.comparison import Comparison
from streamdehaze.media.frames.retiming import Retimer
from streamdehaze.media.reading.connection import Demand
from streamdehaze.media.writing.writer import Writer

if TYPE_CHECKING:
    from streamdehaze.media.writing.pictures import PicturesWriter

OpenWriter = Callable[[Comparison, PictureArrival], "Writer | PicturesWriter"]

_FILE_PATIENCE, _SERVER_PATIENCE = 2.0, 0.3  # seconds that a frame may wait for the encoder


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
    """Sends to an RTSP or RTMP server, and reconnects to one that has worked and is lost."""

    def __init__(self, server: str, open_writer: OpenWriter, compare: str | None = None) -> None:
        super().__init__(open_writer, compare, _SERVER_PATIENCE)
        self._link = ServerLink(server)

    def take(self, item: Item) -> None:
        """Send an item, unless the server is down and its next trial is not yet due."""
        if self._link.is_waiting:
            return
        try:
            super().take(item)
        except WriteFailure as error:
            if not self._link.has_worked:
                raise
            self._link.note_failure(error)
            if self._writer:
                self._writer.abandon()
            self._writer = None
        else:
            if isinstance(item, PictureArrival):
                self._link.note_frame()

    def finish(self) -> None:
        """Hang up. Nothing is lost if the server has left first."""
        try:
            super().finish()
        except OutputError:
            if not self._link.has_worked:
                raise
