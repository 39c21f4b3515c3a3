"""A camera's finished stream, H.264 and AAC, as those who send it on see it."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

VIDEO_CLOCK = 90_000  # ticks a second


class SoundDescription(NamedTuple):
    """An AAC track. Its clock ticks once a sample."""

    rate: int
    channels: int
    config: bytes  # the AudioSpecificConfig


class Description(NamedTuple):
    """What a viewer must be told before the first packet."""

    size: tuple[int, int]
    parameter_sets: bytes  # of the first keyframe, with start codes
    sound: SoundDescription | None


class FeedPacket(NamedTuple):
    """One picture with start codes, or one bare AAC frame. Both clocks have the same zero."""

    is_video: bool
    data: bytes  # a keyframe brings its own parameter sets
    pts: int
    dts: int  # never goes back within a track
    duration: int
    is_keyframe: bool


class Subscription(Protocol):
    """What waits for one viewer. Its first picture is a keyframe."""

    description: Description | None  # known before the first packet, and never changed
    has_ended: bool  # as when it fell too far behind, or the camera was removed

    def take(self) -> list[FeedPacket]:
        """Return all that has come since the last call."""


class Feed(Protocol):
    """The packets of one camera, whether its own or ours."""

    @property
    def is_available(self) -> bool:
        """Whether a new viewer would get anything."""

    def subscribe(self, notify: Callable[[], object]) -> AbstractContextManager[Subscription]:
        """Add a viewer for as long as the block lasts. `notify` is called in another thread."""
