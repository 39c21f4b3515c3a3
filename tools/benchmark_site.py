"""Measure `streamdehaze serve` against real cameras on loopback. Let nothing else run meanwhile.

python -m tools.benchmark_site delay|capacity|soak
"""

import contextlib
import itertools
import math
import random
import subprocess
import threading
import time
import urllib.request
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import av
import numpy as np
import psutil
from prometheus_client.parser import text_string_to_metric_families

from tools.cameras import MjpegCamera, RtspCamera, free_port, number_of, write_loop
from tools.timing import COMMAND, row, run_one_suite

SIZE, FPS = (1280, 720), 15
CAPACITY_SECONDS, SOAK_MINUTES = 15, 20


def fetch(url: str) -> str:
    """Return a page's text."""
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=30) as page:
        return page.read().decode()


def total(url: str, name: str) -> float:
    """Return the sum of a metric over the cameras."""
    families = text_string_to_metric_families(fetch(f"{url}/metrics"))
    return sum(s.value for f in families for s in f.samples if s.name == f"streamdehaze_{name}")


@contextmanager
def site(sources: list[str], *flags: object) -> Iterator[tuple[str, psutil.Process]]:
    """Yield the address and the process of a healthy site, whose cameras are named 0, 1, ..."""
    port, cameras = free_port(), [f"{number}={url}" for number, url in enumerate(sources)]
    url = f"http://127.0.0.1:{port}"
    with subprocess.Popen(
        [*COMMAND, "serve", *cameras, *map(str, ["--port", port, *flags])],
        stderr=subprocess.DEVNULL,
    ) as process:
        try:
            for _ in range(600):
                with contextlib.suppress(OSError):
                    fetch(f"{url}/health")
                    break
                time.sleep(0.1)
            yield url, psutil.Process(process.pid)
        finally:
            process.terminate()


def delay(_: Path) -> None:
    """Milliseconds from a 720p15 MJPEG camera's sending a frame to a viewer's having decoded it."""
    with closing(MjpegCamera(FPS)) as camera:
        camera.size = SIZE
        camera.start()
        with site([camera.url]) as (url, _process):
            delays, waits = [], []
            for _viewer in range(5):
                began, first = time.monotonic(), math.inf
                with av.open(f"{url}/cameras/0/stream.ts", options={"fpsprobesize": "0"}) as video:
                    for frame in itertools.islice(video.decode(video=0), 4 * FPS):
                        now = time.monotonic()
                        first = min(first, now)
                        if now > first + 1:  # what the viewer read while it probed is behind it
                            delays.append(
                                now - camera.sent_at[number_of(frame.to_ndarray(format="rgb24"))]
                            )
                waits.append(first - began)
    row("median", "99th percentile", "longest wait for the first picture")
    row(*np.percentile(delays, [50, 99]) * 1e3, max(waits) * 1e3)


def capacity(folder: Path) -> None:
    """The CPU that 720p15 RTSP cameras cost with --copy-clear. Their server shares the cores."""
    row("weather", "cameras", "frames a second, each", "dropped", "cores a camera", "MB")
    for weather, visibility, counts in ("fog", 110, (4, 5, 6)), ("clear", math.inf, (4, 30)):
        with closing(
            RtspCamera(write_loop(folder / "loop.mp4", SIZE, FPS, 90, visibility))
        ) as server:
            server.start()
            for count in counts:
                flags = "--folder", folder / "out", "--copy-clear"
                with site([server.url()] * count, *flags) as (url, process):
                    time.sleep(3 + count / 5)

                    def counters(url: str = url, process: psutil.Process = process) -> np.ndarray:
                        frames = total(url, "frames_total"), total(url, "dropped_frames_total")
                        return np.array([*frames, sum(process.cpu_times()[:2]), time.monotonic()])

                    before = counters()
                    time.sleep(CAPACITY_SECONDS)
                    frames, dropped, used, seconds = counters() - before
                    cores, megabytes = (
                        f"{used / seconds / count:.4f}",
                        process.memory_info().rss // 10**6,
                    )
                    row(weather, count, frames / seconds / count, int(dropped), cores, megabytes)
                if dropped:
                    break


def soak(folder: Path) -> None:
    """Four recorded 360p15 cameras with sound, with drop-outs, and viewers who come and go."""
    rng, stop = random.Random(0), threading.Event()
    clips = [
        write_loop(folder / f"{n}.mp4", (640, 360), FPS, 300, visibility)
        for n, visibility in enumerate((110, math.inf))
    ]

    def interrupt(cameras: list[RtspCamera]) -> None:
        while not stop.wait(rng.uniform(5, 20)):
            (camera := rng.choice(cameras)).close()
            time.sleep(rng.uniform(0, 5))
            camera.start()

    def watch(url: str) -> None:
        while not stop.wait(rng.uniform(0, 3)):
            route = f"{url}/cameras/{rng.randrange(4)}/stream.{rng.choice(['ts', 'ts', 'mjpg'])}"
            until = time.monotonic() + rng.uniform(0.1, 8)
            with contextlib.suppress(av.FFmpegError), av.open(route, timeout=10) as video:
                next((True for _ in video.demux() if time.monotonic() > until), None)

    with ExitStack() as stack:
        cameras = [stack.enter_context(closing(RtspCamera(clip))) for clip in clips + clips]
        for camera in cameras:
            camera.start()
        flags = "--folder", folder / "out", "--segment", 20, "--max-size", "200M"
        flags += "--copy-clear", "--keep-original"
        url, process = stack.enter_context(
            site([camera.url("sound") for camera in cameras], *flags)
        )
        for work, argument in [(interrupt, cameras), *[(watch, url)] * 3]:
            (thread := threading.Thread(target=work, args=[argument])).start()
            stack.callback(thread.join)
        stack.callback(stop.set)
        row("minutes", "MB", "threads", "descriptors", "reconnects", "dropped")
        for minute in range(2, SOAK_MINUTES + 1, 2):
            levels = []
            for _ in range(120):
                levels.append(
                    (process.memory_info().rss / 1e6, process.num_threads(), process.num_fds())
                )
                time.sleep(1)
            counts = total(url, "reconnects_total"), total(url, "dropped_frames_total")
            row(minute, *(round(value) for value in (*np.median(levels, axis=0), *counts)))


if __name__ == "__main__":
    run_one_suite(__doc__, delay, capacity, soak)
