"""Measure the live paths against a real RTSP server on loopback. Let nothing else run meanwhile.

python -m tools.benchmark_live delay|comeback
"""

import itertools
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

import streamdehaze
from tools.cameras import RtspCamera, write_loop
from tools.timing import row, run_one_suite


@contextmanager
def camera(folder: Path, size: tuple[int, int], fps: int) -> Iterator[RtspCamera]:
    """Yield a running camera."""
    with closing(RtspCamera(write_loop(folder / "loop.mp4", size, fps, 90))) as server:
        server.start()
        yield server


def delay(folder: Path) -> None:
    """Milliseconds from a frame's decoding to its delivery as a BGR array, at 1080p30."""
    row(
        "consumer",
        "median",
        "99th percentile",
        "median, first 10 s",
        "median, last 10 s",
        "dropped",
    )
    with camera(folder, (1920, 1080), 30) as server:
        for name, fps in ("keeps up", 30), ("half speed", 15):
            delays = []
            with streamdehaze.stream(server.url()) as frames:
                for frame in itertools.islice(frames, 60 * fps):
                    began = time.monotonic()
                    assert frame.image.size
                    delays.append(1e3 * (frames.statistics.delay + time.monotonic() - began))
                    time.sleep(1 / fps if fps < 30 else 0)
                ends = np.median(delays[: 10 * fps]), np.median(delays[-10 * fps :])
                row(name, *np.percentile(delays, [50, 99]), *ends, frames.statistics.dropped)


def comeback(folder: Path) -> None:
    """Seconds from a camera's return to its first frame, after outages of 1 to 12 s."""
    seconds = []
    with camera(folder, (1280, 720), 15) as server, streamdehaze.stream(server.url()) as frames:
        for outage in np.linspace(1, 12, 10):
            server.close()
            time.sleep(outage)
            server.start()
            returned = time.monotonic()
            while not frames.statistics.connected:
                time.sleep(0.01)
            next(frames)
            seconds.append(time.monotonic() - returned)
    row("median", "longest")
    row(np.median(seconds), max(seconds))


if __name__ == "__main__":
    run_one_suite(__doc__, delay, comeback)
