"""The two ways by which a track's packets reach a client: its own connection, or UDP."""

import asyncio
import contextlib
import re
import socket
import struct
import time
from typing import NamedTuple, Protocol

from streamdehaze.rtsp import limits
from streamdehaze.rtsp.messages import Refusal

_SEND_BUFFER = 128 * 1024  # bytes; what a slow viewer has queued up is delay
# UDP has no brake, and a client's buffer holds about a hundred packets. So a keyframe, or the
# backlog for a new viewer, leaves in volleys, at 90 Mbit/s at most.
_VOLLEY_PACKETS, _VOLLEY_SECONDS = 32, 0.004
_LISTENING_SECONDS = 1.0  # between looks for a receiver report
_PORT_TRIALS = 20  # at finding a free port whose neighbour is free too
_LOWEST_PORT = 1024  # those below belong to the system's services, never to a player
_PAIR = re.compile(r"([0-9]{1,5})(?:-([0-9]{1,5}))?")


class Link:
    """The sending half of a client's connection, and when the client last showed a sign of life."""

    def __init__(self, writer: asyncio.StreamWriter) -> None:
        self._writer = writer
        connection = writer.get_extra_info("socket")
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER)
        writer.transport.set_write_buffer_limits(0)
        self.family = connection.family
        self.own_address, self.client_address = connection.getsockname(), connection.getpeername()
        self.alive_at = time.monotonic()

    def note_life(self) -> None:
        """Put off the session's timeout."""
        self.alive_at = time.monotonic()

    def write(self, data: bytes) -> None:
        """Send without waiting."""
        if not self._writer.is_closing():
            self._writer.write(data)

    async def send(self, data: bytes) -> None:
        """Send, and wait until the system has it all. Raise `TimeoutError` if the client stalls."""
        self.write(data)
        while waiting := self._writer.transport.get_write_buffer_size():
            try:
                async with asyncio.timeout(limits.STALLED_SECONDS):
                    await self._writer.drain()
            except TimeoutError:
                if self._writer.transport.get_write_buffer_size() >= waiting:
                    raise


class Transport(Protocol):
    """Carries one track."""

    header: str  # how the answer to SETUP describes it

    async def send(self, packets: list[bytes]) -> None:
        """Send the RTP packets of one frame."""

    def send_report(self, report: bytes) -> None:
        """Send an RTCP packet."""

    def close(self) -> None:
        """Let go of what it holds."""


class Choice(NamedTuple):
    """The transport that a client has asked for."""

    is_tcp: bool
    numbers: tuple[int, int]  # for RTP and RTCP: channels on TCP, and the client's ports on UDP


def choose_transport(header: str, taken_channels: set[int]) -> Choice:
    """Return the first of a client's offers that can be granted.

    A `destination` is never read, so nobody can aim a stream at another machine.
    """
    for offer in header.lower().split(","):
        protocol, *rest = (part.strip() for part in offer.split(";"))
        fields = {name: value.strip('"') for name, _, value in (f.partition("=") for f in rest)}
        if "multicast" in fields or fields.get("mode", "play") != "play":
            continue
        if protocol == "rtp/avp/tcp":
            channels = _pair(fields.get("interleaved", "0"), range(256))
            if channels and taken_channels.intersection(channels):
                free = next(n for n in range(0, 256, 2) if not taken_channels & {n, n + 1})
                channels = free, free + 1
            if channels:
                return Choice(True, channels)
        elif protocol in ("rtp/avp", "rtp/avp/udp"):
            ports = _pair(fields.get("client_port", ""), range(_LOWEST_PORT, 2**16))
            if ports:
                return Choice(False, ports)
    raise Refusal(461, "Ask to play by RTP/AVP/TCP, or by unicast UDP with a client_port.")


def _pair(text: str, allowed: range) -> tuple[int, int] | None:
    if not (numbers := _PAIR.fullmatch(text)):
        return None
    first = int(numbers[1])
    second = int(numbers[2] or first + 1)
    return (first, second) if first in allowed and second in allowed and first != second else None


class Interleaved:
    """Packets among the responses, each after a dollar sign, its channel and its length."""

    def __init__(self, link: Link, channels: tuple[int, int]) -> None:
        self._link, self._channels = link, channels
        self.header = "RTP/AVP/TCP;unicast;interleaved={}-{}".format(*channels)

    async def send(self, packets: list[bytes]) -> None:
        """Send a frame in one write. A client that takes it is alive, even if it never says so."""
        await self._link.send(b"".join(_framed(self._channels[0], packet) for packet in packets))
        self._link.note_life()

    def send_report(self, report: bytes) -> None:
        """Send an RTCP packet."""
        self._link.write(_framed(self._channels[1], report))

    def close(self) -> None:
        """Do nothing, since the connection is not the track's own."""


def _framed(channel: int, packet: bytes) -> bytes:
    return struct.pack("!cBH", b"$", channel, len(packet)) + packet


class Datagrams:
    """A pair of UDP ports, which talk only to the address that the client has connected from."""

    def __init__(self, link: Link, client_ports: tuple[int, int]) -> None:
        self._link, self._loop = link, asyncio.get_running_loop()
        self._rtp, self._rtcp = _connected_pair(link, client_ports)
        self._in_volley, self._sent_at = 0, 0.0
        self._listening = self._loop.call_later(_LISTENING_SECONDS, self._listen)
        own_ports = self._rtp.getsockname()[1], self._rtcp.getsockname()[1]
        self.header = "RTP/AVP;unicast;client_port={}-{};server_port={}-{}".format(
            *client_ports, *own_ports
        )

    async def send(self, packets: list[bytes]) -> None:
        """Send a frame. What the network has no room for is lost, as is usual with UDP."""
        if time.monotonic() - self._sent_at >= _VOLLEY_SECONDS:
            self._in_volley = 0
        for packet in packets:
            if self._in_volley == _VOLLEY_PACKETS:
                await asyncio.sleep(_VOLLEY_SECONDS)
                self._in_volley = 0
            self._in_volley += 1
            with contextlib.suppress(OSError):
                self._rtp.send(packet)
        self._sent_at = time.monotonic()

    def send_report(self, report: bytes) -> None:
        """Send an RTCP packet."""
        with contextlib.suppress(OSError):
            self._rtcp.send(report)

    def close(self) -> None:
        """Give up the ports."""
        self._listening.cancel()
        self._rtp.close()
        self._rtcp.close()

    def _listen(self) -> None:
        """Take a receiver report as a sign of life. Only one is read, so a flood is cheap."""
        self._listening = self._loop.call_later(_LISTENING_SECONDS, self._listen)
        with contextlib.suppress(OSError):  # there is none, or the client's port is closed
            self._rtcp.recv(limits.BODY_BYTES)
            self._link.note_life()


def _connected_pair(link: Link, client_ports: tuple[int, int]) -> list[socket.socket]:
    """Open an even port and the next, as RTP asks, on the address that the client has reached."""
    own_host, _, *own_scope = link.own_address
    client_host, _, *client_scope = link.client_address
    for _ in range(_PORT_TRIALS):
        with contextlib.suppress(OSError), contextlib.ExitStack() as opened:
            pair = [
                opened.enter_context(socket.socket(link.family, socket.SOCK_DGRAM))
                for _ in client_ports
            ]
            pair[0].bind((own_host, 0, *own_scope))
            pair[1].bind((own_host, pair[0].getsockname()[1] ^ 1, *own_scope))
            pair.sort(key=lambda one: one.getsockname()[1])
            for one, port in zip(pair, client_ports, strict=True):
                one.setblocking(False)
                one.connect((client_host, port, *client_scope))
            opened.pop_all()
            return pair
    raise Refusal(461, "No UDP ports are free. Use TCP.")
