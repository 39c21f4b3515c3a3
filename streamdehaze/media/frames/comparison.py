"""Show the original and the result in one frame."""

from dataclasses import replace

import av

from streamdehaze.media.frames.geometry import Filters, upright_steps
from streamdehaze.media.frames.planes import blank_like, frame_picture, workable
from streamdehaze.media.frames.video_info import VideoInfo


def compared(original: av.VideoFrame, result: av.VideoFrame, view: str) -> av.VideoFrame:
    """Return the original on the left and the result on the right: "split" or "side"."""
    original, result = workable(original), workable(result)
    before, after = frame_picture(original), frame_picture(result)
    shared, height = after.layout.chroma_width, result.height
    if view == "split":
        if result is not original:
            after.paste(before, 0, 0, result.width // 2 // shared * shared, height)
        return result
    width = max(result.width // shared * shared, 1)  # so that no chroma sample spans the seam
    both = blank_like(result, 2 * width)
    joined = frame_picture(both)
    for left, picture in (0, before), (width, after):
        halves = joined.window(left, 0, left + width, height), picture.window(0, 0, width, height)
        for target, source in zip(*halves, strict=True):
            target[...] = source
    return both


class Comparison:
    """Makes the frame that is written: the result, or the original and the result together."""

    def __init__(self, info: VideoInfo, compare: str | None) -> None:
        self._compare = compare
        turn = info.orientation
        # Left and right must be the viewer's, so a comparison is turned upright for good.
        self._upright = [Filters(upright_steps(turn)) for _ in range(2)]
        aspect = info.sample_aspect_ratio
        aspect = 1 / aspect if aspect and turn.transposed else aspect
        self.info = replace(info, matrix=None, sample_aspect_ratio=aspect) if compare else info

    def __call__(self, original: av.VideoFrame, result: av.VideoFrame) -> av.VideoFrame:
        if self._compare is None:
            return result
        before, after = self._upright
        return compared(before(workable(original)), after(result), self._compare)

    def template(self, first: av.VideoFrame) -> av.VideoFrame:
        """Return a frame like those that will be written, without dehazing anything."""
        return self(first, blank_like(workable(first)))
