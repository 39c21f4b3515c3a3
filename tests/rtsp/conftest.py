import asyncio
import logging
import socket
import threading
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest

from streamdehaze.live.audience import Audience
from streamdehaze.rtsp.server import RtspServer
from tests.rtsp.client import Client
from tests.rtsp.feeds import LoopedFeed


class Served:
    """A server in a thread of its own, with its cameras and clients."""

    def __init__(self, held, feed=None, token=None, host="127.0.0.1", most_viewers=16):
        self._held, self.members = held, {}
        self.gate = self.add("gate", feed or LoopedFeed(), most_viewers)
        self.server = RtspServer(self.members.get, token)
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, 0), family=family)
        self.address = listener.getsockname()[:2]
        self._is_ready = threading.Event()
        self._thread = threading.Thread(target=asyncio.run, args=[self._run(listener)])
        self._thread.start()
        self._is_ready.wait()
        held.callback(self.stop)

    def add(self, name, feed, most_viewers=16):
        self._held.callback(feed.close)
        self.members[name] = SimpleNamespace(feed=feed, audience=Audience(most_viewers))
        return self.members[name]

    def url(self, login=""):
        host, port = self.address
        return f"rtsp://{login}{f'[{host}]' if ':' in host else host}:{port}/gate"

    def client(self, *arguments, **options):
        return self._held.enter_context(closing(Client(self.address, *arguments, **options)))

    def call(self, function, *arguments):
        async def in_the_loop():
            return function(*arguments)

        return asyncio.run_coroutine_threadsafe(in_the_loop(), self._loop).result()

    def stop(self):
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._stopping.set)
            self._thread.join()
        assert self._tasks_left == 0
        assert not self.gate.feed.subscriptions
        assert self.gate.audience.count == 0

    async def _run(self, listener):
        self._loop, self._stopping = asyncio.get_running_loop(), asyncio.Event()
        async with self.server.serving(listener):
            self._is_ready.set()
            await self._stopping.wait()
        self._tasks_left = len(asyncio.all_tasks()) - 1


@pytest.fixture
def serve(caplog):
    """Starts servers. Whatever a test does to them, they must log no error and leave nothing."""
    with ExitStack() as held:
        yield lambda *arguments, **options: Served(held, *arguments, **options)
    records = caplog.get_records("call") + caplog.records
    assert [one.getMessage() for one in records if one.levelno >= logging.ERROR] == []


@pytest.fixture
def udp():
    """Opens a client's two ports, and returns them after the transport that names them."""
    with ExitStack() as held:

        def open_ports(host="127.0.0.1"):
            pair = [held.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(2)]
            for one in pair:
                one.bind((host, 0))
                one.settimeout(30)
            ports = "-".join(str(one.getsockname()[1]) for one in pair)
            return f"RTP/AVP;unicast;client_port={ports}", *pair

        yield open_ports
