"""The site's own page, and what it needs beside `/status`."""

import asyncio
import time
from weakref import WeakKeyDictionary

from aiohttp import web

from streamdehaze.live.outputs.player import Player
from streamdehaze.site.history import STEP, HazeHistory, haze_at
from streamdehaze.site.site import Site
from streamdehaze.web.pages import SITE_PAGE
from streamdehaze.web.thumbnails import thumbnail_of


class OverviewRoutes:
    """Make this inside the event loop."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._history = HazeHistory()
        # Each camera's last one, with its frame's number, for all who have the page open.
        self._thumbnails = WeakKeyDictionary[Player, tuple[int, asyncio.Future[bytes]]]()

    def add_to(self, router: web.UrlDispatcher) -> None:
        """Add its routes."""
        router.add_get("/", self._page)
        router.add_get("/overview", self._overview)
        router.add_get("/overview/{name}.jpg", self._thumbnail)

    def look(self) -> None:
        """Note how the cameras are. Call it about twice a second."""
        readings = {member.name: haze_at(member) for member in self._site.members}
        self._history.add(readings, time.monotonic())

    async def _page(self, _request: web.Request) -> web.Response:
        return web.Response(text=SITE_PAGE, content_type="text/html")

    async def _overview(self, _request: web.Request) -> web.Response:
        """Give what changes too slowly to be sent every second."""
        return web.json_response(
            {
                "rtsp_port": self._site.ports.rtsp,
                "has_token": bool(self._site.plan.server.get("token")),
                "step": STEP,
                "haze": self._history.last_day(time.monotonic()),
            }
        )

    async def _thumbnail(self, request: web.Request) -> web.Response:
        """Give the last frame that was decoded anyway, so that the page wakes no camera."""
        member = self._site.find(request.match_info["name"])
        if member is None:
            raise web.HTTPNotFound(text="There is no such camera.\n")
        player, shown = member.player, member.player.shown
        if shown is None or not player.has_picture:
            raise web.HTTPServiceUnavailable(text="There is no picture from the camera.\n")
        made = self._thumbnails.get(player)
        if made is None or made[0] != shown.number:
            making = asyncio.to_thread(lambda: thumbnail_of(shown.picture("result")))
            made = self._thumbnails[player] = shown.number, asyncio.ensure_future(making)
        return web.Response(body=await asyncio.shield(made[1]), content_type="image/jpeg")
