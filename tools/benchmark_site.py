"""Measure `streamdehaze serve` against real cameras on loopback. Let nothing else run meanwhile.

python -m tools.benchmark_site delay|cost|capacity
"""

import contextlib
import socket
import threading
import time
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tools.cameras import RtspCamera
from tools.sites import CLEAR, FOG, FPS, LOOP, Client, RunningSite, write_weather
from tools.timing import row, run_one_suite

RECORDED_AND_PASSED = 'pass_clear = true\n[record]\nfolder = "recordings"\ncopy_clear = true'
SETTLING, MEASURING = 8, 12  # seconds


class _Stopwatch:
    """Relays one connection to an RTSP camera, and notes when each numbered frame leaves it."""

    def __init__(self, camera: RtspCamera) -> None:
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = camera.url().replace(f":{camera.port}/", f":{self._listener.getsockname()[1]}/")
        self.left_at: list[float] = []
        threading.Thread(target=self._relay, args=[camera.port], daemon=True).start()

    def delay_of(self, moment: float, number: int) -> float:
        """Return how old a frame was at a moment."""
        return min(moment - left for left in self.left_at[number::LOOP] if left < moment)

    def _relay(self, port: int) -> None:
        with self._listener, self._listener.accept()[0] as site, contextlib.suppress(OSError):
            site.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            camera, stamp = socket.create_connection(("127.0.0.1", port)), None
            threading.Thread(target=self._ask, args=[site, camera], daemon=True).start()
            answers = camera.makefile("rb")
            while data := answers.read(1):
                if data == b"$":  # a channel, a length and a packet follow
                    data += answers.read(3)
                    data += answers.read(int.from_bytes(data[2:]))
                    if data[1] == 0 and data[8:12] != stamp:
                        stamp = data[8:12]
                        self.left_at.append(time.monotonic())
                site.sendall(data)

    def _ask(self, site: socket.socket, camera: socket.socket) -> None:
        with contextlib.suppress(OSError):
            while data := site.recv(4096):
                camera.sendall(data)


def delay(folder: Path) -> None:
    """Milliseconds from a 720p15 RTSP camera's sending a frame to a client's having decoded it."""
    row("weather", "by", "median", "99th percentile", "wait for the first picture")
    for weather, visibility in ("clear", CLEAR), ("fog", FOG):
        with ExitStack() as stack:
            camera = _started(stack, write_weather(folder / "clip.mp4", [(visibility, 120)]))
            stopwatch = _Stopwatch(camera)
            site = RunningSite(folder, [stopwatch.url], RECORDED_AND_PASSED)
            stack.callback(site.close)
            time.sleep(SETTLING / 2)
            urls = {"RTSP": site.rtsp(0), "stream.ts": f"{site.url}/cameras/0/stream.ts"}
            began = time.monotonic()
            clients = {by: Client(url, decodes=True) for by, url in urls.items()}
            time.sleep(MEASURING)
            for by, client in clients.items():
                client.close()
                first = client.seen[0][0]
                # What a client read while it probed the stream is behind it after a second.
                delays = [stopwatch.delay_of(*seen) for seen in client.seen if seen[0] > first + 1]
                figures = *np.percentile(delays, [50, 99]), first - began
                row(weather, by, *(round(seconds * 1e3) for seconds in figures))


class _Load(NamedTuple):
    cores: float  # for each camera
    rate: float  # frames a second that the slowest client got
    dropped: int
    megabytes: int


def _load(folder: Path, visibility: float, count: int, *, pulled: bool = True) -> _Load:
    with ExitStack() as stack:
        camera = _started(stack, write_weather(folder / "clip.mp4", [(visibility, 120)]))
        settings = RECORDED_AND_PASSED if pulled else '[record]\nfolder = "recordings"'
        site = stack.enter_context(closing(RunningSite(folder, [camera.url()] * count, settings)))
        clients = [
            stack.enter_context(closing(Client(site.rtsp(n)))) for n in range(count * pulled)
        ]

        def counters() -> np.ndarray:
            dropped, used = site.total("dropped_frames_total"), sum(site.process.cpu_times()[:2])
            return np.array([dropped, used, time.monotonic(), *(c.pictures for c in clients)])

        time.sleep(SETTLING)
        before = counters()
        time.sleep(MEASURING)
        dropped, used, seconds, *pictures = counters() - before
        rate = min(pictures, default=FPS * seconds) / seconds
        megabytes = site.process.memory_info().rss // 10**6
        return _Load(used / seconds / count, rate, int(dropped), megabytes)


def _started(stack: ExitStack, clip: Path) -> RtspCamera:
    camera = stack.enter_context(closing(RtspCamera(clip)))
    camera.start()
    return camera


def cost(folder: Path) -> None:
    """The cores that each of four 720p15 RTSP cameras takes."""
    alone = _load(folder, FOG, 4, pulled=False)
    foggy, clear = _load(folder, FOG, 4), _load(folder, CLEAR, 4)
    row("camera", "cores", "dropped")
    row("foggy, recorded without copy_clear or pass_clear", f"{alone.cores:.4f}", alone.dropped)
    row("foggy, recorded and pulled", f"{foggy.cores:.4f}", foggy.dropped)
    row("clear, recorded and pulled", f"{clear.cores:.4f}", clear.dropped)
    print(f"\nclear / foggy: {clear.cores / foggy.cores:.3f}")
    print(f"foggy and pulled / recorded alone: {foggy.cores / alone.cores:.3f}")


def capacity(folder: Path) -> None:
    """Many 720p15 RTSP cameras, each recorded and pulled. Cameras and clients share the cores."""
    row("weather", "cameras", "frames a second, slowest client", "dropped", "cores a camera", "MB")
    for weather, visibility, count in ("fog", FOG, 6), ("clear", CLEAR, 40), ("clear", CLEAR, 60):
        load = _load(folder, visibility, count)
        row(weather, count, load.rate, load.dropped, f"{load.cores:.4f}", load.megabytes)


if __name__ == "__main__":
    run_one_suite(__doc__, delay, cost, capacity)
