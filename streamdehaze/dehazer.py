"""Frame in, frame out."""

import logging
import math
import numbers
import os
import sys
import weakref
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Literal, TypeVar, Unpack, cast

import numpy as np

from streamdehaze.errors import InputError, OptionError
from streamdehaze.haze.estimate import AutoEstimate, Estimate, correct
from streamdehaze.haze.estimator import Estimator
from streamdehaze.kernels.bands import band_count
from streamdehaze.kernels.curves.frame_pass import can_write_colours
from streamdehaze.kernels.memory import empty
from streamdehaze.media.frames.arrays import array_picture, check_image, colour_part, native
from streamdehaze.media.frames.depth import FULL_DEPTH, Depth
from streamdehaze.media.frames.orientation import Orientation, display_matrix
from streamdehaze.memory_file import MemoryFile
from streamdehaze.options.declaration import checked, declared, parsed, refuse
from streamdehaze.options.filter import FilterOptions, Strength
from streamdehaze.options.methods import recipe_for
from streamdehaze.options.parsers import Colour, choice, integer, local_path, number
from streamdehaze.picture import Array, Box, Floats, Picture

if TYPE_CHECKING:
    import av

_Frame = TypeVar("_Frame", bound="Array | av.VideoFrame")
_FrameToFrame = Callable[["av.VideoFrame"], "av.VideoFrame"]

_USUAL_FPS = 25.0
# Above this, a rate is far likelier a container's clock, such as RTSP's 90000, than a camera's.
_FASTEST_FPS = 2000.0

_log = logging.getLogger(__name__)


class Dehazer:
    """Dehazes the frames of one stream, and remembers earlier ones to keep the picture steady.

    Use one for each stream, from one thread at a time. Separate ones run in parallel.

    Args:
        channel_order: of arrays; "bgr" as OpenCV has them, or "rgb".
        fps: how many frames make a second where they carry no time. It is 25 by default, and in
            place of what OpenCV reports for an unknown rate: 0, -1, NaN or anything above 2000.
        bits: how many bits of a uint16 array's samples are in use, from 8 to 16. By default it is
            the least of 8, 10, 12, 14 and 16 that holds every frame so far.
        memory: a file that keeps what is learnt of the view across restarts. It is saved every few
            minutes, and by `save_memory`. One that is damaged, or that has a writer already, is
            named in a warning and never written.
        **options: `strength`, `relight`, `denoise`, `method`, `ignore`, `threads`, and the
            published methods' options.

    Raises:
        OptionError: an option is unknown, out of range, or of no use with the method.
        OutputError: no file can be made at `memory`.

    Example:
        >>> import av
        >>> dehazer = Dehazer()
        >>> with av.open("samples/foggy.mp4") as video:
        ...     for frame in video.decode(video=0):
        ...         result = dehazer.process(frame)
        >>> result.format.name, dehazer.haze > 0.5
        ('yuv420p', True)
    """

    def __init__(
        self,
        *,
        channel_order: Literal["bgr", "rgb"] = "bgr",
        fps: float | None = None,
        bits: int | None = None,
        memory: str | os.PathLike[str] | None = None,
        **options: Unpack[FilterOptions],
    ) -> None:
        self._options = checked(FilterOptions, options)
        self._recipe = recipe_for(self._options)
        self._channel_order: str = parsed("channel_order", choice("bgr", "rgb"), channel_order)
        self._fps = _believable_fps(fps)
        self._bits: int | None = None
        if bits is not None:
            self._bits = parsed("bits", integer(8, FULL_DEPTH), bits)
        elif self._options["method"] == "lowlight":  # whose pictures are expected to be dark
            self._bits = FULL_DEPTH
        self._file: MemoryFile | None = None
        if memory is not None:
            self._file = MemoryFile(parsed("memory", local_path, memory))
            weakref.finalize(self, self._file.close)
        self.reset()

    def save_memory(self) -> bool:
        """Save what has been learnt of the view to the file `memory` now, as before a stop.

        Returns:
            False if there is no file that this dehazer may write.

        Raises:
            OutputError: the file cannot be written. It stays as it was.
        """
        return self._file is not None and self._file.save()

    def reset(self) -> None:
        """Forget every earlier frame, but for what the file `memory` holds, which is left alone."""
        memory = self._file.recall() if self._file else None
        relight, denoise = self._options.get("relight", 1.0), self._options.get("denoise", "auto")
        self._estimator = Estimator(self._recipe, relight, memory=memory, denoise=denoise)
        self._depth = Depth(self._bits)
        self._time: float | None = None
        self._latest_time = -math.inf
        self._size = 0, 0
        self._ignored: list[Box] = []
        self._bands = 1
        self._orientation: Orientation | None = None

    def __getstate__(self) -> dict[str, object]:
        """Give a copy, such as a worker process gets, the settings but no past and no file."""
        settings = {name: vars(self)[name] for name in ("_channel_order", "_fps", "_bits")}
        return settings | {"_options": dict(self._options), "_recipe": self._recipe}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, _file=None)
        self.reset()

    @property
    def strength(self) -> Strength:
        """From 0 to 1, or "auto". It can be set at any time, from any thread."""
        return self._options["strength"]

    @strength.setter
    def strength(self, value: Strength) -> None:
        parse = declared(FilterOptions)["strength"].parse
        self._options["strength"] = parsed("strength", parse, value)

    @property
    def haze(self) -> float:
        """How hazy the scene is, from 0 (clear, or no frame yet) to 1 (dense fog)."""
        return self._estimator.haze

    @property
    def airlight(self) -> Colour | None:
        """The colour of the haze as red, green and blue from 0 to 1; None before any frame."""
        return self._estimator.airlight

    @property
    def transmission(self) -> Floats | None:
        """The last frame's transmission from 0 to 1, as a reduced map; None before any frame."""
        return self._estimator.transmission()

    def process(
        self, frame: _Frame, *, time: float | None = None, out: Array | None = None
    ) -> _Frame:
        """Return a dehazed copy of an image array or an `av.VideoFrame`.

        Args:
            frame: grey, colour or either with alpha; uint8, uint16, or floats from 0 to 1.
            time: the frame's time in seconds. A `VideoFrame` brings its own.
            out: an array like `frame` to hold the result. It may be `frame` itself.

        Returns:
            The result, of the same kind, size and depth. For an array it is `out`, if given.

        Raises:
            InputError: the frame's type, shape or range is not that of a picture.
            OptionError: `time` is not a number, or `out` does not match the frame.

        Example:
            >>> frame = np.full((90, 160, 3), 128, np.uint8)
            >>> Dehazer().process(frame, time=0.0, out=frame) is frame
            True
        """
        if time is not None:
            time = parsed("time", number(-math.inf), time)
        if isinstance(frame, np.ndarray):
            return cast(_Frame, self._process_array(frame, time, out))
        # Whoever has a VideoFrame has imported av. Others may need it to stay unimported.
        if not isinstance(frame, getattr(sys.modules.get("av"), "VideoFrame", ())):
            raise InputError(
                f"a frame is a NumPy array or an av.VideoFrame, not {type(frame).__name__}"
            )
        if out is not None:
            raise OptionError("out works with arrays only")
        video = cast("av.VideoFrame", frame)
        time = video.time if time is None else time
        return cast(_Frame, self._process_video(video, time, must_copy=True))

    def _process_array(self, image: Array, time: float | None, out: Array | None) -> Array:
        check_image(image)
        if out is None:
            out = empty(image.shape, image.dtype)
        elif not (
            isinstance(out, np.ndarray)
            and (out.shape, out.dtype, out.flags.writeable) == (image.shape, image.dtype, True)
        ):
            raise OptionError(f"out must be a writable {image.dtype} array of shape {image.shape}")
        source, wanted = native(colour_part(image)), colour_part(out)
        bits = self._depth.bits_of(source) if source.dtype == np.uint16 else None
        before = array_picture(source, self._channel_order, bits)
        estimate = self._estimate(before, time)
        if estimate is None or wanted is not out:
            out[...] = image
        if estimate is not None:
            if np.may_share_memory(source, out):
                source = source.copy()
                before = array_picture(source, self._channel_order, bits)
            target = native(wanted)
            self._correct(estimate, before, array_picture(target, self._channel_order, bits))
            if bits and bits < FULL_DEPTH and source.shape[2:] == (4,):
                target[..., 3] = source[..., 3]  # which the kernel has clipped to that depth
            if target is not wanted:
                wanted[...] = target
        return out

    def _process_video(
        self, frame: "av.VideoFrame", time: float | None, *, must_copy: bool, to_array: bool = False
    ) -> "av.VideoFrame | Array":
        workable, frame_picture, blank_like = _video_functions()
        if self._options["ignore"] and self._orientation is None:
            self._orientation = Orientation.of_matrix(display_matrix(frame))
        frame = workable(frame)
        source = frame_picture(frame)
        estimate = self._estimate(source, time, in_pipeline=not must_copy)
        if estimate is None and not must_copy:
            return frame
        # An ignored region must match the original exactly, so the same converter has to make both.
        is_direct = to_array and isinstance(estimate, AutoEstimate) and not self._ignored
        if estimate and is_direct and can_write_colours(source):
            image = empty((source.height, source.width, 3), np.uint8)
            self._correct(estimate, source, array_picture(image, self._channel_order))
            return image
        result = blank_like(frame)
        target = frame_picture(result)
        if estimate is None:
            target.paste(source, 0, 0, frame.width, frame.height)
        else:
            self._correct(estimate, source, target)
        return result

    def _estimate(
        self, source: Picture, time: float | None, *, in_pipeline: bool = False
    ) -> Estimate | None:
        """Return how to correct a picture, or None if it needs nothing."""
        if (size := (source.width, source.height)) != self._size:
            orientation, regions = self._orientation or Orientation(), self._options["ignore"]
            self._size, self._ignored = size, orientation.stored_boxes(regions, *size)
            self._bands = band_count(
                source.width * source.height,
                self._options.get("threads"),
                beside_codecs=in_pipeline and self._recipe is None,
            )
            if len(self._ignored) < len(regions):
                _log.warning(
                    "a region to ignore lies outside the %d×%d picture", *orientation.turned(*size)
                )
        seconds = self._seconds_to(time)
        found = self._estimator.estimate(source, self._ignored, seconds, self.strength, self._bands)
        if self._file:
            self._file.note_frame(self._estimator.memory)
        return found

    def _correct(self, estimate: Estimate, source: Picture, target: Picture) -> None:
        correct(estimate, source, target, self._ignored, self._bands)

    def _seconds_to(self, time: float | None) -> float:
        last, self._time = self._time, time
        if time is None:
            return 1 / self._fps
        if last is not None and last < self._latest_time <= time:
            last = self._latest_time  # the times between were stray, and took no time
        self._latest_time = max(self._latest_time, time)
        return 1 / self._fps if last is None or time <= last else time - last


@cache
def _video_functions() -> tuple[_FrameToFrame, Callable[["av.VideoFrame"], Picture], _FrameToFrame]:
    """Import what needs PyAV at the first video frame. Even a repeated import takes some time."""
    from streamdehaze.media.frames.planes import blank_like, frame_picture, workable

    return workable, frame_picture, blank_like


def _believable_fps(given: object) -> float:
    """Return the rate to count time by. At a container's clock rate, time would stand still."""
    if given is None:
        return _USUAL_FPS
    parse = float if isinstance(given, numbers.Real) else number(-math.inf)  # NaN is no mistake
    fps: float = parsed("fps", parse, given)
    if 0 < fps <= _FASTEST_FPS:
        return fps
    _log.warning("%g is no likely frame rate, so frames without a time count as 25 a second", fps)
    return _USUAL_FPS


def dehazed_or_same(dehazer: Dehazer, frame: "av.VideoFrame") -> "av.VideoFrame":
    """Like `Dehazer.process`, but a frame that needs nothing may come back itself, uncopied.

    This is for the package's own pipelines, which never write to a frame's pixels.
    """
    return cast("av.VideoFrame", dehazer._process_video(frame, frame.time, must_copy=False))


def dehazed_for_array(dehazer: Dehazer, frame: "av.VideoFrame") -> "av.VideoFrame | Array":
    """Like `dehazed_or_same`, for a caller that wants only an array in the dehazer's channel order.

    Where the pass can write that array itself, it is the result. A frame is left to be converted.
    """
    return dehazer._process_video(frame, frame.time, must_copy=False, to_array=True)


def remembering(dehazer: Dehazer, file: MemoryFile | None) -> Dehazer:
    """Give a new dehazer the file that a pipeline has opened beforehand, and will close itself."""
    dehazer._file = file
    dehazer.reset()
    return dehazer


def is_learning(dehazer: Dehazer) -> bool:
    """Tell whether the view of the last frame is still being learnt."""
    return dehazer._estimator.memory.is_learning


def dehaze(
    image: _Frame,
    *,
    channel_order: Literal["bgr", "rgb"] = "bgr",
    bits: int | None = None,
    **options: Unpack[FilterOptions],
) -> _Frame:
    """Return a dehazed copy of one still. For video use a `Dehazer`, which does not flicker.

    Args:
        image: an array or an `av.VideoFrame`, as for `Dehazer.process`.
        channel_order: of an array; "bgr" as OpenCV has it, or "rgb".
        bits, **options: as for `Dehazer`, but for `memory`.

    Returns:
        The result, of the same kind, size and depth.

    Raises:
        InputError: the image's type, shape or range is not that of a picture.
        OptionError: an option is not valid.

    Example:
        >>> from PIL import Image
        >>> foggy = np.asarray(Image.open("samples/foggy.jpg"))
        >>> result = dehaze(foggy, channel_order="rgb")
        >>> bool(result.std() > foggy.std())
        True
    """
    refuse({name for name, value in options.items() if value is not None}, ("memory",), "a still")
    return Dehazer(channel_order=channel_order, bits=bits, **options).process(image)
