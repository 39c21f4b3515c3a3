"""Bring a client up to the present of a passed stream, with times that match their arrival.

A passed stream begins with the packets since its last keyframe. GStreamer bends times towards
their arrival, so in such a burst two become equal, and its muxers give up. Other clients keep the
true times, from which FFmpeg guesses the frame rate.
"""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable

from streamdehaze.live.feed import VIDEO_CLOCK, FeedPacket

_STEP = 0.004  # seconds between pictures, so that the longest past takes about a second


def needs_fast_forward(user_agent: str) -> bool:
    """Tell whether a client is one of those."""
    return user_agent.startswith("GStreamer")


class FastForward:
    """Gives the pictures of the past one by one and without sound, and then all as it comes."""

    def __init__(self, source: Callable[[], Awaitable[list[FeedPacket]]], sound_rate: int) -> None:
        self._source, self._sound_rate = source, sound_rate
        self._past: deque[FeedPacket] = deque()
        self._began_at: float | None = None
        self._shift: float | None = None  # seconds from the feed's times to ours, once caught up

    async def frames(self) -> list[FeedPacket]:
        """Wait for more. There are none once the source has ended."""
        if self._shift is not None:
            return [self._shifted(frame, self._shift) for frame in await self._source()]
        if self._began_at is not None:
            await asyncio.sleep(_STEP)
        is_present = False
        while not self._past:
            if not (frames := await self._source()):
                return []
            self._past.extend(frame for frame in frames if frame.is_video)
            is_present = len(self._past) == 1
        picture, now = self._past.popleft(), time.monotonic()
        self._began_at = self._began_at or now
        shift = now - self._began_at - picture.dts / VIDEO_CLOCK
        if is_present:
            self._shift = shift
        return [self._shifted(picture, shift)]

    def _shifted(self, frame: FeedPacket, seconds: float) -> FeedPacket:
        ticks = round(seconds * (VIDEO_CLOCK if frame.is_video else self._sound_rate))
        return frame._replace(pts=frame.pts + ticks, dts=frame.dts + ticks)
