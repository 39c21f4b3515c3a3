"""The interface between a camera and whatever is done with its frames."""

import logging
import math
import threading
import time

import av

from streamdehaze.errors import DehazeError
from streamdehaze.live.arrivals import Item, PictureArrival
from streamdehaze.live.camera import Camera
from streamdehaze.live.item_queue import ItemQueue
from streamdehaze.media.addresses import without_secrets
from streamdehaze.media.reading.connection import CameraPacket, Demand
from streamdehaze.media.secrets import without_known_secrets

_IDLE = 0.25  # seconds
_STUCK = 120.0  # seconds for one item; even a small machine compiles its kernels sooner
IS_STUCK = f"it has been stuck for over {_STUCK:g} s"

_log = logging.getLogger(__name__)


def in_words(error: BaseException) -> str:
    """Describe what has ended a camera or an output. Only our own errors are free of passwords."""
    if isinstance(error, DehazeError):
        return str(error)
    reason = " ".join(map(without_secrets, without_known_secrets(str(error)).split()))
    return f"unexpected {type(error).__name__}: {reason}".removesuffix(": ")


class Output:
    """A queue that a camera fills with what is in `demand`. It is for the caller to empty."""

    def __init__(
        self,
        patience: float,
        demand: Demand,
        *,
        wants_pictures: bool = True,
        is_urgent: bool = True,
    ) -> None:
        self.queue = ItemQueue(patience, is_urgent=is_urgent)
        self._demand, self._wants_pictures = demand, wants_pictures
        self.camera: Camera

    @property
    def demand(self) -> Demand:
        """What it wants just now. The camera asks before each packet."""
        return self._demand

    def start(self, camera: Camera) -> None:
        """Begin. The camera calls this before it connects."""
        self.camera = camera

    def join(self) -> None:
        """Wait until all is done, once the queue is closed."""

    def wants(self, item: Item) -> bool:
        """Tell whether to put an item in the queue."""
        if isinstance(item, PictureArrival):
            return self._wants_pictures
        if isinstance(item, av.AudioFrame):
            return self.demand.sound
        return self.demand.packets or not isinstance(item, CameraPacket)

    @property
    def dropped(self) -> int:
        """How many frames it has missed."""
        return self.queue.dropped + self.camera.skipped


class ThreadedOutput(Output):
    """An output that empties its queue in a thread. If it is slow or fails, no other notices."""

    error: Exception | None = None  # what ended it
    _busy_since = math.inf

    def start(self, camera: Camera) -> None:
        """Start the thread."""
        super().start(camera)
        self.ended = threading.Event()
        name = f"streamdehaze {type(self).__name__} of {camera.address}"
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def join(self) -> None:
        """Wait for the thread."""
        self.ended.wait()  # before Python 3.13, Ctrl-C in `join` marks a running thread as ended
        self._thread.join()

    def trouble(self) -> str | None:
        """Say why it does not work, for whatever reason."""
        if self.error:
            return in_words(self.error)
        is_stuck = time.monotonic() > self._busy_since + _STUCK  # as on a disk that hangs
        return IS_STUCK if is_stuck else None

    def prepare(self) -> None:
        """Do what must come before the first item."""

    def take(self, item: Item) -> None:
        """Deal with an item."""
        raise NotImplementedError

    def idle(self) -> None:
        """Do what must be done even if nothing has come for a moment."""

    def finish(self) -> None:
        """Close what is open, whether or not there was an `error`."""

    def _run(self) -> None:
        for stage in self._work, self.finish:
            try:
                stage()
            except Exception as error:
                self.error = self.error or error
                if not isinstance(error, DehazeError):
                    _log.debug("%s failed", self._thread.name, exc_info=True)
            self.queue.close(drain=False)
        self.ended.set()

    def _work(self) -> None:
        self.prepare()
        while not self.queue.is_spent:
            item = self.queue.get(_IDLE)
            self._busy_since = time.monotonic()
            if item is not None:
                self.take(item)
            elif not self.queue.is_closed:
                self.idle()
            self._busy_since = math.inf
