"""What the window and the web page both show: a stream's latest frame, in several views."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from PIL import Image

from streamdehaze.media.address import Source, source_address
from streamdehaze.picture import Array
from streamdehaze.pipeline.stream import Frame, stream
from streamdehaze.settings import Strength

VIEWS = ("split", "result", "original", "transmission")

_LATE = 0.5  # seconds behind, after which a file plays on from where it is instead of racing


@dataclass(frozen=True)
class Shot:
    """One frame, ready to be drawn."""

    number: int
    frame: Frame
    transmission: Array

    def picture(self, view: str, split: float = 0.5) -> Array:
        """Return one of `VIEWS`, or "side": the original beside the result. Do not write to it."""
        if view == "original":
            return self.frame.original
        result = self.frame.image
        if view == "side":
            return np.hstack([self.frame.original, result])
        if view == "split":
            edge = round(split * result.shape[1])
            return np.hstack([self.frame.original[:, :edge], result[:, edge:]])
        if view == "transmission":
            grey = Image.fromarray((self.transmission * 255).astype(np.uint8))
            return np.array(
                grey.resize(result.shape[1::-1], Image.Resampling.BILINEAR).convert("RGB")
            )
        return result


class Player:
    """Runs a stream in a thread. A file plays at its own speed."""

    def __init__(self, source: Source, options: Any, *, channel_order: Any) -> None:
        self.address = source_address(source)
        self._stream = stream(source, channel_order=channel_order, **options)
        self.shot: Shot | None = None
        self.ended = False
        self.error: Exception | None = None
        self.on_change: Callable[[], object] = lambda: None  # called in the player's thread
        self._playing, self._closing = threading.Event(), threading.Event()
        self._playing.set()
        self._thread = threading.Thread(target=self._run, name="streamdehaze preview", daemon=True)
        self._thread.start()

    @property
    def strength(self) -> Strength:
        """As on `Dehazer`."""
        return self._stream.dehazer.strength

    @strength.setter
    def strength(self, value: Strength) -> None:
        self._stream.dehazer.strength = value

    @property
    def paused(self) -> bool:
        """A paused file waits. A paused camera goes on from the present."""
        return not self._playing.is_set()

    @paused.setter
    def paused(self, value: bool) -> None:
        self._playing.clear() if value else self._playing.set()

    def status(self) -> dict[str, Any]:
        """Return the state of things, fit for JSON."""
        statistics = self._stream.statistics
        lost = self._stream.is_live and not statistics.connected
        return {
            "source": self.address.shown,
            "state": "ended" if self.ended else "lost" if lost else "live",
            "haze": round(self._stream.dehazer.haze, 3),
            "strength": self.strength,
            "fps": round(statistics.fps, 1),
            "delay": round(statistics.delay, 4) if self._stream.is_live else None,
            "frames": statistics.frames,
            "dropped": statistics.dropped,
            "reconnects": statistics.reconnects,
        }

    def close(self) -> None:
        """Stop, and let go of the source."""
        self._closing.set()
        self._playing.set()
        self._stream.close()
        self._thread.join()

    def _run(self) -> None:
        origin = -np.inf  # when a file's time 0 was due
        try:
            for number, frame in enumerate(self._stream, 1):
                if not self._stream.is_live:
                    wait = origin + frame.time - time.monotonic()
                    origin = time.monotonic() - frame.time if wait < -_LATE else origin
                    self._closing.wait(max(wait, 0))
                transmission = self._stream.dehazer.transmission
                assert transmission is not None
                self.shot = Shot(number, frame, self._stream._orientation.upright(transmission))
                self.on_change()
                self._playing.wait()
        except Exception as error:
            self.error = error
        self.ended = True
        self.on_change()
