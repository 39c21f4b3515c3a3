"""What the window and the web page both show: a camera's latest frame, in several views."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from PIL import Image

from streamdehaze.live.arrivals import Item, PictureArrival
from streamdehaze.live.frame import Frame, FrameMaker
from streamdehaze.live.meter import Meter
from streamdehaze.live.outputs.output import ThreadedOutput
from streamdehaze.media.reading.connection import Demand
from streamdehaze.options.filter import Strength
from streamdehaze.picture import Array

VIEWS = ("split", "result", "original", "transmission")

_WATCHED_FOR = 3.0  # seconds after a viewer's last request for which every frame is shown
_UNWATCHED_PERIOD = 0.5  # seconds between the frames that keep the haze reading fresh


@dataclass(frozen=True)
class Shown:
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


class Player(ThreadedOutput):
    """Keeps the newest frame.

    Args:
        on_demand: whether it takes only a few frames while nobody has called `note_viewer`.
    """

    def __init__(self, channel_order: str, *, on_demand: bool = False) -> None:
        super().__init__(0, Demand())
        self.shown: Shown | None = None
        self.on_change: Callable[[], object] = lambda: None  # called in the player's thread
        self.has_ended = False
        self._on_demand = on_demand
        self._watched_until = -math.inf if on_demand else math.inf
        self._taken_at = -math.inf
        self._frames, self._meter = FrameMaker(channel_order), Meter()
        self._playing = threading.Event()
        self._playing.set()

    @property
    def demand(self) -> Demand:
        """Every frame while somebody watches."""
        return Demand(every_frame=time.monotonic() < self._watched_until)

    @property
    def strength(self) -> Strength:
        """As on `Dehazer`."""
        return self.camera.dehazing.dehazer.strength

    @strength.setter
    def strength(self, value: Strength) -> None:
        self.camera.dehazing.dehazer.strength = value

    @property
    def paused(self) -> bool:
        """A paused file waits. A paused camera goes on from the present."""
        return not self._playing.is_set()

    @paused.setter
    def paused(self, value: bool) -> None:
        self._playing.clear() if value else self._playing.set()

    @property
    def failure(self) -> BaseException | None:
        """What has ended it for good, if not the end of a file."""
        return (self.error or self.camera.error) if self.has_ended else None

    @property
    def has_picture(self) -> bool:
        """Whether the frame that is shown still stands for the source."""
        return self.camera.is_connected or not self.camera.is_live

    def note_viewer(self) -> bool:
        """Note that somebody is watching, and tell whether the frame that is shown may be old."""
        was_resting = not self.demand.every_frame
        self._watched_until = max(self._watched_until, time.monotonic() + _WATCHED_FOR)
        return was_resting

    def wants(self, item: Item) -> bool:
        """Take every frame while somebody watches, and otherwise one now and then."""
        now = time.monotonic()
        is_due = now < self._watched_until or now - self._taken_at >= _UNWATCHED_PERIOD
        if is_wanted := is_due and isinstance(item, PictureArrival):
            self._taken_at = now
        return is_wanted

    def status(self) -> dict[str, Any]:
        """Return the state of things, fit for JSON."""
        camera = self.camera
        meter = camera.received if self._on_demand else self._meter
        return {
            "source": camera.address.shown,
            "state": "lost" if not self.has_picture else "ended" if self.has_ended else "live",
            "haze": round(camera.dehazing.haze, 3),
            "strength": self.strength,
            "fps": round(meter.rate, 1),
            "delay": round(camera.dehazing.delay, 4) if camera.is_live else None,
            "frames": meter.count,
            "dropped": self.dropped,
            "reconnects": camera.reconnects,
        }

    def take(self, item: Item) -> None:
        """Show a frame."""
        assert isinstance(item, PictureArrival)
        frame = self._frames.frame_of(item)
        transmission = self.camera.dehazing.dehazer.transmission
        assert transmission is not None
        self._meter.tick()
        self.shown = Shown(self._meter.count, frame, item.info.orientation.upright(transmission))
        self.on_change()
        self._playing.wait()

    def finish(self) -> None:
        """Tell the viewers."""
        self.has_ended = True
        self.on_change()

    def join(self) -> None:
        """Wait for the thread, even if it is paused."""
        self._playing.set()
        super().join()
