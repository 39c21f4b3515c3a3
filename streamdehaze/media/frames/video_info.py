"""What must be known about a video stream to show or encode it faithfully."""

from dataclasses import dataclass
from fractions import Fraction

import av
import numpy as np

from streamdehaze.media.frames.geometry import Filters
from streamdehaze.media.frames.orientation import Orientation, display_matrix
from streamdehaze.media.pyav import exact

USUAL_RATE = Fraction(25)

_UNSEEN_STRETCH = 0.01
_SLOWEST_RATE = 0.001
_FASTEST_RATE = 1000  # frames a second; above it, the header is giving a clock's rate


@dataclass(frozen=True)
class VideoInfo:
    """Facts about a stream that a freshly written frame does not carry."""

    rate: Fraction
    time_base: Fraction
    sample_aspect_ratio: Fraction | None = None
    matrix: list[int] | None = None
    first_field: str | None = None  # "tff" or "bff" if interlaced
    mastering: str = ""  # static HDR metadata, as x264 and x265 spell it
    light_level: str = ""
    most_bits: int = 32  # that mean anything, where frames are wider than their source

    @classmethod
    def of(
        cls, stream: av.VideoStream, first: av.VideoFrame, rate: Fraction, time_base: Fraction
    ) -> "VideoInfo":
        """Gather the facts from a stream and its first frame."""
        mastering = light_level = ""
        if (data := first.side_data.get("MASTERING_DISPLAY_METADATA")) is not None:
            fields = np.frombuffer(data, np.int32)[:20].reshape(10, 2)
            values = fields[:, 0] / np.maximum(fields[:, 1], 1) * ([50_000] * 8 + [10_000] * 2)
            mastering = "G({2},{3})B({4},{5})R({0},{1})WP({6},{7})L({9},{8})".format(
                *map(round, values)
            )
        if (data := first.side_data.get("CONTENT_LIGHT_LEVEL")) is not None:
            light_level = "{},{}".format(*np.frombuffer(data, np.uint32))
        order = _first_field(first)
        # Raw DV's is that of the last frame which FFmpeg probed, and that may be padding.
        stated = None if stream.container.format.name == "dv" else stream.sample_aspect_ratio
        aspect = stated or stream.codec_context.sample_aspect_ratio
        return cls(
            rate,
            time_base,
            exact(aspect) or None,
            display_matrix(first),
            order,
            mastering,
            light_level,
        )

    @property
    def orientation(self) -> Orientation:
        """How the stored picture is turned for showing."""
        return Orientation.of_matrix(self.matrix)


def is_square(aspect: Fraction | None) -> bool:
    """Tell whether pixels are square, but for what rounding a scaled picture's size leaves."""
    return not aspect or abs(aspect - 1) < _UNSEEN_STRETCH


def _first_field(frame: av.VideoFrame) -> str | None:
    """PyAV does not show this flag and containers get it wrong, but a filter can test it."""
    if not frame.interlaced_frame:
        return None
    try:
        Filters([("select", "eq(interlace_type,BOTTOMFIRST)")])(frame)
    except BlockingIOError:
        return "tff"
    return "bff"


def plausible_rate(*candidates: Fraction | float | None) -> Fraction:
    """Return the first frame rate that can be believed."""
    for rate in candidates:
        if rate and _SLOWEST_RATE <= float(rate) <= _FASTEST_RATE:
            return _tidy(Fraction(rate) if isinstance(rate, float) else exact(rate))
    return USUAL_RATE


def _tidy(rate: Fraction) -> Fraction:
    television = Fraction(round(rate * Fraction(1001, 1000)) * 1000, 1001)  # 29.97 is 30000/1001
    return television if abs(television - rate) < rate / 20_000 else rate.limit_denominator(1001)
