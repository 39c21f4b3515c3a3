"""The site's own page."""

from aiohttp import web

from streamdehaze.site.site import Site
from streamdehaze.web.pages import SITE_PAGE


class OverviewRoutes:
    """Make this inside the event loop."""

    def __init__(self, site: Site) -> None:
        self._site = site

    def add_to(self, router: web.UrlDispatcher) -> None:
        """Add its routes."""
        router.add_get("/", self._page)

    def look(self) -> None:
        """Note how the cameras are. Call it about twice a second."""

    async def _page(self, _request: web.Request) -> web.Response:
        return web.Response(text=SITE_PAGE, content_type="text/html")
