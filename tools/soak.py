"""Run four 720p15 cameras through changing weather, drop-outs, reloads and passing viewers.

    python -m tools.soak [ROUNDS]

A round takes five minutes, and there are twelve by default. Each has the same events, so that their
memory can be compared. Camera 0 is left in peace, 1 and 2 drop out, and reloads restart camera 3.
The first three are each pulled over one connection, by a client that reads every frame's number.
"""

import contextlib
import itertools
import random
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np
import psutil

from tools.cameras import RtspCamera
from tools.sites import CLEAR, FOG, LOOP, Client, RunningSite, number_in, open_stream, write_weather
from tools.timing import row

ROUND = 300  # seconds
# Each lasts a third of a round. One camera stays clear, since four in fog would leave too little of
# two cores for the cameras and the clients, which run on them too.
_WEATHERS = (
    [(CLEAR, 64), (FOG, 36)],
    [(FOG, 40), (CLEAR, 60)],
    [(CLEAR, 100)],
    [(CLEAR, 12), (FOG, 36), (CLEAR, 52)],
)
_COMEBACK = 8  # seconds after a camera's return, within which its frames are expected again
_CHANGES = "keep_original = true", "strenght = 1", "relight = 0", "timeout = 6", ""
_SETTINGS = """pass_clear = true
memory = "memory"
[record]
folder = "recordings"
segment = 60
copy_clear = true"""


class _Soak:
    def __init__(self, stack: ExitStack, folder: Path, rounds: int) -> None:
        clips = [
            write_weather(folder / f"{number}.mp4", spells * 3 * (rounds + 1))
            for number, spells in enumerate(_WEATHERS)
        ]
        self.cameras = [stack.enter_context(closing(RtspCamera(clip))) for clip in clips]
        for camera in self.cameras:
            camera.start()
        self.site = RunningSite(folder, [camera.url("sound") for camera in self.cameras], _SETTINGS)
        stack.callback(self.site.close)
        self.clients = [
            stack.enter_context(closing(Client(self.site.rtsp(number), decodes=True)))
            for number in range(3)
        ]
        self.outages: list[tuple[int, float, float]] = []
        self.reloads = self.visits = 0
        self.began, self._stop = time.monotonic(), threading.Event()
        events = (self._drop_out, 50), (self._reload, 30), (self._visit, 10), (self._visit, 12)
        for seed, (event, period) in enumerate(events):
            (thread := threading.Thread(target=self._repeat, args=[event, period, seed])).start()
            stack.callback(thread.join)
        stack.callback(self._stop.set)

    def breaks(self, camera: int) -> int:
        """Return how often a client missed frames that its camera had sent."""
        away = [(lost, back + _COMEBACK) for which, lost, back in self.outages if which == camera]
        return sum(
            number != (last + 1) % LOOP and not any(a <= moment <= b for a, b in away)
            for (_, last), (moment, number) in itertools.pairwise(self.clients[camera].seen)
        )

    def _repeat(self, event: Callable[[random.Random], None], period: int, seed: int) -> None:
        for second in itertools.count(period // 2, period):
            if self._stop.wait(self.began + second - time.monotonic()):
                return
            event(random.Random(f"{seed} {second % ROUND}"))

    def _drop_out(self, rng: random.Random) -> None:
        number, seconds, now = rng.choice([1, 2]), rng.uniform(0, 8), time.monotonic()
        self.outages.append((number, now, now + seconds))
        self.cameras[number].close()
        time.sleep(seconds)
        self.cameras[number].start()

    def _reload(self, _rng: random.Random) -> None:
        """The lines that are added belong to the last camera. One of them is a mistake."""
        added = _CHANGES[self.reloads % len(_CHANGES)]
        self.site.file.write_text(f'{self.site.text}max_size = "100M"\n{added}\n')
        self.site.process.send_signal(signal.SIGHUP)
        self.reloads += 1

    def _visit(self, rng: random.Random) -> None:
        number, until = rng.randrange(4), time.monotonic() + rng.uniform(0.1, 8)
        rtsp, web = self.site.rtsp(number), f"{self.site.url}/cameras/{number}"
        ways = (rtsp, "tcp"), (rtsp, "udp"), (f"{web}/stream.ts",), (f"{web}/stream.mjpg",)
        with contextlib.suppress(av.FFmpegError), open_stream(*rng.choice(ways)) as video:
            self.visits += any(time.monotonic() > until for _ in video.demux())


class _Sample(NamedTuple):
    megabytes: float
    threads: float
    descriptors: float
    busy: float  # percent of the whole machine, with the cameras, the clients and what is stolen
    stolen: float  # percent that a virtual machine's host withheld


def _sample(process: psutil.Process) -> _Sample:
    machine = psutil.cpu_times_percent(interval=1)
    levels = process.memory_info().rss / 1e6, process.num_threads(), process.num_fds()
    return _Sample(*levels, 100 - machine.idle - machine.iowait, machine.steal)


def _recorded_numbers(files: Iterable[Path]) -> Iterable[int]:
    for file in sorted(files):
        with av.open(str(file)) as video:
            video.streams.video[0].thread_type = "AUTO"
            yield from map(number_in, video.decode(video=0))


def run(folder: Path, rounds: int) -> None:
    """Print each round's levels, and then what was lost."""
    with ExitStack() as stack:
        soak = _Soak(stack, folder, rounds)
        levels = "mean MB", "most MB", "threads", "descriptors", "most busy %", "most stolen %"
        row("minutes", *levels, "dropped", "clients' breaks")
        for number in range(1, rounds + 1):
            samples = []
            while time.monotonic() < soak.began + number * ROUND:
                samples.append(_sample(soak.site.process))
            mean, most = _Sample(*np.mean(samples, axis=0)), _Sample(*np.max(samples, axis=0))
            figures = mean.megabytes, most.megabytes, mean.threads, mean.descriptors, *most[-2:]
            lost = soak.site.total("dropped_frames_total"), [*map(soak.breaks, range(3))]
            row(number * ROUND // 60, *map(float, figures), *lost)
    print(f"\n{len(soak.outages)} drop-outs, {soak.reloads} reloads, {soak.visits} visits")
    print("frames pulled:", [len(client.seen) for client in soak.clients])
    print("cut off by:", [client.cut_off_by for client in soak.clients], flush=True)
    numbers = list(_recorded_numbers((folder / "recordings").rglob("0_*.mp4")))
    breaks = sum(number != (last + 1) % LOOP for last, number in itertools.pairwise(numbers))
    print(f"camera 0's recording: {len(numbers)} frames, with {breaks} breaks")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        run(Path(temporary), int(sys.argv[1]) if sys.argv[1:] else 12)
