"""What a camera hands to its outputs, and the one dehazer that they share."""

import random
import threading
import time
import weakref
from collections import deque
from typing import TYPE_CHECKING, Literal, NamedTuple

import av
from av.stream import Stream

from streamdehaze.media.frames.video_info import VideoInfo
from streamdehaze.media.nal_units import is_idr
from streamdehaze.media.packets import PacketCopy
from streamdehaze.media.reading.connection import CameraPacket
from streamdehaze.media.writing.sound_track import SoundFormat
from streamdehaze.memory_file import MemoryFile
from streamdehaze.options.declaration import subset
from streamdehaze.options.filter import FilterOptions
from streamdehaze.options.jobs import StreamOptions

if TYPE_CHECKING:
    from streamdehaze.dehazer import Dehazer

_MOST_WAITING = 1000  # more than any output's queue holds
_GRAIN = range(124, 132)  # levels: grey, with a small sensor's noise

_warming_up = threading.Lock()
_warm: set[str] = set()  # what `warm_up` has been called with


class Result(NamedTuple):
    """A dehazed frame."""

    frame: av.VideoFrame  # the original itself, if that needed nothing
    haze: float
    is_clear: bool  # whether the camera's own picture would do as well


class PictureArrival:
    """A decoded frame. Several outputs may hold it, so none may change it."""

    def __init__(
        self, frame: av.VideoFrame, info: VideoInfo, sound: SoundFormat | None, dehazing: "Dehazing"
    ) -> None:
        self.frame, self.info, self.sound = frame, info, sound  # a new `info` for each connection
        self.time: float = frame.time  # seconds since the camera began
        self.decoded_at = time.monotonic()
        self.result: Result | None = None
        self._dehazing = dehazing

    @property
    def end(self) -> float:
        """The time until which it is shown."""
        return self.time + float(self.frame.duration * (self.frame.time_base or 0))

    def dehazed(self) -> Result:
        """Return the result. The first output to ask computes it, in its own thread."""
        return self.result or self._dehazing.up_to(self)


class Gap:
    """Marks where the camera was lost, or where packets were."""


class ChosenPacket(NamedTuple):
    """A packet that a switch has chosen, the camera's or ours, timed on the camera's clock."""

    packet: PacketCopy
    is_video: bool
    template: Stream  # which describes its track
    # The rest is for pictures only.
    sound: Stream | None = None  # which describes the sound that goes with them
    size: tuple[int, int] = (0, 0)
    arrived_at: float = 0.0  # by `time.monotonic`
    is_passed: bool = False  # whether it is the camera's own
    begins_segment: bool = False

    @classmethod
    def passed(cls, item: CameraPacket, sound: Stream | None) -> "ChosenPacket":
        """Return one of the camera's own pictures."""
        return cls(item.packet, True, item.tracks.video, sound, item.size, item.arrived_at, True)

    @property
    def codec(self) -> str:
        """Its track's, such as "h264"."""
        return self.template.codec_context.codec.canonical_name

    @property
    def header(self) -> bytes:
        """What a decoder must be told beforehand, such as the parameter sets."""
        return self.template.codec_context.extradata or b""

    def is_idr(self) -> bool:
        """Tell whether it is a keyframe after which nothing refers to anything before it."""
        return self.packet.is_keyframe and is_idr(self.codec, self.header, self.packet.data)


class Failure(NamedTuple):
    """Marks where an encoder failed."""

    error: Exception


Item = PictureArrival | av.AudioFrame | CameraPacket | ChosenPacket | Gap | Failure


class Dehazing:
    """Dehazes a camera's frames when they are first asked for, so a dropped one costs nothing."""

    def __init__(self, options: StreamOptions, channel_order: Literal["bgr", "rgb"]) -> None:
        self._options, self._channel_order = subset(FilterOptions, options), channel_order
        self._dehazer: Dehazer | None = None
        self._waiting: deque[weakref.ref[PictureArrival]] = deque(maxlen=_MOST_WAITING)
        self._making, self._working = threading.Lock(), threading.Lock()
        self.haze = 0.0
        self.delay = 0.0  # seconds from the last frame's decoding to its result
        self.is_learning = True
        self.memory = MemoryFile(options["memory"]) if "memory" in options else None

    @property
    def dehazer(self) -> "Dehazer":
        """The dehazer. Only now is numba imported, so that a camera need not wait to connect."""
        with self._making:
            if self._dehazer is None:
                from streamdehaze.dehazer import Dehazer, remembering

                dehazer = Dehazer(channel_order=self._channel_order, **self._options)
                self._dehazer = remembering(dehazer, self.memory)
            return self._dehazer

    def close(self) -> None:
        """Save the memory of the view, and let go of its file."""
        if self.memory:
            self.memory.close()

    def arrival(
        self, frame: av.VideoFrame, info: VideoInfo, sound: SoundFormat | None
    ) -> PictureArrival:
        """Take the camera's next frame."""
        arrival = PictureArrival(frame, info, sound, self)
        self._waiting.append(weakref.ref(arrival))
        return arrival

    def up_to(self, wanted: PictureArrival) -> Result:
        """Dehaze a frame, after any earlier ones that a slower output still holds.

        The dehazer steadies the picture over time, so it has to see frames in order.
        """
        from streamdehaze.dehazer import dehazed_or_same, is_learning

        dehazer = self.dehazer
        with self._working:
            while wanted.result is None:
                arrival = self._waiting.popleft()() if self._waiting else wanted
                if arrival is not None and arrival.result is None:
                    frame = dehazed_or_same(dehazer, arrival.frame)
                    is_clear = dehazer.haze == 0 and dehazer.strength == "auto"
                    arrival.result = Result(frame, dehazer.haze, is_clear)
                    self.haze, self.delay = dehazer.haze, time.monotonic() - arrival.decoded_at
                    self.is_learning = is_learning(dehazer)
            return wanted.result


def warm_up(
    options: FilterOptions,
    pixel_format: str = "yuv420p",
    *,
    array_order: Literal["bgr", "rgb"] | None = None,
) -> None:
    """Load or compile the kernels for some options, so that no frame waits for that.

    With an `array_order`, they are those that dehaze a frame straight into an array.
    """
    key = repr((subset(FilterOptions, options), pixel_format, array_order))
    with _warming_up:  # many cameras that all did this at once would only slow each other down
        if key not in _warm:
            _run_kernels(options, pixel_format, array_order)
            _warm.add(key)


def _run_kernels(
    options: FilterOptions, pixel_format: str, array_order: Literal["bgr", "rgb"] | None
) -> None:
    from streamdehaze.dehazer import Dehazer, dehazed_for_array

    # The user's regions might lie outside this frame, and any region needs the same kernel.
    ignore = [(0, 0, 8, 8)] if options.get("ignore") else []
    settings = subset(FilterOptions, {**options, "strength": 1, "ignore": ignore})
    dehazer = Dehazer(channel_order=array_order or "bgr", **settings)
    side = max(64, 16 * options.get("scale", 1))  # or too few pixels are left to need every kernel
    # A still scene's grain is measured and cleaned from its sixth frame on, by kernels of its own.
    is_auto = options.get("method", "auto") == "auto"
    grainy = [trial_frame(side, side, seed, _GRAIN) for seed in range(6) if is_auto]
    for trial in grainy + [trial_frame(side, side)] * 2:  # comparing two takes a kernel too
        frame = trial.reformat(format=pixel_format, threads=1)
        dehazed_for_array(dehazer, frame) if array_order else dehazer.process(frame)


def trial_frame(
    width: int, height: int, seed: int = 0, levels: range = range(256)
) -> av.VideoFrame:
    """Return a frame of noise. A blank one would leave out the kernels that have nothing to do."""
    frame = av.VideoFrame(width, height, "yuv420p")
    to_levels = bytes(levels[byte % len(levels)] for byte in range(256))
    for plane in frame.planes:
        plane.update(random.Random(seed).randbytes(plane.buffer_size).translate(to_levels))
    return frame
