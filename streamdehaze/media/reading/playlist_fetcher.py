"""Fetch the parts of an HLS stream for FFmpeg.

By itself it passes over a part that fails, without a second try or a word. It also applies its TLS
options to the playlist alone: in PyAV 18 it checks no segment's certificate, and in 19 every one.
"""

import base64
import gzip
import http.client
import io
import ssl
import threading
import time
import urllib.error
import urllib.request
import zlib
from collections.abc import Callable
from concurrent.futures import Future
from http import HTTPStatus
from urllib.parse import unquote, urlsplit

import av

from streamdehaze import __version__
from streamdehaze.media.addresses import without_secrets
from streamdehaze.media.failures import cause
from streamdehaze.media.reading.playlist import Playlist, escaped
from streamdehaze.options.spelling import setting

ReportLoss = Callable[[int, str], None]  # is told how many parts are lost, and which and why

_LARGEST_PART = 256_000_000  # bytes
_RETRY_WAITS = 0.25, 0.5, 1.0  # seconds; a live stream that waits longer loses later parts too
_REFUSALS = HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN  # repeating these may lock an account
_ENCRYPTED = "crypto+"  # FFmpeg puts this before the URL, and the key among the options


class _Unavailable(Exception):
    """Says why, without the URL."""


class PlaylistFetcher:
    """An `io_open` for PyAV. A part that cannot be had is empty, and FFmpeg passes over it."""

    def __init__(self, url: str, timeout: float, lose: ReportLoss, *, insecure: bool) -> None:
        self.refusal: str | None = None  # why the stream cannot be used, once that is known
        self.failure: str | None = None  # why the latest fetch failed, if it did
        self.longest_part = 0  # seconds, as the playlists promise
        self._url, self._timeout, self._lose = url, timeout, lose
        self._playlists: dict[str, dict[str, int]] = {url: {}}  # the number of each one's parts
        self._last_numbers: dict[str, int] = {}  # of the latest part asked for in each
        self._gaps: dict[str, set[str]] = {}  # of each playlist
        self._ahead: dict[str, Future[tuple[bytes, str]]] = {}  # by the part's URL
        self._cookies = urllib.request.HTTPCookieProcessor()
        context = ssl.create_default_context()
        if insecure:
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        self._https = urllib.request.HTTPSHandler(context=context)

    def __call__(self, url: str, _flags: int, options: dict[str, str]) -> io.BytesIO:
        """Return a playlist, a key or a segment."""
        is_encrypted, url = url.startswith(_ENCRYPTED), url.removeprefix(_ENCRYPTED)
        self._count_expired(url)
        if any(url in gaps for gaps in self._gaps.values()):
            return io.BytesIO()
        try:
            begun = self._ahead.pop(url, None)
            body, found_at = begun.result() if begun else self._fetch_patiently(url, options)
            if is_encrypted:
                body = _decrypted(body, options)
            elif body.startswith(b"#EXTM3U"):
                body = self._learn(url, Playlist(body, found_at))
        except (_Unavailable, ValueError) as error:
            reason = error if isinstance(error, _Unavailable) else "it is malformed"
            self.failure = f"{_name(url)} cannot be fetched: {reason}"
            if url not in self._playlists and not self.refusal:
                self._lose(1, f"the part {_name(url)} is lost: {reason}")
            return io.BytesIO()
        self.failure = None
        if "end_offset" not in options:  # only FFmpeg knows the next part's range
            self._fetch_ahead(url)
        return io.BytesIO(body)

    def _learn(self, url: str, playlist: Playlist) -> bytes:
        self._playlists |= {other: {} for other in playlist.other_playlists}
        self._playlists[url], self._gaps[url] = playlist.numbers, playlist.gaps
        self.longest_part = max(self.longest_part, playlist.longest_part)
        return playlist.body

    def _count_expired(self, url: str) -> None:
        """Notice the parts that left a live playlist before FFmpeg came to them."""
        for playlist, numbers in self._playlists.items():
            if (number := numbers.get(url)) is not None:
                missed = number - self._last_numbers.get(playlist, number) - 1
                self._last_numbers[playlist] = number
                if missed > 0:
                    parts = "the part" if missed == 1 else f"{missed} parts"
                    self._lose(missed, f"{parts} before {_name(url)} left the playlist too soon")

    def _fetch_ahead(self, url: str) -> None:
        """Begin on the next part, or each fetch would halt the picture and add to its delay."""

        def fetch(part: str, future: Future[tuple[bytes, str]]) -> None:
            try:
                future.set_result(self._fetch_patiently(part, {}))
            except Exception as error:
                future.set_exception(error)

        listed = {part for numbers in self._playlists.values() for part in numbers}
        self._ahead = {part: begun for part, begun in self._ahead.items() if part in listed}
        for playlist, numbers in self._playlists.items():
            for part in numbers if url in numbers else ():
                if numbers[part] == numbers[url] + 1 and part not in self._gaps[playlist]:
                    self._ahead[part] = Future()
                    threading.Thread(
                        target=fetch, args=(part, self._ahead[part]), daemon=True
                    ).start()

    def _fetch_patiently(self, url: str, options: dict[str, str]) -> tuple[bytes, str]:
        """Return a body and the URL that it came from, after any redirection."""
        if not url.lower().startswith(("http://", "https://", "data:")):
            raise _Unavailable("it is not on a web server")
        waits, give_up_at = list(_RETRY_WAITS), time.monotonic() + self._timeout / 2
        while True:
            try:
                return self._fetch(url, options)
            except urllib.error.HTTPError as error:
                error.close()
                reason, may_pass = f"the server answered {error.code}", error.code not in _REFUSALS
            except OSError as error:
                inner = error.reason if isinstance(error, urllib.error.URLError) else error
                reason, may_pass = inner if isinstance(inner, str) else cause(inner), True
                if isinstance(inner, ssl.SSLCertVerificationError):
                    reason = f"its TLS certificate is not trusted; see {setting('insecure')}"
                    self.refusal, may_pass = f"{_name(url)}: {reason}", False
            except (http.client.HTTPException, EOFError, zlib.error):
                reason, may_pass = "the server's answer was cut short or garbled", True
            if not (may_pass and waits and time.monotonic() < give_up_at):
                raise _Unavailable(reason)
            time.sleep(waits.pop(0))

    def _fetch(self, url: str, options: dict[str, str]) -> tuple[bytes, str]:
        parts, logins = urlsplit(url), _Logins(url, self._url)
        bare = escaped(parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl())
        opener = urllib.request.build_opener(
            self._https,
            self._cookies,
            urllib.request.HTTPBasicAuthHandler(logins),
            urllib.request.HTTPDigestAuthHandler(logins),
        )
        headers, span = {"User-Agent": f"streamdehaze/{__version__}"}, slice(None)
        if "end_offset" in options:
            span = slice(int(options["offset"]), int(options["end_offset"]))
            headers["Range"] = f"bytes={span.start}-{span.stop - 1}"
        request = urllib.request.Request(bare, headers=headers)
        with opener.open(request, timeout=self._timeout) as reply:
            body: bytes = reply.read(_LARGEST_PART)
            if not body or getattr(reply, "length", None):  # which counts the bytes still due
                raise http.client.IncompleteRead(body)
        if reply.headers["Content-Encoding"] == "gzip":  # as stores of files send it, even unasked
            body = gzip.GzipFile(fileobj=io.BytesIO(body)).read(_LARGEST_PART)
        return body if reply.status == HTTPStatus.PARTIAL_CONTENT else body[span], reply.url


class _Logins(urllib.request.HTTPPasswordMgr):
    """Gives the login in a URL to its own server, also if that has moved to HTTPS."""

    def __init__(self, *urls: str) -> None:
        super().__init__()
        self._owners = [urlsplit(url) for url in urls]

    def find_user_password(self, realm: str, authuri: str) -> tuple[str | None, str | None]:
        """Return the user and the password for a URL."""
        asker = urlsplit(authuri)
        for owner in self._owners:
            is_same = (asker.scheme, asker.port) == (owner.scheme, owner.port)
            has_moved = (owner.scheme, asker.scheme) == ("http", "https")
            if owner.username and asker.hostname == owner.hostname and (is_same or has_moved):
                return unquote(owner.username), unquote(owner.password or "")
        return None, None


def _name(url: str) -> str:
    """Return the end of a URL, as it may be shown."""
    name = without_secrets(url).partition("?")[0].rpartition("/")[2][:100]
    return unquote(name) if unquote(name).isprintable() else escaped(name)


def _decrypted(body: bytes, options: dict[str, str]) -> bytes:
    """Python has no AES, but FFmpeg takes bytes as a `data:` URL and gives them back as packets."""
    url = f"crypto:data:video/mp2t;base64,{base64.b64encode(body).decode()}"
    try:
        with av.open(url, "r", "data", {name: options[name] for name in ("key", "iv")}) as plain:
            return b"".join(bytes(packet) for packet in plain.demux())
    except av.FFmpegError:
        raise _Unavailable("it cannot be decrypted") from None
