"""A running site, its cameras' footage and its recorders, for the benchmarks."""

import contextlib
import itertools
import subprocess
import threading
import time
import urllib.request
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from pathlib import Path

import av
import numpy as np
import psutil
from prometheus_client.parser import text_string_to_metric_families

from tools.cameras import free_port, number_of, numbered
from tools.street import as_bytes, street
from tools.timing import COMMAND

SIZE, FPS = (1280, 720), 15
FOG, CLEAR = 110.0, float("inf")  # metres of visibility
LOOP = 4 * FPS  # frames, after which the footage and its numbers repeat
_KEYFRAME_GAP = 2 * FPS  # frames; a usual setting of cameras


def fetch(url: str) -> str:
    """Return a page's text."""
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=30) as page:
        return page.read().decode()


def write_weather(path: Path, spells: Sequence[tuple[float, int]]) -> Path:
    """Write a camera's numbered footage, from each spell's visibility and seconds."""
    with av.open(str(path), "w") as container:
        stream = container.add_stream_from_template(_loop(path.parent, FOG)[0])
        loops = (_loop(path.parent, far)[1] * (seconds * FPS // LOOP) for far, seconds in spells)
        for index, data in enumerate(itertools.chain.from_iterable(loops)):
            packet = av.Packet(data)
            packet.stream, packet.time_base, packet.duration = stream, Fraction(1, FPS), 1
            packet.pts = packet.dts = index
            packet.is_keyframe = index % _KEYFRAME_GAP == 0
            container.mux(packet)
    return path


@cache
def _loop(folder: Path, visibility: float) -> tuple[av.stream.Stream, list[bytes]]:
    rng, path, (width, height) = np.random.default_rng(0), folder / f"{visibility}.mp4", SIZE
    options = {"preset": "veryfast", "tune": "zerolatency", "crf": "23", "sc_threshold": "0"}
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", FPS, options, width=width, height=height)
        stream.codec_context.gop_size = _KEYFRAME_GAP
        for index in range(LOOP):
            picture = street(*SIZE, time=index / FPS).fogged(visibility)
            picture = as_bytes(picture + rng.normal(0, 0.008, (height, width, 1)))
            container.mux(stream.encode(av.VideoFrame.from_ndarray(numbered(picture, index))))
    written = av.open(str(path))
    return written.streams.video[0], [bytes(packet) for packet in written.demux() if packet.size]


def number_in(frame: av.VideoFrame) -> int:
    """Read a frame's number from its luma, which is cheaper than making colours."""
    plane = frame.planes[0]
    return number_of(np.frombuffer(plane, np.uint8).reshape(plane.height, -1, 1))


class RunningSite:
    """`streamdehaze serve` on a site file. Its cameras are named 0, 1, ..."""

    def __init__(self, folder: Path, sources: Sequence[str], settings: str) -> None:
        self.file, self.log = folder / "site.toml", folder / "site.log"
        self._port, self._rtsp_port = free_port(), free_port()
        self.url = f"http://127.0.0.1:{self._port}"
        self.text = f"port = {self._port}\nrtsp_port = {self._rtsp_port}\n{settings}\n" + "".join(
            f'[cameras.{name}]\nsource = "{source}"\n' for name, source in enumerate(sources)
        )
        self.file.write_text(self.text)
        with self.log.open("w") as log:
            self.process = psutil.Popen([*COMMAND, "serve", self.file], stderr=log)
        for _ in range(600):
            with contextlib.suppress(OSError):
                fetch(f"{self.url}/health")
                return
            if self.process.poll() is not None:
                break
            time.sleep(0.1)
        self.close()
        raise subprocess.SubprocessError(f"the site is not healthy: {self.log.read_text()}")

    def rtsp(self, camera: int) -> str:
        """Return where a recorder pulls a camera."""
        return f"rtsp://127.0.0.1:{self._rtsp_port}/{camera}"

    def total(self, metric: str) -> float:
        """Return the sum of a metric over the cameras."""
        families = text_string_to_metric_families(fetch(f"{self.url}/metrics"))
        name = f"streamdehaze_{metric}"
        return sum(s.value for family in families for s in family.samples if s.name == name)

    def close(self) -> None:
        """Stop it as systemd would."""
        with contextlib.suppress(psutil.NoSuchProcess):
            self.process.terminate()
        self.process.wait()


def open_stream(url: str, transport: str = "tcp") -> av.container.InputContainer:
    """Connect as a recorder does."""
    options = {"rtsp_transport": transport, "fpsprobesize": "0", "analyzeduration": "500000"}
    # FFmpeg's own timeout, as PyAV's would have many clients fight over the GIL for the same cores.
    return av.open(url, options=options | {"timeout": "10000000"})


class Client:
    """Pulls a stream over one connection, in a thread."""

    def __init__(self, url: str, *, decodes: bool = False) -> None:
        self.pictures = 0
        self.seen: list[tuple[float, int]] = []  # if it decodes: each frame's moment and number
        self.cut_off_by: str | None = None
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._pull, args=[url, decodes])
        self._thread.start()

    def close(self) -> None:
        """Hang up."""
        self._stop.set()
        self._thread.join()

    def _pull(self, url: str, decodes: bool) -> None:
        try:
            with open_stream(url) as stream:
                for packet in stream.demux(video=0):
                    self.pictures += 1
                    for frame in packet.decode() if decodes else ():
                        self.seen.append((time.monotonic(), number_in(frame)))
                    if self._stop.is_set():
                        return
            self.cut_off_by = "the end of the stream"
        except av.FFmpegError as error:
            self.cut_off_by = str(error)
