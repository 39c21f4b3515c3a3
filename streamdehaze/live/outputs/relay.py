"""A site's `publish`: send a camera's feed on to an RTSP or RTMP server."""

import math
from contextlib import ExitStack, closing

from streamdehaze.errors import OutputError
from streamdehaze.live.arrivals import Item
from streamdehaze.live.feed import VIDEO_CLOCK
from streamdehaze.live.outputs.broadcast import Broadcast
from streamdehaze.live.outputs.feed_writer import FeedWriter
from streamdehaze.live.outputs.output import ThreadedOutput
from streamdehaze.live.outputs.server_link import ServerLink
from streamdehaze.live.outputs.viewers import Viewer
from streamdehaze.media.failures import WriteFailure
from streamdehaze.media.reading.connection import Demand
from streamdehaze.media.writing.destination import Destination

_MOST_LATE = 2.0  # seconds of video that may wait for a slow server before some is passed over


class Relay(ThreadedOutput):
    """A viewer of the feed, in a thread of its own. It waits for a server that is down."""

    def __init__(self, feed: Broadcast, destination: Destination) -> None:
        super().__init__(math.inf, Demand())
        self._feed, self._destination = feed, destination
        self._link = ServerLink(destination.shown)
        self._connection = ExitStack()
        self._viewer: Viewer | None = None
        self._writer: FeedWriter | None = None
        self._passed_over = 0

    @property
    def dropped(self) -> int:
        """How many frames the encoder or the server was too slow for."""
        return self._feed.dropped + self._passed_over

    def trouble(self) -> str | None:
        """Say why nothing is being published."""
        return super().trouble() or self._link.problem or self._feed.trouble()

    def wants(self, item: Item) -> bool:
        """It takes nothing from the camera itself. Its queue only wakes it."""
        return False

    def prepare(self) -> None:
        """Join the feed at once, so as not to miss the camera's first frames."""
        self._join_feed()

    def idle(self) -> None:
        """Send what has come, or begin anew if that is due."""
        if self._viewer is None:
            if not (self._link.is_waiting or self._feed.problem) and self._feed.is_available:
                self._join_feed()
            return
        try:
            self._send(self._viewer)
        except WriteFailure as error:
            self._link.note_failure(error)
            self._hang_up()

    def finish(self) -> None:
        """Hang up."""
        self._hang_up()

    def _join_feed(self) -> None:
        self._viewer = self._connection.enter_context(self._feed.subscribe(self.queue.wake))

    def _send(self, viewer: Viewer) -> None:
        packets = viewer.take()
        if self._writer is None and viewer.opening and packets:
            try:
                self._writer = FeedWriter(self._destination, viewer.opening)
            except ValueError as error:
                raise OutputError(f"{self._destination.shown}: {error}") from None
            self._connection.enter_context(closing(self._writer))
        elif keyframes := [at for at, p in enumerate(packets) if p.is_video and p.is_keyframe]:
            late = [packet for packet in packets[: keyframes[-1]] if packet.is_video]
            if late and late[-1].dts - late[0].dts > _MOST_LATE * VIDEO_CLOCK:
                packets, self._passed_over = packets[keyframes[-1] :], self._passed_over + len(late)
        for packet in packets:
            assert self._writer is not None
            self._writer.write(packet)
            if packet.is_video:
                self._link.note_frame()
        if viewer.has_ended:
            self._hang_up()

    def _hang_up(self) -> None:
        self._viewer = self._writer = None
        self._connection.close()
