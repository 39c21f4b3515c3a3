"""Fetch the parts of an HLS stream, since FFmpeg applies its TLS options to the playlist alone.

The FFmpeg in PyAV 18 checks no segment's certificate, and the one in PyAV 19 checks every one.
"""

import http.client
import io
import re
import ssl
import urllib.error
import urllib.request
from urllib.parse import unquote, urljoin, urlsplit

_LARGEST_PART = 256_000_000  # bytes
_LINK = re.compile(r'^[^#\s].*?(?=\r?$)|(?<=URI=")[^"]+', re.MULTILINE)


class PlaylistFetcher:
    """An `io_open` for PyAV. A part that cannot be had is empty, and FFmpeg passes over it."""

    def __init__(self, timeout: float, *, insecure: bool) -> None:
        self.refusal: str | None = None  # why the stream cannot be used, once that is known
        self._timeout, self._insecure = timeout, insecure
        self._cookies = urllib.request.HTTPCookieProcessor()
        context = ssl.create_default_context()
        if insecure:
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        self._https = urllib.request.HTTPSHandler(context=context)

    def __call__(self, url: str, _flags: int, options: dict[str, str]) -> io.BytesIO:
        """Return a playlist, a key or a segment."""
        if not url.lower().startswith(("http://", "https://")):
            self.refusal = (
                "its encrypted segments cannot be fetched; PyAV 19 needs their certificate trusted"
                if self._insecure
                else "its encrypted segments cannot be checked; see --insecure"
            )
            return io.BytesIO()
        try:
            return io.BytesIO(self._fetch(url, options))
        except (OSError, ValueError, http.client.HTTPException) as error:
            if isinstance(getattr(error, "reason", None), ssl.SSLCertVerificationError):
                self.refusal = "a segment's TLS certificate is not trusted; see --insecure"
            return io.BytesIO()

    def _fetch(self, url: str, options: dict[str, str]) -> bytes:
        parts = urlsplit(url)
        bare = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
        logins = urllib.request.HTTPPasswordMgrWithDefaultRealm()
        if parts.username:
            logins.add_password(None, bare, unquote(parts.username), unquote(parts.password or ""))
        opener = urllib.request.build_opener(
            self._https,
            self._cookies,
            urllib.request.HTTPBasicAuthHandler(logins),
            urllib.request.HTTPDigestAuthHandler(logins),
        )
        span = {}
        if "end_offset" in options:
            span = {"Range": f"bytes={options['offset']}-{int(options['end_offset']) - 1}"}
        with opener.open(
            urllib.request.Request(bare, headers=span), timeout=self._timeout
        ) as reply:
            body: bytes = reply.read(_LARGEST_PART)
        if reply.url != bare and body.startswith(b"#EXTM3U"):  # FFmpeg cannot see the redirection
            playlist = body.decode(errors="replace")
            return _LINK.sub(lambda link: urljoin(reply.url, link[0]), playlist).encode()
        return body
