"""The preview in a browser, and as MJPEG, snapshots and JSON for other programs."""

import asyncio
import contextlib
import io
import logging
import os
import socket
from pathlib import Path

from aiohttp import web
from PIL import Image

from streamdehaze.errors import DehazeError, OptionError
from streamdehaze.options import choice, integer, parsed
from streamdehaze.preview.guard import guard, safety_headers
from streamdehaze.preview.player import VIEWS, Player, Shot

_QUALITY = 85
_LONG_POLL = 1.0  # seconds that a request for a newer frame may wait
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


def serve(player: Player, listener: socket.socket, token: str | None) -> None:
    """Serve until Ctrl-C, or until the source fails for good."""
    asyncio.run(_Site(player, token).run(listener))


class _Site:
    """Each viewer asks for the latest frame when it is ready for one, so none holds up another.

    A JPEG is made when it is first asked for, and shared.
    """

    def __init__(self, player: Player, token: str | None) -> None:
        self._player, self._token = player, token
        self._page = (Path(__file__).parent / "page.html").read_text(encoding="utf-8")
        self._headers = safety_headers(self._page, token)
        self._changed = asyncio.Event()
        self._jpegs: dict[str, tuple[Shot, asyncio.Future[bytes]]] = {}
        self._encoded = 0

    async def run(self, listener: socket.socket) -> None:
        app = web.Application(middlewares=[guard(self._token)], client_max_size=1024)
        app.router.add_get("/", self._index)
        app.router.add_get("/stream.mjpg", self._stream, allow_head=False)
        app.router.add_get("/snapshot.jpg", self._snapshot)
        app.router.add_get("/status", self._status)
        app.router.add_post("/settings", self._settings)
        app.on_response_prepare.append(self._add_headers)
        quiet = logging.Logger("requests", logging.CRITICAL)  # their addresses hold the token
        runner = web.AppRunner(
            app, access_log=None, logger=quiet, handler_cancellation=True, shutdown_timeout=0.1
        )
        await runner.setup()
        loop = asyncio.get_running_loop()
        self._player.on_change = lambda: loop.call_soon_threadsafe(self._wake)
        try:
            site = web.SockSite(runner, listener)
            await site.start()
            _log.info("watch at %s/%s", site.name, "?token=YOUR_TOKEN" if self._token else "")
            while not self._player.error:
                await self._changed.wait()
            raise self._player.error
        finally:
            self._player.on_change = lambda: None
            await runner.cleanup()

    def _wake(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()

    async def _add_headers(self, _request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(self._headers)

    async def _index(self, _request: web.Request) -> web.Response:
        return web.Response(text=self._page, content_type="text/html")

    async def _status(self, _request: web.Request) -> web.Response:
        return web.json_response(self._player.status() | {"jpegs": self._encoded})

    async def _settings(self, request: web.Request) -> web.Response:
        if request.content_type != "application/json":  # which no other site's form can send
            raise web.HTTPUnsupportedMediaType(text="Send application/json.\n")
        try:
            self._player.strength = (await request.json())["strength"]
        except (ValueError, LookupError, TypeError):
            raise web.HTTPBadRequest(text='Send {"strength": "auto"}, or from 0 to 1.\n') from None
        return await self._status(request)

    async def _snapshot(self, request: web.Request) -> web.Response:
        view, seen = _wishes(request)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._other_than(seen), _LONG_POLL)
        shot = self._player.shot
        if shot is None or self._player.status()["state"] == "lost":  # an old picture would mislead
            raise web.HTTPServiceUnavailable(text="There is no picture from the camera.\n")
        headers = {"X-Frame-Number": str(shot.number)}
        return web.Response(
            body=await self._jpeg(shot, view), content_type="image/jpeg", headers=headers
        )

    async def _stream(self, request: web.Request) -> web.StreamResponse:
        view, seen = _wishes(request)
        response = web.StreamResponse(
            headers={"Content-Type": "multipart/x-mixed-replace; boundary=frame"}
        )
        await response.prepare(request)
        with contextlib.suppress(ConnectionError):
            await response.write(b"--frame\r\n")
            while (shot := await self._other_than(seen)) is not None:
                jpeg, seen = await self._jpeg(shot, view), shot.number
                head = b"Content-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(jpeg)
                await response.write(head + jpeg + b"\r\n--frame\r\n")  # which makes browsers draw
        return response

    async def _other_than(self, seen: int) -> Shot | None:
        """Wait for a frame with another number; None if the source has ended."""
        while (shot := self._player.shot) is None or shot.number == seen:
            if self._player.ended:
                return None
            await self._changed.wait()
        return shot

    async def _jpeg(self, shot: Shot, view: str) -> bytes:
        if view not in self._jpegs or self._jpegs[view][0] is not shot:
            self._encoded += 1
            self._jpegs[view] = shot, asyncio.ensure_future(asyncio.to_thread(_encode, shot, view))
        return await asyncio.shield(self._jpegs[view][1])


def _wishes(request: web.Request) -> tuple[str, int]:
    try:
        view = parsed("view", choice(*VIEWS, "side"), request.query.get("view", "result"))
        return view, parsed("after", integer(0), request.query.get("after", 0))
    except OptionError as error:
        raise web.HTTPBadRequest(text=f"{error}\n") from None


def _encode(shot: Shot, view: str) -> bytes:
    file = io.BytesIO()
    Image.fromarray(shot.picture(view)).save(file, "JPEG", quality=_QUALITY)
    return file.getvalue()
