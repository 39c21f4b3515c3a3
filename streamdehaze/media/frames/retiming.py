"""Give one output its own handle on a frame that others hold too."""

from typing import TypeVar

import av

from streamdehaze.media.frames.geometry import Filters
from streamdehaze.media.pyav import exact


class Retimer:
    """Encoders change a frame's time and tags, so each must get a frame of its own."""

    def __init__(self) -> None:
        # What comes out of a filter is a new frame on the same pixels.
        self._new_handle = Filters([("sidedata", "mode=delete")])

    def picture(self, frame: av.VideoFrame, origin: float) -> av.VideoFrame:
        """Return a frame with the same pixels, timed from `origin`."""
        return _timed(self._new_handle(frame), frame, origin)

    def sound(self, frame: av.AudioFrame, origin: float) -> av.AudioFrame:
        """Return a copy of some sound, timed from `origin`."""
        copy = av.AudioFrame(frame.format.name, frame.layout.name, frame.samples)
        copy.sample_rate = frame.sample_rate
        for source, target in zip(frame.planes, copy.planes, strict=True):
            size = min(source.buffer_size, target.buffer_size)
            memoryview(target)[:size] = memoryview(source)[:size]
        return _timed(copy, frame, origin)


_Frame = TypeVar("_Frame", av.VideoFrame, av.AudioFrame)


def _timed(copy: _Frame, frame: _Frame, origin: float) -> _Frame:
    if frame.pts is not None and frame.time_base:
        copy.time_base, copy.duration = frame.time_base, frame.duration
        copy.pts = frame.pts - round(origin / exact(frame.time_base))
    return copy
