"""Who may play: whoever gives the token as the password, by Digest (RFC 2617) or Basic."""

import base64
import enum
import hashlib
import hmac
import re
import secrets
import time

from streamdehaze.rtsp import limits
from streamdehaze.rtsp.messages import Headers, Request, as_bytes

_REALM = "streamdehaze"
_FIELD = re.compile(r'\b(\w+) *= *(?:"((?:[^"\\]|\\.)*)"|([^ ,"]*))')


class Verdict(enum.Enum):
    """What a request's password is worth."""

    RIGHT = enum.auto()
    MISSING = enum.auto()
    WRONG = enum.auto()
    STALE = enum.auto()  # right, but for a challenge that is too old or was answered before


class Nonces:
    """Digest's challenges. Each opens one connection, so an overheard answer is of no use.

    They are signed rather than stored, so that strangers take no memory. A client may answer on a
    new connection, as some do.
    """

    def __init__(self) -> None:
        self._key, self._began_at = secrets.token_bytes(32), time.monotonic()
        self._spent: dict[str, float] = {}  # with the times at which they expire anyway

    def issue(self) -> str:
        """Return a new one: its time in milliseconds, a random part, and their signature."""
        return self._signed(f"{int(self._now() * 1000):012x}{secrets.token_hex(6)}")

    def spend(self, nonce: str) -> bool:
        """Use one up, and tell whether it was still good."""
        if not hmac.compare_digest(as_bytes(nonce), as_bytes(self._signed(nonce[:24]))):
            return False
        now, expiry = self._now(), int(nonce[:12], 16) / 1000 + limits.NONCE_SECONDS
        self._spent = {other: until for other, until in self._spent.items() if until >= now}
        if expiry < now or nonce in self._spent:
            return False
        self._spent[nonce] = expiry
        return True

    def _now(self) -> float:
        return time.monotonic() - self._began_at

    def _signed(self, text: str) -> str:
        return text + hmac.digest(self._key, as_bytes(text), "sha256").hex()[:24]


class Guard:
    """Checks the requests of one connection. Any user name will do."""

    def __init__(self, token: str | None, nonces: Nonces) -> None:
        self._token, self._nonces = token, nonces
        self._own_nonce: str | None = None  # which stays good here, since clients keep to it

    def challenges(self, verdict: Verdict) -> Headers:
        """Return the headers that ask for the password."""
        # live555 reads these fields only in this order.
        stale = ", stale=true" if verdict is Verdict.STALE else ""
        digest = f'Digest realm="{_REALM}", nonce="{self._nonces.issue()}"{stale}, qop="auth"'
        return [("WWW-Authenticate", digest), ("WWW-Authenticate", f'Basic realm="{_REALM}"')]

    def check(self, request: Request) -> Verdict:
        """Judge a request's password."""
        if self._token is None:
            return Verdict.RIGHT
        scheme, _, credentials = request.headers.get("authorization", "").partition(" ")
        match scheme.lower():
            case "basic":
                is_right = hmac.compare_digest(_password_in(credentials), as_bytes(self._token))
                return Verdict.RIGHT if is_right else Verdict.WRONG
            case "digest":
                return self._check_digest(self._token, request.method, _fields_in(credentials))
        return Verdict.MISSING

    def _check_digest(self, token: str, method: str, fields: dict[str, str]) -> Verdict:
        # The `uri` is not compared with the request's: clients differ on which they give for a
        # track, and the nonce already ties the answer to this connection.
        user, nonce, uri, offered = (
            fields.get(name, "") for name in ("username", "nonce", "uri", "response")
        )
        extras = [fields.get(name, "") for name in ("nc", "cnonce", "qop") if fields.get("qop")]
        expected = _md5(_md5(user, _REALM, token), nonce, *extras, _md5(method, uri))
        if not hmac.compare_digest(as_bytes(offered.lower()), expected.encode()):
            return Verdict.WRONG
        if nonce != self._own_nonce and not self._nonces.spend(nonce):
            return Verdict.STALE
        self._own_nonce = nonce
        return Verdict.RIGHT


def _password_in(credentials: str) -> bytes:
    try:
        return base64.b64decode(credentials).partition(b":")[2]
    except ValueError:
        return b""


def _fields_in(credentials: str) -> dict[str, str]:
    return {
        name.lower(): bare or re.sub(r"\\(.)", r"\1", quoted)
        for name, quoted, bare in _FIELD.findall(credentials)
    }


def _md5(*parts: str) -> str:
    """MD5 is the only digest that recorders know."""
    return hashlib.md5(as_bytes(":".join(parts)), usedforsecurity=False).hexdigest()
