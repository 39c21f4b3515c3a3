"""Share a frame's rows between threads.

Numba's own `parallel=True` kills forked children under OpenMP, and aborts when two threads enter
it under its work queue. These helpers survive both, and end soon after their last work.
"""

import _thread
import contextlib
import os
import queue
from collections.abc import Callable

import numpy as np

from streamdehaze.kernels.cores import usable_cores

_PIXELS_A_THREAD = 1_000_000  # with fewer, starting the thread costs what it saves
# The same for quick work, while codecs keep the cores busy: waking a helper then only costs CPU.
_PIXELS_BESIDE_CODECS = 4_000_000
_MOST_THREADS = 4  # by default; more only wait for memory
_PIECES_A_THREAD = 3
_LINGER = 0.5  # seconds for which a helper waits for more work; a new one is slow to start

TURN = np.zeros(1, np.int32)  # 1 while a thread has the turn at the GIL; see `simd.turns`

_jobs: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
_idle: list[None] = []  # an item for each helper that waits
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


def band_count(pixels: int, threads: int | None, *, beside_codecs: bool = False) -> int:
    """Return how many threads are worth using on a frame, up to `threads`."""
    share = _PIXELS_BESIDE_CODECS if beside_codecs and not threads else _PIXELS_A_THREAD
    if (worth := pixels // share) < 2:
        return 1
    return min(worth, threads or min(usable_cores(), _MOST_THREADS))


def in_bands(work: Callable[[int, int, int], None], rows: int, bands: int) -> None:
    """Call `work(band, start, stop)` on `bands` threads, until every row is done.

    `band` numbers the thread. Each takes the next rows that are left, so one that starts late or
    runs on a slower core holds nobody up.
    """
    if bands == 1:
        return work(0, 0, rows)
    outcomes: queue.SimpleQueue[Exception | None] = queue.SimpleQueue()
    height = max(rows // (bands * _PIECES_A_THREAD), 1)
    starts = iter(range(0, rows, height))
    numbers = iter(range(bands))

    def take_part() -> None:
        if (band := next(numbers, None)) is None:
            return
        try:
            for start in starts:
                work(band, start, min(start + height, rows))
        except Exception as error:
            outcomes.put(error)
        else:
            outcomes.put(None)
        TURN[0] = 0  # this thread may sleep now, so the others must not wait for it

    for _ in range(bands - 1 - len(_idle)):
        _thread.start_new_thread(_help, ())  # threading.Thread would wait for it to start
    for _ in range(bands - 1):
        _jobs.put(take_part)
    take_part()
    taken = bands - len(list(numbers))  # a helper that has not come yet is no longer needed
    if error := next(filter(None, [outcomes.get() for _ in range(taken)]), None):
        raise error


def _help() -> None:
    with contextlib.suppress(queue.Empty):
        while True:
            _next_job()()


def _next_job() -> Callable[[], None]:
    _idle.append(None)
    try:
        return _jobs.get(timeout=_LINGER)
    finally:
        _idle.pop()
