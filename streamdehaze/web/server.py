"""The web server, for one preview or for a whole site."""

import asyncio
import logging
import os
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.http import HttpProcessingError

from streamdehaze.errors import DehazeError
from streamdehaze.live.outputs.player import Player
from streamdehaze.live.state import state_of
from streamdehaze.web.access import Guard, safety_headers
from streamdehaze.web.camera_routes import CameraRoutes
from streamdehaze.web.pages import CAMERA_PAGE, SITE_PAGE

_SEND_BUFFER = 128 * 1024  # bytes; what a slow viewer has queued up is delay

_log = logging.getLogger(__name__)


def listen(host: str, port: int) -> socket.socket:
    """Claim the port, before any time is spent on the camera."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        reason = (
            os.strerror(error.errno) if error.errno and error.errno > 0 else "the name is unknown"
        )
        raise DehazeError(f"cannot listen on {host}:{port}: {reason.lower()}") from None
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER)
    return listener


def serve_preview(player: Player, listener: socket.socket, token: str | None) -> None:
    """Serve one camera until Ctrl-C, or until it fails for good."""

    async def run() -> None:
        routes = CameraRoutes(player, lambda: state_of(player, may_end=True))
        async with serving(routes.add_to, listener, Guard(token)):
            while not (failure := player.failure):
                await routes.changed.wait()
            raise failure

    asyncio.run(run())


def _pass_on_our_faults(record: logging.LogRecord) -> bool:
    """Drop aiohttp's own words, and malformed requests, since either may hold the token."""
    error = record.exc_info and record.exc_info[1]
    if error and not isinstance(error, HttpProcessingError | ConnectionError):
        _log.debug("a request failed", exc_info=error)
    return False


@asynccontextmanager
async def serving(
    add_routes: Callable[[web.UrlDispatcher], None], listener: socket.socket, guard: Guard
) -> AsyncIterator[None]:
    """Answer requests for as long as the block lasts."""
    pages = [CAMERA_PAGE, SITE_PAGE]
    headers = {has_token: safety_headers(pages, has_token=has_token) for has_token in (False, True)}

    async def add_headers(_request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(headers[guard.token is not None])

    app = web.Application(middlewares=[guard.admit], client_max_size=1024)
    add_routes(app.router)
    app.on_response_prepare.append(add_headers)
    quiet = logging.Logger("requests", logging.ERROR)
    quiet.addFilter(_pass_on_our_faults)
    runner = web.AppRunner(
        app, access_log=None, logger=quiet, handler_cancellation=True, shutdown_timeout=0.1
    )
    await runner.setup()
    try:
        server = web.SockSite(runner, listener)
        await server.start()
        _log.info("watch at %s/%s", server.name, "?token=YOUR_TOKEN" if guard.token else "")
        yield
    finally:
        await runner.cleanup()
