"""Senders, receivers and recordings for the tests of cameras."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from streamdehaze import record
from tests.footage import shown
from tests.support import listening, require, running
from tools.cameras import free_port, number_of


def files(folder, pattern="[!.]*"):
    return sorted(folder.glob(pattern))


def numbers(paths):
    return [number_of(frame) for path in paths for frame in shown(path)]


@contextmanager
def recording(*arguments, **options):
    stop = threading.Event()
    with ThreadPoolExecutor(1) as thread:
        try:
            yield thread.submit(record, *arguments, stop=stop, **options)
        finally:
            stop.set()


@contextmanager
def served(clip, *arguments):
    """ffmpeg as an HTTP camera with sound, for one connection."""
    url = f"http://127.0.0.1:{free_port()}/live"
    command = [require("ffmpeg", "ffmpeg"), "-v", "quiet", "-nostdin", "-re", "-i", clip]
    command += ["-re", "-f", "lavfi", "-i", "sine=r=16000", "-max_interleave_delta", 100_000]
    with running([*command, *arguments, "-flush_packets", 1, "-listen", 1, url]) as server:
        listening(server)
        yield url


def receiver(url, path, *limit):
    listen = ["-rtsp_flags", "listen"] if url.startswith("rtsp") else ["-listen", 1]
    listen += ["-fpsprobesize", 0, "-analyzeduration", 10**6]
    return running(
        [
            require("ffmpeg", "ffmpeg"),
            "-v",
            "error",
            "-nostdin",
            *listen,
            "-i",
            url,
            *limit,
            "-c",
            "copy",
            path,
        ]
    )
