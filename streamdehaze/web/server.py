"""The web server, for one preview or for a whole site."""

import asyncio
import logging
import os
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING

from aiohttp import web
from aiohttp.http import HttpProcessingError

from streamdehaze.errors import DehazeError
from streamdehaze.live.outputs.player import Player
from streamdehaze.live.state import state_of
from streamdehaze.web.access import guard, safety_headers
from streamdehaze.web.camera_routes import CameraRoutes
from streamdehaze.web.pages import CAMERA_PAGE, SITE_PAGE

if TYPE_CHECKING:
    from streamdehaze.site.site import Site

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
        routes = CameraRoutes(player, lambda: state_of(player, {}, None, may_end=True))
        async with _serving(routes.add_to, listener, token):
            while not (failure := player.failure):
                await routes.changed.wait()
            raise failure

    asyncio.run(run())


def serve_site(site: "Site", listener: socket.socket, token: str | None, most_viewers: int) -> None:
    """Serve a site until Ctrl-C. A camera that fails for good shows in `/health`."""
    from streamdehaze.web.site_routes import SiteRoutes

    async def run() -> None:
        async with _serving(SiteRoutes(site, most_viewers).add_to, listener, token):
            while True:
                site.report_failures()
                await asyncio.sleep(0.5)

    asyncio.run(run())


def _pass_on_our_faults(record: logging.LogRecord) -> bool:
    """Drop aiohttp's own words, and malformed requests, since either may hold the token."""
    error = record.exc_info and record.exc_info[1]
    if error and not isinstance(error, HttpProcessingError | ConnectionError):
        _log.debug("a request failed", exc_info=error)
    return False


@asynccontextmanager
async def _serving(
    add_routes: Callable[[web.UrlDispatcher], None], listener: socket.socket, token: str | None
) -> AsyncIterator[None]:
    headers = safety_headers([CAMERA_PAGE, SITE_PAGE], token)

    async def add_headers(_request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(headers)

    app = web.Application(middlewares=[guard(token)], client_max_size=1024)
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
        _log.info("watch at %s/%s", server.name, "?token=YOUR_TOKEN" if token else "")
        yield
    finally:
        await runner.cleanup()
