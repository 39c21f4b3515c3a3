"""Go to a moment in a file without losing a frame or a subtitle."""

import contextlib
from fractions import Fraction

import av
from av.container import InputContainer

from streamdehaze.media.packets import decoded
from streamdehaze.media.pyav import exact

_STEPS_BACK = 0, 2, 20  # seconds before the start from which decoding is tried
_LONGEST_SUBTITLE = 60  # seconds


def seek(
    container: InputContainer, video: av.VideoStream, origin: Fraction, start: Fraction
) -> int:
    """Go to the latest place from which reading gives all that is shown from the start on.

    An index may point past it: one of fragments lists times of decoding, and a picture that is
    refreshed by degrees is whole only a while after its "keyframe".

    Returns:
        The position in the file before which the video's packets need not be decoded.
    """
    base = exact(video.time_base)
    wanted, beginning = int((origin + start) / base), int(origin / base)
    place, position = beginning, 0
    with contextlib.suppress(av.FFmpegError):  # without an index, the beginning will do
        for seconds in _STEPS_BACK:
            earlier = max(wanted - int(seconds / base), beginning)
            container.seek(earlier, stream=video)
            frames = (frame for packet in container.demux(video) for frame in decoded(packet))
            if (first := next(frames, None)) and (first.best_effort_timestamp or 0) <= wanted:
                place = earlier
                break
    with contextlib.suppress(av.FFmpegError):
        container.seek(place, stream=video)
        if container.streams.subtitles:  # one that began earlier may still be showing
            position = next(container.demux(video)).pos or 0
            container.seek(max(place - int(_LONGEST_SUBTITLE / base), beginning), stream=video)
    return position
