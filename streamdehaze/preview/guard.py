"""Who may see the web preview: the holder of its token, or else only this machine's own pages."""

import base64
import hashlib
import hmac
import ipaddress
import re

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware


def is_loopback(host: str) -> bool:
    """Tell whether a name or address can only mean this machine."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def guard(token: str | None) -> Middleware:
    """Return the middleware that refuses everyone else."""

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        if token is not None:
            bearer = request.headers.get("Authorization", "").removeprefix("Bearer ")
            offered = request.query.get("token") or bearer
            if not hmac.compare_digest(
                offered.encode(errors="replace"), token.encode(errors="replace")
            ):
                raise web.HTTPUnauthorized(text="Add ?token=... to the address.\n")
        elif not is_loopback(re.sub(r":\d+$", "", request.host)):
            # Another site can point its own name at 127.0.0.1, and so pass for this one.
            raise web.HTTPForbidden(text="Without a token, use localhost or 127.0.0.1.\n")
        if _is_foreign(request) and (token is None or request.method != "GET"):
            raise web.HTTPForbidden(text="Other sites may not use this preview.\n")
        return await handler(request)

    return check


def _is_foreign(request: web.Request) -> bool:
    origin = request.headers.get("Origin")
    if origin is not None and origin.partition("://")[2] != request.host:
        return True
    is_link = request.path == "/" and request.headers.get("Sec-Fetch-Dest") == "document"
    return request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site") and not is_link


def safety_headers(page: str, token: str | None) -> dict[str, str]:
    """Return the headers for every response. Only the page's own script and style may run."""
    policy = [
        "default-src 'none'",
        *(f"{tag}-src 'sha256-{_digest(page, tag)}'" for tag in ("script", "style")),
        "connect-src 'self'",
        "img-src 'self' data:",
        "frame-ancestors 'none'",
    ]
    return {
        "Cache-Control": "no-store",
        "Content-Security-Policy": "; ".join(policy),
        # A dashboard that has been given the token may embed the picture.
        "Cross-Origin-Resource-Policy": "same-origin" if token is None else "cross-origin",
        "Referrer-Policy": "no-referrer",
        "X-Content-Type-Options": "nosniff",
    }


def _digest(page: str, tag: str) -> str:
    content = page.partition(f"<{tag}>")[2].partition(f"</{tag}>")[0]
    return base64.b64encode(hashlib.sha256(content.encode()).digest()).decode()
