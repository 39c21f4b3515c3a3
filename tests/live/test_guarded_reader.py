import contextlib
import socket
import threading
import time

import streamdehaze
from tests.support import wait_for

# An empty receiver report, on the channel of the video's RTCP.
REPORT = b"$\x01\x00\x08\x80\xc9\x00\x01\x00\x00\x00\x01"


class Relay:
    """Stands before a camera, and can turn the video of its first connection into reports."""

    def __init__(self, port):
        self.listener, self.is_muted = socket.create_server(("127.0.0.1", 0)), False
        threading.Thread(target=self._accept, args=[port], daemon=True).start()

    def _accept(self, port):
        is_first = True
        with contextlib.suppress(OSError):
            while client := self.listener.accept()[0]:
                camera = socket.create_connection(("127.0.0.1", port))
                threading.Thread(target=self._ask, args=[client, camera], daemon=True).start()
                arguments = camera, client, is_first
                threading.Thread(target=self._answer, args=arguments, daemon=True).start()
                is_first = False

    def _ask(self, client, camera):
        with contextlib.suppress(OSError), client, camera:
            while data := client.recv(4096):
                camera.sendall(data)

    def _answer(self, camera, client, is_first):
        with contextlib.suppress(OSError), camera.makefile("rb") as answers:
            while data := answers.read(1):
                if data == b"$":
                    data += answers.read(3)
                    data += answers.read(int.from_bytes(data[2:]))
                client.sendall(REPORT if is_first and self.is_muted else data)


def readers():
    return {thread for thread in threading.enumerate() if thread.name == "streamdehaze RTSP"}


def test_a_camera_that_sends_only_reports_is_reconnected(rtsp, caplog):
    before, relay = readers(), Relay(rtsp.port)
    port = relay.listener.getsockname()[1]
    url = rtsp.url().replace(f":{rtsp.port}/", f":{port}/")
    with relay.listener, streamdehaze.stream(url, timeout=4) as frames:
        deadline = time.monotonic() + 60
        for _ in frames:
            relay.is_muted = True
            if "is back" in caplog.text:
                break
            assert time.monotonic() < deadline
        assert "it stopped sending; reconnecting" in caplog.text
        assert len(readers() - before) == 2
        relay.is_muted = False  # which ends the read that was left behind
        wait_for(lambda: len(readers() - before) == 1)
    assert readers() <= before
