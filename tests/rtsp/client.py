"""An RTSP client that says just what a test tells it to, and shows every packet."""

import base64
import hashlib
import re
import socket
import struct
from typing import NamedTuple

TCP = "RTP/AVP/TCP;unicast;interleaved={}-{}"


class Answer(NamedTuple):
    status: int
    headers: dict
    body: str


class Rtp(NamedTuple):
    is_last: bool  # of its frame
    kind: int
    number: int
    timestamp: int
    source: int
    payload: bytes

    @classmethod
    def of(cls, data):
        version, kind, *rest = struct.unpack_from("!BBHII", data)
        assert version == 0x80
        return cls(kind > 127, kind & 127, *rest, data[12:])


def rtcp_parts(data):
    """The content of each packet in a compound one, by its type."""
    parts = {}
    while data:
        _, kind, words = struct.unpack_from("!BBH", data)
        assert len(data) >= 4 + 4 * words
        parts[kind], data = data[4 : 4 + 4 * words], data[4 + 4 * words :]
    return parts


def basic(password, user="anyone"):
    return "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()


def digest(challenge, password, method, url, user="anyone", qop=False):
    def md5(*parts):
        return hashlib.md5(":".join(parts).encode()).hexdigest()

    realm, nonce = re.search(r'realm="(.*?)", nonce="(.*?)"', challenge).groups()
    extras = ["00000001", "abc", "auth"] if qop else []
    response = md5(md5(user, realm, password), nonce, *extras, md5(method, url))
    quoted = user.replace("\\", "\\\\").replace('"', '\\"')
    text = f'Digest username="{quoted}", realm="{realm}", nonce="{nonce}", uri="{url}"'
    return f'{text}, response="{response}"' + ', qop=auth, nc=00000001, cnonce="abc"' * qop


class Client:
    def __init__(self, address, camera="gate", password=None, source=None):
        self.socket = socket.create_connection(address, 30, source and (source, 0))
        self.url = f"rtsp://dehazer:8554/{camera}"
        self.headers = {"Authorization": basic(password)} if password else {}
        self._file, self._count, self._early = self.socket.makefile("rb"), 0, []

    def close(self):
        self._file.close()
        self.socket.close()

    def ask(self, method, track="", body="", **headers):
        self._count += 1
        headers = {"CSeq": self._count, "Content-Length": len(body)} | self.headers | headers
        lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
        self.socket.sendall(f"{method} {self.url}{track} RTSP/1.0\r\n{lines}\r\n{body}".encode())
        answer = self.answer()
        assert answer.headers["CSeq"] == str(self._count)
        if "Session" in answer.headers:
            self.headers["Session"] = answer.headers["Session"].partition(";")[0]
        return answer

    def answer(self):
        while self._file.peek(1)[:1] == b"$":
            self._early.append(self._read_packet())
        status = int(re.fullmatch(rb"RTSP/1.0 (\d{3}) [\w -]+\r\n", self._file.readline())[1])
        headers = {}
        while line := self._file.readline().decode(errors="replace").rstrip("\r\n"):
            name, _, value = line.partition(": ")
            headers.setdefault(name, value)
        body = self._file.read(int(headers.get("Content-Length", 0)))
        return Answer(status, headers, body.decode())

    def play(self, *transports):
        """Set up a track for each transport, and return the answer to PLAY."""
        assert self.ask("DESCRIBE").status == 200
        for index, transport in enumerate(transports or [TCP.format(0, 1)]):
            assert self.ask("SETUP", f"/trackID={index}", Transport=transport).status == 200
        answer = self.ask("PLAY")
        assert answer.status == 200
        return answer

    def packet(self):
        """The next channel and packet."""
        return self._early.pop(0) if self._early else self._read_packet()

    def take_early_packets(self):
        """Those that came before the latest answer."""
        early, self._early = self._early, []
        return early

    def pictures(self, count):
        """The RTP packets of the next pictures."""
        packets = []
        while count:
            channel, data = self.packet()
            if channel == 0:
                packets.append(Rtp.of(data))
                count -= packets[-1].is_last
        return packets

    def rest(self):
        """All that comes until the server hangs up."""
        try:
            return self._file.read()
        except ConnectionResetError:
            return b""

    def _read_packet(self):
        sign, channel, length = struct.unpack("!cBH", self._file.read(4))
        assert sign == b"$"
        return channel, self._file.read(length)


def mutated(data, chance):
    """Damage a message in a few places."""
    data = bytearray(data)
    pieces = [
        b"\r",
        b"\n",
        b"\r\n",
        b"\0",
        b"\xff",
        b"$",
        b'"',
        b"\\",
        b"%",
        b":",
        b";",
        b",",
        b" ",
    ]
    pieces += [b"-", b"=", b"/", b"99999", b"A" * 9000, "é²\u2028".encode()]
    for _ in range(chance.randint(1, 3)):
        at, other = chance.randrange(len(data)), chance.randrange(len(data))
        choices = chance.choice(pieces), chance.randbytes(1), data[other : other + 20], b""
        data[at : at + chance.choice([0, 0, 1, 8])] = chance.choice(choices)
    return bytes(data)
