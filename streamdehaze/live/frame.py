"""A dehazed frame as a program's own loop gets it."""

from functools import cached_property
from typing import TYPE_CHECKING

from streamdehaze.picture import Array

if TYPE_CHECKING:
    import av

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

    def __getstate__(self) -> dict[str, object]:
        """Pickle both pictures as arrays, since PyAV's frames cannot leave their process."""
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return public | {"image": self.image, "original": self.original}


class FrameMaker:
    """Makes the `Frame`s of one camera."""

    def __init__(self, channel_order: str) -> None:
        self._order = channel_order
        self._info: VideoInfo | None = None

    def frame_of(self, arrival: "PictureArrival") -> Frame:
        """Dehaze an arrival."""
        from streamdehaze.media.frames.conversion import ArrayMaker

        if arrival.info is not self._info:
            self._info, self._arrays = arrival.info, ArrayMaker(arrival.info.orientation)
        return Frame(arrival.frame, *arrival.dehazed(), self._arrays, self._order)
