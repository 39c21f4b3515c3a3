"""The one event loop in which `serve` answers for a running site, on the web and by RTSP."""

import asyncio
import socket
from contextlib import AsyncExitStack

from aiohttp import web

from streamdehaze.rtsp.server import RtspServer
from streamdehaze.site.site import Site
from streamdehaze.web.access import Guard
from streamdehaze.web.camera_routes import call_soon
from streamdehaze.web.overview_routes import OverviewRoutes
from streamdehaze.web.server import serving
from streamdehaze.web.site_routes import SiteRoutes

_LOOK = 0.5  # seconds between looks at the site


async def serve_site(
    site: Site, web_listener: socket.socket, rtsp_listener: socket.socket | None
) -> None:
    """Serve a site until Ctrl-C. A camera that fails for good shows in `/health`."""
    routes, overview = SiteRoutes(site), OverviewRoutes(site)

    def add_routes(router: web.UrlDispatcher) -> None:
        routes.add_to(router)
        overview.add_to(router)

    def follow_token() -> None:
        for server in guard, rtsp:
            server.set_token(site.token)

    loop = asyncio.get_running_loop()
    site.on_new_plan = lambda: call_soon(loop, follow_token)
    guard, rtsp = Guard(site.token), RtspServer(site.find, site.token)
    async with AsyncExitStack() as servers:
        await servers.enter_async_context(serving(add_routes, web_listener, guard))
        if rtsp_listener:
            await servers.enter_async_context(rtsp.serving(rtsp_listener))
        while True:
            site.report_failures()
            routes.forget_former_members()
            overview.look()
            await asyncio.sleep(_LOOK)
