"""Share a frame's rows between threads.

Numba's own `parallel=True` kills forked children under OpenMP, and aborts when two threads enter
it under its work queue. Threads that live for one call survive both and leave nothing behind.
"""

import _thread
import os
import queue
from collections.abc import Callable

_PIXELS_A_THREAD = 1_000_000  # with fewer, starting the thread costs what it saves
_MOST_THREADS = 4  # by default; more only wait for memory


def usable_cores() -> int:
    """Return how many cores this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def band_count(pixels: int, threads: int | None) -> int:
    """Return how many threads are worth using on a frame, up to `threads`."""
    return max(min(pixels // _PIXELS_A_THREAD, threads or min(usable_cores(), _MOST_THREADS)), 1)


def in_bands(work: Callable[[int, int, int], None], rows: int, bands: int) -> None:
    """Call `work(band, start, stop)` for each band of rows, all at once."""
    if bands == 1:
        return work(0, 0, rows)
    outcomes: queue.SimpleQueue[Exception | None] = queue.SimpleQueue()

    def attempt(band: int, start: int, stop: int) -> None:
        try:
            work(band, start, stop)
        except Exception as error:
            outcomes.put(error)
        else:
            outcomes.put(None)

    *others, mine = ((n, rows * n // bands, rows * (n + 1) // bands) for n in range(bands))
    for band in others:
        # threading.Thread would wait for each to start and to end: a tenth of a 4K frame's time.
        _thread.start_new_thread(attempt, band)
    attempt(*mine)
    if error := next(filter(None, [outcomes.get() for _ in range(bands)]), None):
        raise error
