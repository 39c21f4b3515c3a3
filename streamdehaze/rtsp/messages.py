"""RTSP's requests and responses, as bytes and as values."""

import asyncio
import re
from collections.abc import Sequence
from typing import NamedTuple
from urllib.parse import unquote

from streamdehaze.rtsp import limits

Headers = Sequence[tuple[str, object]]

_REASONS = {
    200: "OK",
    400: "Bad Request",
    401: "Unauthorized",
    404: "Not Found",
    405: "Method Not Allowed",
    408: "Request Time-out",
    413: "Request Entity Too Large",
    451: "Parameter Not Understood",
    454: "Session Not Found",
    455: "Method Not Valid in This State",
    461: "Unsupported Transport",
    503: "Service Unavailable",
    505: "RTSP Version Not Supported",
    551: "Option Not Supported",
}
_FIRST_LINE = re.compile(r"([A-Z_]+) +([^ \t]+) +([A-Z]+/[0-9]\.[0-9]) *")
_HEADER = re.compile(r"([\w.-]+)[ \t]*:(.*)", re.ASCII)
_CONTROL_CHARACTER = re.compile(rb"[\x00-\x08\x0a-\x1f\x7f]")
_NUMBER = re.compile(r"[0-9]{1,10}")
_URL = re.compile(r"(?:(rtsp[stu]?://)(?:[^/]*@)?([^/?]*))?/*([^/?]*)/*([^?]*)", re.IGNORECASE)


class Target(NamedTuple):
    """What a request's URL names."""

    camera: str
    track: str  # or nothing, for the whole camera
    base: str  # the camera's URL as the client knows it, with a final slash and no password


class Request(NamedTuple):
    """One request. Bytes that are not UTF-8 are kept in its texts as surrogates."""

    method: str
    url: str
    headers: dict[str, str]  # by their names in lower case; `cseq` is there, and is a number
    body: bytes

    @property
    def target(self) -> Target:
        """The camera and the track. A query, which some recorders add, means nothing here."""
        parts = _URL.match(self.url)
        assert parts is not None  # since each of them may be empty
        scheme, host, camera, track = parts.groups("")
        return Target(unquote(camera), track.rstrip("/"), f"{scheme}{host}/{camera}/")


class Response(NamedTuple):
    """One response."""

    status: int = 200
    headers: Headers = ()
    body: str = ""

    def encode(self, sequence_number: str | None) -> bytes:
        """Return its bytes, as the answer to the request with that `CSeq`."""
        body = as_bytes(self.body)
        lines = [f"RTSP/1.0 {self.status} {_REASONS[self.status]}"]
        if sequence_number is not None:
            lines.append(f"CSeq: {sequence_number}")
        lines += ["Server: streamdehaze", *(f"{name}: {value}" for name, value in self.headers)]
        if body:
            lines.append(f"Content-Length: {len(body)}")
        return as_bytes("\r\n".join([*lines, "", ""])) + body


class Refusal(Exception):
    """A request is not granted. The reason never repeats what the client sent."""

    def __init__(self, status: int, reason: str, headers: Headers = ()) -> None:
        super().__init__(reason)
        self.response = Response(status, [*headers, ("Content-Type", "text/plain")], f"{reason}\n")


def as_bytes(text: str) -> bytes:
    """Return the bytes that a request's text came from."""
    return text.encode(errors="surrogateescape")


async def read_request(reader: asyncio.StreamReader) -> Request | None:
    """Read one message. It is None for a client's RTCP packet, or for a spare line end.

    Raises:
        Refusal: It is malformed or past a limit, so nobody can say where the next one starts.
        EOFError: The client has hung up.
    """
    first = await reader.readexactly(1)
    if first in b"\r\n":
        return None
    try:
        async with asyncio.timeout(limits.REQUEST_SECONDS):
            if first == b"$":  # then a channel, and two bytes of length
                await _read_body(reader, int.from_bytes((await reader.readexactly(3))[1:]))
                return None
            return await _read_rest(first, reader)
    except TimeoutError:
        raise Refusal(408, "The request took too long to arrive.") from None


async def _read_rest(first: bytes, reader: asyncio.StreamReader) -> Request:
    if not first.isupper():  # as with TLS, where a line end might never come
        raise Refusal(400, "This is not RTSP.")
    line, room = await _read_line(reader, limits.HEAD_BYTES - len(first))
    if not (start := _FIRST_LINE.fullmatch(first.decode() + line)):
        raise Refusal(400, "This is not RTSP.")
    method, url, version = start.groups()
    if version != "RTSP/1.0":
        raise Refusal(505, "This port speaks only RTSP/1.0.")
    headers = await _read_headers(reader, room)
    length = headers.get("content-length", "0")
    if not (_NUMBER.fullmatch(headers.get("cseq", "")) and _NUMBER.fullmatch(length)):
        raise Refusal(400, "CSeq and Content-Length must each be one number.")
    return Request(method, url, headers, await _read_body(reader, int(length)))


async def _read_headers(reader: asyncio.StreamReader, room: int) -> dict[str, str]:
    headers: dict[str, str] = {}
    name = None
    for _ in range(limits.HEADERS + 1):
        line, room = await _read_line(reader, room)
        if not line:
            return headers
        if name and line[0] in " \t":  # the last header goes on
            headers[name] += " " + line.strip(" \t")
        elif header := _HEADER.fullmatch(line):
            name, value = header[1].lower(), header[2].strip(" \t")
            is_new = headers.get(name, value) == value  # some clients send one twice
            headers[name] = value if is_new else f"{headers[name]}, {value}"
        else:
            raise Refusal(400, "A header is malformed.")
    raise Refusal(413, f"A request may have {limits.HEADERS} headers.")


async def _read_line(reader: asyncio.StreamReader, room: int) -> tuple[str, int]:
    """Return a line without its end, and how many bytes of room are left after it."""
    try:
        line = await reader.readuntil(b"\n")
    except asyncio.LimitOverrunError:
        line = None
    if line is None or len(line) > room:
        raise Refusal(413, f"A request may have {limits.HEAD_BYTES} bytes before its body.")
    content = line[:-1].removesuffix(b"\r")
    if _CONTROL_CHARACTER.search(content):
        raise Refusal(400, "The request holds a control character.")
    return content.decode(errors="surrogateescape"), room - len(line)


async def _read_body(reader: asyncio.StreamReader, length: int) -> bytes:
    if length > limits.BODY_BYTES:
        raise Refusal(413, f"A body or a packet may have {limits.BODY_BYTES} bytes.")
    return await reader.readexactly(length)
