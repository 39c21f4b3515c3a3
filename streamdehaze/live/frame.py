"""A dehazed frame as a program's own loop gets it."""

import threading
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from streamdehaze.picture import Array

if TYPE_CHECKING:
    import av

    from streamdehaze.dehazer import Dehazer
    from streamdehaze.live.arrivals import PictureArrival
    from streamdehaze.media.frames.conversion import ArrayMaker
    from streamdehaze.media.frames.video_info import VideoInfo


class Frame:
    """One frame of a `stream`. Its arrays are made on first use, and are the caller's to keep."""

    time: float
    """Seconds since the stream began."""
    haze: float
    """The haze reading, from 0 to 1."""

    def __init__(
        self,
        before: "av.VideoFrame",
        after: "av.VideoFrame | Array",
        haze: float,
        arrays: "ArrayMaker",
        order: str,
    ) -> None:
        self._before, self._after, self._arrays, self._format = before, after, arrays, f"{order}24"
        self.time, self.haze = before.time, haze

    @cached_property
    def image(self) -> Array:
        """The dehazed picture, upright, as uint8 of shape (height, width, 3)."""
        if isinstance(self._after, np.ndarray):
            return self._arrays.upright(self._after)
        return self._arrays.array(self._after, self._format)

    @cached_property
    def original(self) -> Array:
        """The picture as it came, in the same form."""
        return self._arrays.array(self._before, self._format)

    def __getstate__(self) -> dict[str, object]:
        """Pickle both pictures as arrays, since PyAV's frames cannot leave their process."""
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return public | {"image": self.image, "original": self.original}


class FrameMaker:
    """Makes the `Frame`s of one camera."""

    def __init__(self, channel_order: str) -> None:
        self._order = channel_order
        self._info: VideoInfo | None = None
        self._dehazing = threading.Lock()

    def frame_of(self, arrival: "PictureArrival") -> Frame:
        """Dehaze an arrival, and share the result with the camera's other outputs."""
        result = arrival.dehazed()
        return Frame(
            arrival.frame, result.frame, result.haze, self._arrays_for(arrival), self._order
        )

    def unshared_frame_of(self, arrival: "PictureArrival", dehazer: "Dehazer") -> Frame:
        """Dehaze an arrival that no other output wants, straight into an array if that can be."""
        from streamdehaze.dehazer import dehazed_for_array

        with self._dehazing:
            after, haze = dehazed_for_array(dehazer, arrival.frame), dehazer.haze
        return Frame(arrival.frame, after, haze, self._arrays_for(arrival), self._order)

    def _arrays_for(self, arrival: "PictureArrival") -> "ArrayMaker":
        if arrival.info is not self._info:
            from streamdehaze.media.frames.conversion import ArrayMaker

            self._info, self._arrays = arrival.info, ArrayMaker(arrival.info.orientation)
        return self._arrays
