"""The one event loop in which `serve` answers for a running site."""

import asyncio
import socket

from aiohttp import web

from streamdehaze.site.site import Site
from streamdehaze.web.access import Guard
from streamdehaze.web.overview_routes import OverviewRoutes
from streamdehaze.web.server import serving
from streamdehaze.web.site_routes import SiteRoutes

_LOOK = 0.5  # seconds between looks at the site


async def serve_site(site: Site, listener: socket.socket) -> None:
    """Serve a site until Ctrl-C. A camera that fails for good shows in `/health`."""
    routes, overview = SiteRoutes(site), OverviewRoutes(site)

    def add_routes(router: web.UrlDispatcher) -> None:
        routes.add_to(router)
        overview.add_to(router)

    async with serving(add_routes, listener, Guard(site.plan.server.get("token"))):
        while True:
            site.report_failures()
            routes.forget_former_members()
            overview.look()
            await asyncio.sleep(_LOOK)
