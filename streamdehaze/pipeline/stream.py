"""Dehazed frames, one at a time, for a program's own loop."""

import time
import weakref
from collections import deque
from dataclasses import dataclass
from functools import cached_property
from types import TracebackType
from typing import TYPE_CHECKING, Literal, Self, Unpack, cast

from streamdehaze.job_settings import StreamOptions
from streamdehaze.media.address import Source, source_address
from streamdehaze.media.orientation import Orientation
from streamdehaze.options import checked, parsed, switch
from streamdehaze.picture import Array

if TYPE_CHECKING:
    import av

    from streamdehaze.dehazer import Dehazer
    from streamdehaze.media.conversion import ArrayMaker
    from streamdehaze.media.info import VideoInfo
    from streamdehaze.pipeline.feed import Feed

_RATE_WINDOW = 2.0  # seconds over which `fps` is counted


@dataclass(frozen=True, kw_only=True)
class Statistics:
    """A stream's state at one moment."""

    frames: int  # delivered so far
    dropped: int  # passed over because a newer one had come
    reconnects: int
    connected: bool
    fps: float  # delivered lately
    delay: float  # seconds from the last frame's decoding to its delivery


class Frame:
    """One frame of a `stream`. Its arrays are made on first use, and are the caller's to keep."""

    time: float
    """Seconds since the stream began."""
    haze: float
    """The haze reading, from 0 to 1."""

    def __init__(
        self,
        before: "av.VideoFrame",
        after: "av.VideoFrame",
        haze: float,
        arrays: "ArrayMaker",
        order: str,
    ) -> None:
        self._before, self._after, self._arrays, self._format = before, after, arrays, f"{order}24"
        self.time, self.haze = before.time, haze

    @cached_property
    def image(self) -> Array:
        """The dehazed picture, upright, as uint8 of shape (height, width, 3)."""
        return self._arrays.array(self._after, self._format)

    @cached_property
    def original(self) -> Array:
        """The picture as it came, in the same form."""
        return self._arrays.array(self._before, self._format)


class Stream:
    """An iterator of `Frame`s and a context manager. `stream` makes one."""

    def __init__(self, feed: "Feed", dehazer: "Dehazer", channel_order: str) -> None:
        self._feed, self._dehazer, self._order = feed, dehazer, channel_order
        self._info: VideoInfo | None = None
        self._orientation = Orientation()
        self._frames, self._delay = 0, 0.0
        self._deliveries: deque[float] = deque(maxlen=120)
        weakref.finalize(self, feed.stop)  # a stream that is merely dropped still hangs up

    @property
    def dehazer(self) -> "Dehazer":
        """The stream's `Dehazer`, for setting `strength` or reading `transmission`."""
        return self._dehazer

    @property
    def is_live(self) -> bool:
        """Whether the source is a camera, whose frames may be dropped, or a file."""
        return self._feed.is_live

    @property
    def statistics(self) -> Statistics:
        """Counts and rates so far. Safe to read from any thread."""
        feed, since = self._feed, time.monotonic() - _RATE_WINDOW
        recent = [moment for moment in self._deliveries.copy() if moment > since]
        return Statistics(
            frames=self._frames,
            dropped=feed.dropped,
            reconnects=feed.reconnects,
            connected=feed.connected,
            fps=(len(recent) - 1) / max(recent[-1] - recent[0], 1e-6) if len(recent) > 1 else 0.0,
            delay=self._delay,
        )

    def stop(self) -> None:
        """End the iteration. Safe from any thread, even while the camera is lost."""
        self._feed.stop()

    def close(self) -> None:
        """Stop, and wait until the source is let go. Leaving a `with` block does this."""
        self._feed.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Frame:
        from streamdehaze.media.conversion import ArrayMaker
        from streamdehaze.pipeline.job import dehazed

        while (arrival := next(self._feed)) is None:
            pass
        if arrival.info is not self._info:
            self._info, self._orientation = arrival.info, arrival.info.orientation
            self._arrays = ArrayMaker(self._orientation)
        # Dehazed only now, in the caller's thread, so that a dropped frame costs nothing.
        before = cast("av.VideoFrame", arrival.frame)
        after = dehazed(self._dehazer, before)
        self._frames += 1
        self._deliveries.append(time.monotonic())
        self._delay = self._deliveries[-1] - arrival.decoded_at
        return Frame(before, after, self._dehazer.haze, self._arrays, self._order)


def stream(
    source: Source,
    *,
    channel_order: Literal["bgr", "rgb"] = "bgr",
    wait: bool = False,
    **options: Unpack[StreamOptions],
) -> Stream:
    """Open a file, a webcam or a URL, and iterate over its dehazed frames.

    A camera gives its newest frame, however slow the loop, and is reconnected when it is lost.
    A file gives every frame.

    Args:
        channel_order: of the frames' arrays.
        wait: keep trying a camera that is not up yet, instead of raising `InputError`.
    """
    # Imported here, because cv2.imshow hangs if av was imported before cv2.
    from streamdehaze.pipeline.feed import Feed
    from streamdehaze.pipeline.job import new_dehazer, warm_up

    settings, address = checked(StreamOptions, options), source_address(source)
    dehazer = new_dehazer(settings, channel_order=channel_order)
    if address.is_camera:
        warm_up(settings)
    feed = Feed(address, settings, patient=parsed("wait", switch, wait))
    frames = Stream(feed, dehazer, channel_order)
    if not (wait and address.is_camera):
        feed.wait_for_picture()
    return frames
