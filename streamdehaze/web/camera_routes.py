"""One camera's page, pictures, video and settings."""

import asyncio
import contextlib
import io
from collections.abc import Awaitable, Callable, Iterator
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler
from PIL import Image

from streamdehaze.errors import OptionError
from streamdehaze.live.audience import Audience
from streamdehaze.live.outputs.broadcast import Broadcast
from streamdehaze.live.outputs.feed_writer import TransportStream
from streamdehaze.live.outputs.player import VIEWS, Player, Shown
from streamdehaze.live.state import CameraState
from streamdehaze.options.declaration import parsed
from streamdehaze.options.parsers import choice, integer
from streamdehaze.web.pages import CAMERA_PAGE

_QUALITY = 85
_LONG_POLL = 1.0  # seconds that a request for a newer frame may wait
_STALLED = 10.0  # seconds for which a viewer may take nothing
_NO_PICTURE = "There is no picture from the camera.\n"


class CameraRoutes:
    """Each viewer of pictures asks for the latest when it is ready, so none holds up another.

    A JPEG is made when it is first asked for, and shared. Make this inside the event loop.
    """

    def __init__(
        self,
        player: Player,
        state: Callable[[], CameraState],
        broadcast: Broadcast | None = None,
        audience: Audience | None = None,
    ) -> None:
        self.changed = asyncio.Event()  # replaced each time that it is set
        self._player, self._broadcast, self._audience = player, broadcast, audience or Audience()
        self._state = state
        self._jpegs: dict[tuple[str, int], tuple[Shown, asyncio.Future[bytes]]] = {}
        self._encoded = 0
        loop = asyncio.get_running_loop()
        player.on_change = lambda: call_soon(loop, self._wake)

    def add_to(self, router: web.UrlDispatcher) -> None:
        """Add the routes of a camera that has the server to itself."""
        self.add_for_any(router, "", lambda _request: self)

    @classmethod
    def add_for_any(
        cls, router: web.UrlDispatcher, prefix: str, find: Callable[[web.Request], "CameraRoutes"]
    ) -> None:
        """Add the routes below a path. `find` tells which camera a request is for."""

        def handler(
            method: Callable[[CameraRoutes, web.Request], Awaitable[web.StreamResponse]],
        ) -> Handler:
            async def handle(request: web.Request) -> web.StreamResponse:
                return await method(find(request), request)

            return handle

        router.add_get(f"{prefix}/", handler(cls._page))
        router.add_get(f"{prefix}/stream.mjpg", handler(cls._mjpeg), allow_head=False)
        router.add_get(f"{prefix}/stream.ts", handler(cls._video))
        router.add_get(f"{prefix}/snapshot.jpg", handler(cls._snapshot))
        router.add_get(f"{prefix}/status", handler(cls._status))
        router.add_post(f"{prefix}/settings", handler(cls._settings))

    def status(self) -> dict[str, Any]:
        """Return the camera's figures and its state, fit for JSON."""
        return self._player.status() | self._state().fields()

    def _wake(self) -> None:
        self.changed.set()
        self.changed = asyncio.Event()

    async def _page(self, _request: web.Request) -> web.Response:
        return web.Response(text=CAMERA_PAGE, content_type="text/html")

    async def _status(self, _request: web.Request) -> web.Response:
        counts = {"jpegs": self._encoded, "viewers": self._audience.count}
        return web.json_response(self.status() | counts)

    async def _settings(self, request: web.Request) -> web.Response:
        if request.content_type != "application/json":  # which no other site's form can send
            raise web.HTTPUnsupportedMediaType(text="Send application/json.\n")
        try:
            self._player.strength = (await request.json())["strength"]
        except (ValueError, LookupError, TypeError):
            raise web.HTTPBadRequest(text='Send {"strength": "auto"}, or from 0 to 1.\n') from None
        return await self._status(request)

    async def _snapshot(self, request: web.Request) -> web.Response:
        view, width, seen = _picture_asked_for(request)
        # A thumbnail may be a moment old, so that a page of them wakes no resting camera.
        if not width and self._player.note_viewer() and self._player.shown:
            seen = self._player.shown.number
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._other_than(seen), _LONG_POLL)
        shown = self._player.shown
        if shown is None or not self._player.has_picture:  # an old picture would mislead
            raise web.HTTPServiceUnavailable(text=_NO_PICTURE)
        return web.Response(
            body=await self._jpeg(shown, view, width),
            content_type="image/jpeg",
            headers={"X-Frame-Number": str(shown.number)},
        )

    async def _mjpeg(self, request: web.Request) -> web.StreamResponse:
        view, width, seen = _picture_asked_for(request)
        response = web.StreamResponse(
            headers={"Content-Type": "multipart/x-mixed-replace; boundary=frame"}
        )
        with self._watching(request):
            await response.prepare(request)
            await response.write(b"--frame\r\n")
            self._player.note_viewer()
            while (shown := await self._other_than(seen)) is not None:
                self._player.note_viewer()
                jpeg, seen = await self._jpeg(shown, view, width), shown.number
                head = b"Content-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(jpeg)
                async with asyncio.timeout(_STALLED):
                    # A browser draws a picture only once the next boundary has come.
                    await response.write(head + jpeg + b"\r\n--frame\r\n")
        return response

    async def _video(self, request: web.Request) -> web.StreamResponse:
        if self._broadcast is None:
            raise web.HTTPNotFound
        if not self._broadcast.is_available:
            raise web.HTTPServiceUnavailable(text=_NO_PICTURE)
        response = web.StreamResponse(headers={"Content-Type": "video/mp2t"})
        if request.method == "HEAD":
            return response
        loop, has_come = asyncio.get_running_loop(), asyncio.Event()
        with (
            self._watching(request),
            self._broadcast.subscribe(lambda: call_soon(loop, has_come.set)) as subscription,
            contextlib.closing(TransportStream(subscription)) as viewer,
        ):
            await response.prepare(request)
            while not viewer.has_ended:
                await has_come.wait()
                has_come.clear()
                if data := viewer.take():
                    async with asyncio.timeout(_STALLED):
                        await response.write(data)
        return response

    @contextlib.contextmanager
    def _watching(self, request: web.Request) -> Iterator[None]:
        """Count a viewer, and hang up on one that has stalled."""
        if self._audience.is_full:
            text = f"This camera has its {self._audience.most} viewers already.\n"
            raise web.HTTPServiceUnavailable(text=text, headers={"Retry-After": "5"})
        try:
            with self._audience.joined():
                yield
        except (ConnectionError, TimeoutError):
            if request.transport:
                request.transport.abort()

    async def _other_than(self, seen: int) -> Shown | None:
        """Wait for a frame with another number; None if the source has ended."""
        while (shown := self._player.shown) is None or shown.number == seen:
            if self._player.has_ended:
                return None
            await self.changed.wait()
        return shown

    async def _jpeg(self, shown: Shown, view: str, width: int) -> bytes:
        self._jpegs = {kind: made for kind, made in self._jpegs.items() if made[0] is shown}
        if (view, width) not in self._jpegs:
            self._encoded += 1
            encoding = asyncio.ensure_future(asyncio.to_thread(_encode, shown, view, width))
            self._jpegs[view, width] = shown, encoding
        return await asyncio.shield(self._jpegs[view, width][1])


def call_soon(loop: asyncio.AbstractEventLoop, callback: Callable[[], object]) -> None:
    """Have the event loop call something, from any thread."""
    with contextlib.suppress(RuntimeError):  # the server has closed before its cameras
        loop.call_soon_threadsafe(callback)


def _picture_asked_for(request: web.Request) -> tuple[str, int, int]:
    """Return the view, the greatest width or 0, and the number of the frame that was seen last."""
    try:
        view = parsed("view", choice(*VIEWS, "side"), request.query.get("view", "result"))
        width, after = (
            parsed(name, integer(0), request.query.get(name, 0)) for name in ("width", "after")
        )
    except OptionError as error:
        raise web.HTTPBadRequest(text=f"{error}\n") from None
    return view, width, after


def _encode(shown: Shown, view: str, width: int) -> bytes:
    image, file = Image.fromarray(shown.picture(view)), io.BytesIO()
    if 0 < width < image.width:
        image.thumbnail((width, image.height))
    image.save(file, "JPEG", quality=_QUALITY)
    return file.getvalue()
