"""Who may see the pages: the holder of its token, or else only this machine's own pages."""

import asyncio
import base64
import hashlib
import hmac
import ipaddress
import re

from aiohttp import web
from aiohttp.typedefs import Handler


def is_loopback(host: str) -> bool:
    """Tell whether a name or address can only mean this machine."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Guard:
    """Refuses everyone else. Use it only in the event loop."""

    def __init__(self, token: str | None) -> None:
        self.token = token
        self._admitted: set[asyncio.Transport] = set()  # whose answers are still being sent

    def set_token(self, token: str | None) -> None:
        """Ask for another token from now on, and hang up on those whom the old one let in."""
        if token != self.token:
            self.token = token
            for connection in self._admitted.copy():
                connection.abort()

    @web.middleware
    async def admit(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Answer a request, if it may be answered."""
        _check(request, self.token)
        connections = {request.transport} if request.transport else set()
        self._admitted |= connections
        try:
            return await handler(request)
        finally:
            self._admitted -= connections


def _check(request: web.Request, token: str | None) -> None:
    """Raise the refusal that a request deserves, if any."""
    authorization = request.headers.get("Authorization", "")
    if token is not None:
        offered = request.query.get("token") or _offered_in(authorization)
        if not hmac.compare_digest(
            offered.encode(errors="replace"), token.encode(errors="replace")
        ):
            raise web.HTTPUnauthorized(
                text="Add ?token=... to the address, or give the token as the password.\n",
                headers={"WWW-Authenticate": 'Basic realm="streamdehaze", charset="UTF-8"'},
            )
    elif not is_loopback(re.sub(r":\d+$", "", request.host)):
        # Another site can point its own name at 127.0.0.1, and so pass for this one.
        raise web.HTTPForbidden(text="Without a token, use localhost or 127.0.0.1.\n")
    # A browser adds a remembered password by itself, so that shows nothing of who is asking.
    is_basic = authorization.lower().startswith("basic ")
    holds_token = token is not None and ("token" in request.query or not is_basic)
    if _is_foreign(request) and not (holds_token and request.method == "GET"):
        raise web.HTTPForbidden(text="Other sites may not use these cameras.\n")


def _offered_in(authorization: str) -> str:
    """Return a bearer's token, or the password of HTTP Basic, whatever its user name."""
    if not authorization.lower().startswith("basic "):
        return authorization.removeprefix("Bearer ")
    try:
        return base64.b64decode(authorization[6:]).decode().partition(":")[2]
    except ValueError:
        return ""


def _is_foreign(request: web.Request) -> bool:
    origin = request.headers.get("Origin")
    if origin is not None and origin.partition("://")[2] != request.host:
        return True
    is_link = request.path.endswith("/") and request.headers.get("Sec-Fetch-Dest") == "document"
    return request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site") and not is_link


def safety_headers(pages: list[str], *, has_token: bool) -> dict[str, str]:
    """Return the headers for every response. Only the pages' own script and style may run."""
    policy = [
        "default-src 'none'",
        *(
            f"{tag}-src " + " ".join(f"'sha256-{_digest(page, tag)}'" for page in pages)
            for tag in ("script", "style")
        ),
        "connect-src 'self'",
        "img-src 'self' data:",
        "frame-ancestors 'none'",
    ]
    return {
        "Cache-Control": "no-store",
        "Content-Security-Policy": "; ".join(policy),
        # A dashboard that has been given the token may embed the picture.
        "Cross-Origin-Resource-Policy": "cross-origin" if has_token else "same-origin",
        "Referrer-Policy": "no-referrer",
        "X-Content-Type-Options": "nosniff",
    }


def _digest(page: str, tag: str) -> str:
    content = page.partition(f"<{tag}>")[2].partition(f"</{tag}>")[0]
    return base64.b64encode(hashlib.sha256(content.encode()).digest()).decode()
