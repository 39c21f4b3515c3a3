"""Read an RTSP camera without PyAV's timeout, and still never wait for ever.

PyAV's timeout takes the GIL several times for each RTP packet, and with dozens of cameras the fight
for it starves every other thread. FFmpeg's own timeout costs nothing, but any byte satisfies it, so
it misses a camera that goes on sending RTCP reports and no video. Such a read cannot be
interrupted. It is made in a thread that can be left behind, and that hangs up when the read ends.
"""

import queue
import threading
from collections.abc import Iterator

import av
from av.container import InputContainer

_MARGIN = 1.0  # seconds past the timeout, so that FFmpeg's own comes first where it works


class GuardedReader:
    """Takes over the reading and closing of a container. It reads only when it is asked to."""

    def __init__(self, container: InputContainer, timeout: float) -> None:
        self._container, self._longest_wait = container, timeout + _MARGIN
        self._goes_on: queue.SimpleQueue[bool] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[av.Packet | Exception | None] = queue.SimpleQueue()
        self._is_reading = False
        self._thread = threading.Thread(target=self._run, name="streamdehaze RTSP", daemon=True)
        self._thread.start()

    def demux(self) -> Iterator[av.Packet]:
        """Yield the packets, or raise `TimeoutError`."""
        while True:
            self._is_reading = True
            self._goes_on.put(True)
            try:
                answer = self._answers.get(timeout=self._longest_wait)
            except queue.Empty:
                raise TimeoutError from None
            self._is_reading = False
            if isinstance(answer, Exception):
                raise answer
            if answer is None:
                return
            yield answer

    def close(self) -> None:
        """Hang up, now or else as soon as a read that is stuck has ended."""
        self._goes_on.put(False)
        if not self._is_reading:
            self._thread.join()

    def _run(self) -> None:
        with self._container:
            packets = self._container.demux()
            while self._goes_on.get():
                try:
                    self._answers.put(next(packets, None))
                except Exception as error:
                    self._answers.put(error)
