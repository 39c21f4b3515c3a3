"""Frame in, frame out."""

import logging
import math
import sys
from typing import TYPE_CHECKING, Literal, TypeVar, Unpack, cast

import numpy as np

from streamdehaze.errors import InputError, OptionError
from streamdehaze.haze.estimate import Estimate
from streamdehaze.haze.estimator import Estimator
from streamdehaze.kernels.apply import apply
from streamdehaze.kernels.bands import band_count
from streamdehaze.kernels.memory import empty
from streamdehaze.media.arrays import array_picture, check_image, colour_part, native
from streamdehaze.media.orientation import Orientation, display_matrix
from streamdehaze.options import checked, choice, declared, number, parsed
from streamdehaze.picture import Array, Floats, Picture
from streamdehaze.recipes import recipe_for
from streamdehaze.settings import Colour, FilterOptions, Strength

if TYPE_CHECKING:
    import av

_Frame = TypeVar("_Frame", bound="Array | av.VideoFrame")

_USUAL_FPS = 25.0

_log = logging.getLogger(__name__)


class Dehazer:
    """Dehazes the frames of one stream, and remembers earlier ones to keep the picture steady.

    Use one for each stream, from one thread at a time. Separate ones run in parallel.

    Args:
        channel_order: of arrays; "bgr" as OpenCV has them, or "rgb".
        fps: how many frames make a second where they carry no time; 25 by default.
        **options: `strength`, `method`, `ignore`, `threads`, and the published methods' options.
    """

    def __init__(
        self,
        *,
        channel_order: Literal["bgr", "rgb"] = "bgr",
        fps: float | None = None,
        **options: Unpack[FilterOptions],
    ) -> None:
        self._options = checked(FilterOptions, options)
        self._recipe = recipe_for(self._options)
        self._channel_order: str = parsed("channel_order", choice("bgr", "rgb"), channel_order)
        self._fps: float = _USUAL_FPS if fps is None else parsed("fps", number(0, above=True), fps)
        self.reset()

    def reset(self) -> None:
        """Forget every earlier frame."""
        self._estimator = Estimator(self._recipe)
        self._estimate: Estimate | None = None
        self._time: float | None = None
        self._size = 0, 0
        self._orientation: Orientation | None = None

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
        """How hazy the scene is, from 0 (clear, night, or no frame yet) to 1 (dense fog)."""
        return self._estimator.haze

    @property
    def airlight(self) -> Colour | None:
        """The colour of the haze as red, green and blue from 0 to 1; None before any frame."""
        airlight = self._estimator.airlight
        return None if airlight is None else cast(Colour, tuple(airlight.tolist()))

    @property
    def transmission(self) -> Floats | None:
        """The last frame's transmission from 0 to 1, as a reduced map; None before any frame."""
        if (estimate := self._estimate) is not None:
            return estimate.transmission()
        return self._estimator.clear_transmission()

    def process(
        self, frame: _Frame, *, time: float | None = None, out: Array | None = None
    ) -> _Frame:
        """Return a dehazed copy of an image array or an `av.VideoFrame`.

        Args:
            frame: grey, colour or either with alpha; uint8, uint16, or floats from 0 to 1.
            time: the frame's time in seconds. A `VideoFrame` brings its own.
            out: an array like `frame` to hold the result. It may be `frame` itself.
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
        return cast(_Frame, self._process_video(video, video.time if time is None else time))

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
        if np.may_share_memory(source, out):
            source = source.copy()
        target = native(wanted)
        before, after = (array_picture(array, self._channel_order) for array in (source, target))
        changed = self._correct(before, after, time)
        if not changed or wanted is not out:
            out[...] = image
        if changed and target is not wanted:
            wanted[...] = target
        return out

    def _process_video(self, frame: "av.VideoFrame", time: float | None) -> "av.VideoFrame":
        from streamdehaze.media import planes

        if self._options["ignore"] and self._orientation is None:
            self._orientation = Orientation.of_matrix(display_matrix(frame))
        frame = planes.workable(frame)
        result = planes.blank_like(frame)
        source, target = planes.frame_picture(frame), planes.frame_picture(result)
        if not self._correct(source, target, time):
            target.paste(source, 0, 0, frame.width, frame.height)
        return result

    def _correct(self, source: Picture, target: Picture, time: float | None) -> bool:
        """Write the dehazed picture, or return False if it needs nothing."""
        size = source.width, source.height
        orientation = self._orientation or Orientation()
        ignored = orientation.stored_boxes(self._options["ignore"], *size)
        if size != self._size and len(ignored) < len(self._options["ignore"]):
            _log.warning(
                "a region to ignore lies outside the %d×%d picture", *orientation.turned(*size)
            )
        self._size = size

        bands = band_count(source.width * source.height, self._options.get("threads"))
        seconds = self._seconds_to(time)
        self._estimate = self._estimator.estimate(source, ignored, seconds, self.strength, bands)
        if self._estimate is None:
            return False
        apply(self._estimate.correction, source, target, ignored, bands)
        return True

    def _seconds_to(self, time: float | None) -> float:
        last, self._time = self._time, time
        if time is None or last is None or time <= last:
            return 1 / self._fps
        return time - last


def dehaze(
    image: _Frame, *, channel_order: Literal["bgr", "rgb"] = "bgr", **options: Unpack[FilterOptions]
) -> _Frame:
    """Return a dehazed copy of one still. For video use a `Dehazer`, which does not flicker."""
    return Dehazer(channel_order=channel_order, **options).process(image)
