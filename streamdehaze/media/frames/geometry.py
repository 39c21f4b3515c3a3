"""Turn, scale and pad frames with FFmpeg's filters."""

from fractions import Fraction

import av
from av.filter import Graph

from streamdehaze.media.frames.orientation import Orientation

Step = tuple[str, str | None]  # an FFmpeg filter and its arguments


def upright_steps(orientation: Orientation) -> list[Step]:
    """Return the filters that turn a stored picture into the shown one."""
    steps: list[Step] = [("transpose", "cclock_flip"), ("hflip", None), ("vflip", None)]
    return [step for step, needed in zip(steps, orientation, strict=True) if needed]


class Filters:
    """A chain of FFmpeg filters that gives one frame for each, whatever its size and format."""

    def __init__(self, steps: list[Step]) -> None:
        self._steps = steps
        self._built_for: tuple[object, ...] = ()

    def __call__(self, frame: av.VideoFrame) -> av.VideoFrame:
        if not self._steps:
            return frame
        kind = frame.width, frame.height, frame.format.name, frame.colorspace, frame.color_range
        if kind != self._built_for:
            self._graph, self._built_for = Graph(), kind
            self._graph.threads = 1
            base = frame.time_base or Fraction(1)
            source = "video_size={}x{}:pix_fmt={}:colorspace={}:range={}".format(*kind)
            steps = [("buffer", f"{source}:time_base={base}"), *self._steps, ("buffersink", None)]
            self._graph.link_nodes(*(self._graph.add(*step) for step in steps)).configure()
        self._graph.vpush(frame)
        return self._graph.vpull()
