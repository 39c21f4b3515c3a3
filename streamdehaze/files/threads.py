"""Threads joined by bounded queues, which stop together."""

import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

_Item = TypeVar("_Item")

_QUEUE = 4  # items; enough to ride out an uneven stage, and little memory even at 8K
_POLL = 0.05  # seconds between looks at the stop flag while blocked
_TICK = 0.1  # seconds between the caller's progress reports
_END = object()


class _Stopped(Exception):
    """Unwinds a stage when another has failed."""


def interruptibly(call: Callable[[], _Item]) -> _Item:
    """Make a call that may block inside FFmpeg, where Ctrl-C would not reach it."""
    stages, results = Threads(), []
    stages.start("open", lambda: results.append(call()))
    stages.wait(lambda: None)
    return results[0]


class Threads:
    """Runs each stage in a thread. The caller's only waits, so Ctrl-C always gets through."""

    def __init__(self, *, last_may_block: bool = False) -> None:
        self._last_may_block = last_may_block  # as on a pipe that nobody reads; else it is awaited
        self.stopping = threading.Event()
        self._threads: list[threading.Thread] = []
        self.errors: list[BaseException] = []

    def source(self, name: str, items: Iterable[_Item]) -> Iterator[_Item]:
        """Iterate over `items` in a new thread, a few ahead of whoever takes them."""
        channel: queue.Queue[Any] = queue.Queue(_QUEUE)

        def produce() -> None:
            for item in items:
                self._retry(lambda item=item: channel.put(item, timeout=_POLL))  # type: ignore[misc]
            self._retry(lambda: channel.put(_END, timeout=_POLL))

        def consume() -> Iterator[_Item]:
            while (item := self._retry(lambda: channel.get(timeout=_POLL))) is not _END:
                yield item

        self.start(name, produce)
        return consume()

    def start(self, name: str, work: Callable[[], None]) -> None:
        """Run a stage. If it fails, the others stop."""
        self._last_ended = ended = threading.Event()

        def run() -> None:
            try:
                work()
            except _Stopped:
                pass
            except BaseException as error:
                self.errors.append(error)
                self.stopping.set()
            ended.set()

        # A daemon, since one that is blocked on a silent pipe must not keep the process alive.
        thread = threading.Thread(target=run, name=f"streamdehaze {name}", daemon=True)
        thread.start()
        self._threads.append(thread)

    def wait(self, tick: Callable[[], None]) -> None:
        """Wait for the last stage to end, and raise the first error of any."""
        # Not with `join`: before Python 3.13, Ctrl-C there marks a running thread as ended.
        while not (self._last_ended.wait(_TICK) or self.errors):
            tick()
        if self.errors:
            raise self.errors[0]

    def stop(self, grace: float) -> bool:
        """Stop every stage, and tell whether all ended within `grace`."""
        self.stopping.set()
        deadline = time.monotonic() + grace
        for thread in reversed(self._threads):
            must_end = thread is self._threads[-1] and not self._last_may_block
            thread.join(None if must_end else max(deadline - time.monotonic(), 0))
        return not any(thread.is_alive() for thread in self._threads)

    @property
    def last_has_ended(self) -> bool:
        """Whether what the last stage writes to may be touched."""
        return not (self._threads and self._threads[-1].is_alive())

    def _retry(self, step: Callable[[], Any]) -> Any:
        while not self.stopping.is_set():
            try:
                return step()
            except (queue.Full, queue.Empty):
                continue
        raise _Stopped
