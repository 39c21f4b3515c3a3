"""Warn of what frames lose in being made to fit an output."""

from fractions import Fraction

import av

from streamdehaze.media.frames.colour_space import HDR_TRANSFERS
from streamdehaze.media.frames.planes import has_alpha
from streamdehaze.reports import Warn

STATIC_HDR = "the HDR display's description and light levels"

_PRORES_DECODED_BITS = 12  # its decoder gives that many for 4444, though 10 were stored
_UNEVENNESS = 0.25  # seconds by which frames may be moved without a word


class FrameLosses:
    """Compares frames with what an encoder takes. Their kind may change at any time."""

    def __init__(
        self,
        encoder: av.VideoCodecContext,
        first: av.VideoFrame,
        warn: Warn,
        *,
        most_bits: int,
        is_resized: bool,
    ) -> None:
        self._name = encoder.name.replace("wrapped_avframe", "YUV4MPEG")
        self._target, self._warn = av.VideoFormat(encoder.pix_fmt or ""), warn
        self._size, self._is_resized = (first.width, first.height), is_resized
        self._most_bits = most_bits
        self._checked: tuple[object, ...] = ()
        self._bits = max(self._target.components[0].bits, 8)
        # Eight bits are too few for HDR's curves: skies break into bands.
        self.loses_hdr = (
            first.color_trc in HDR_TRANSFERS and self._bits == 8 < first.format.components[0].bits
        )
        if self.loses_hdr:
            warn(f"{self._name} cannot hold HDR in 8 bits, so it is tone-mapped to BT.709")

    def check(self, frame: av.VideoFrame) -> None:
        """Look at the next frame."""
        source = frame.format
        if (kind := (source.name, frame.width, frame.height)) == self._checked:
            return
        self._checked, bits = kind, min(source.components[0].bits, self._most_bits)
        if bits > self._bits and not ("prores" in self._name and bits == _PRORES_DECODED_BITS):
            self._warn(f"{self._name} cannot hold {bits} bits, so {self._bits} are kept")
        if has_alpha(source) and not has_alpha(self._target):
            self._warn(f"{self._name} cannot hold transparency, so it is left out")
        if not self._is_resized and (frame.width > self._size[0] or frame.height > self._size[1]):
            first = "{}×{}".format(*self._size)
            self._warn(
                f"it grows to {frame.width}×{frame.height}, but is scaled to its first {first}"
            )


class EvenPace:
    """Notices when an output of fixed rate moves frames in time."""

    def __init__(self, rate: Fraction, warn: Warn, *, may_leave_gaps: bool = False) -> None:
        self._step, self._warn, self._may_leave_gaps = float(1 / rate), warn, may_leave_gaps
        self._due: float | None = None

    def check(self, time: float) -> None:
        """Look at the next frame's time in seconds."""
        due = time if self._due is None else self._due + self._step
        self._due = max(due, time) if self._may_leave_gaps else due
        if abs(time - self._due) > max(_UNEVENNESS, self._step):
            self._warn("the output has a fixed rate, so its frames are evened out in time")
