"""The RTSP server: it accepts connections, bounds their number, and ends them."""

import asyncio
import contextlib
import logging
import socket
from collections import Counter
from collections.abc import AsyncIterator, Callable

from streamdehaze.rtsp import limits
from streamdehaze.rtsp.access import Guard, Nonces
from streamdehaze.rtsp.connection import Connection
from streamdehaze.rtsp.messages import Refusal
from streamdehaze.rtsp.transports import Link
from streamdehaze.site.member import Member

_log = logging.getLogger(__name__)


class RtspServer:
    """Plays each camera at /NAME. Use it only in the event loop.

    `find` is asked for the camera at each request, since a reload may have replaced it.
    """

    def __init__(self, find: Callable[[str], Member | None], token: str | None) -> None:
        self._find, self._token, self._nonces = find, token, Nonces()
        self._connections: list[Connection] = []  # the oldest first

    @contextlib.asynccontextmanager
    async def serving(self, listener: socket.socket) -> AsyncIterator[None]:
        """Serve for as long as the block lasts. Then close the listener and every connection."""
        host, port = listener.getsockname()[:2]
        server = await asyncio.start_server(self._accept, sock=listener, limit=limits.HEAD_BYTES)
        try:
            login = "viewer:YOUR_TOKEN@" if self._token else ""
            _log.info(
                "play at rtsp://%s%s:%d/NAME", login, f"[{host}]" if ":" in host else host, port
            )
            yield
        finally:
            server.close()
            while self._connections:  # one that was being accepted may join meanwhile
                self._hang_up_on_all()
                await asyncio.wait([connection.task for connection in self._connections])

    def set_token(self, token: str | None) -> None:
        """Ask for this token from now on. If it is a new one, every session ends."""
        if token != self._token:
            self._token = token
            self._hang_up_on_all()

    def _hang_up_on_all(self) -> None:
        for connection in self._connections:
            connection.hang_up()

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            link = Link(writer)
        except OSError:  # the client has gone already
            writer.transport.abort()
            return
        connection = Connection(reader, link, self._find, Guard(self._token, self._nonces))

        def forget(_task: object) -> None:
            self._connections.remove(connection)
            writer.transport.abort()  # `close` would wait for ever on a client that has stalled

        self._connections.append(connection)
        connection.task.add_done_callback(forget)
        self._make_room()

    def _make_room(self) -> None:
        """If too many wait, turn away the oldest stranger from the address that has the most.

        To turn away the newest would let anyone lock the recorders out with idle connections.
        """
        waiting = [one for one in self._connections if not (one.session or one.task.cancelling())]
        if len(waiting) > limits.WAITING_CONNECTIONS:
            counts = Counter(one.client_host for one in waiting)
            unwanted = max(
                waiting[:-1], key=lambda one: (counts[one.client_host], not one.is_admitted)
            )
            unwanted.hang_up(Refusal(503, "There are too many connections."))
