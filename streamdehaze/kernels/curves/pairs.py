"""Move vectors of pixel pairs between a frame's rows and the numbers that formulas work on.

Bytes become fixed-point numbers, and deeper samples floats. A pair of bytes is one 16-bit word, so
a mask and a shift take a row apart, with no shuffle.
"""

from collections.abc import Sequence

from streamdehaze.kernels.simd.fixed import FRACTION_BITS, WORDS, Fixed, scaled
from streamdehaze.kernels.simd.packing import joined, parted, unwoven, woven
from streamdehaze.kernels.simd.processor import LANES
from streamdehaze.kernels.simd.tracing import Buffer
from streamdehaze.kernels.simd.values import BYTE, FLOAT, WORD, Number, Value, clamp, interleaved

_BELOW_A_LEVEL = FRACTION_BITS - 8  # bits


def full_scale(dtype: str, peak: float) -> float:
    """Return the sample that counts as 1."""
    return 256.0 if dtype == "uint8" else peak


class Pairs:
    """Reads and writes samples of one type, inside a traced kernel."""

    def __init__(self, dtype: str, peak: Number) -> None:
        self._is_fixed, self._peak = dtype == "uint8", peak
        self.lanes = WORDS if self._is_fixed else LANES

    def read(self, row: Buffer, pixel: Number, channels: int = 1) -> list[list[Number]]:
        """Return, for each channel, the left and the right pixels of the pairs from one on."""
        return self.split(row.load(pixel * channels, 2 * self.lanes * channels), channels)

    def split(self, samples: Value, channels: int) -> list[list[Number]]:
        """Like `read`, for samples that are loaded already."""
        if self._is_fixed:
            words = unwoven(samples.seen_as(WORD), channels)
            numbers = [Fixed(byte) for word in words for byte in parted(word, _BELOW_A_LEVEL)]
        else:
            numbers = [self._float(samples.every(2 * channels, at)) for at in range(2 * channels)]
        return [numbers[channel::channels] for channel in range(channels)]

    def write(
        self,
        row: Buffer,
        pixel: Number,
        channels: Sequence[Sequence[Number]],
        *,
        in_range: bool = False,
        gain: Number = 1.0,
    ) -> None:
        """Invert `read`, with a `gain` below 16. Numbers known to be `in_range` are not clipped."""
        if not self._is_fixed:
            pairs = [[self._sample(number * gain, row) for number in pair] for pair in channels]
            row.store(pixel * len(channels), interleaved([interleaved(pair) for pair in pairs]))
            return
        levels = [_levels(pair[side], gain) for side in (0, 1) for pair in channels]
        words = [
            low | high << 8 if in_range else joined(low, high)
            for low, high in zip(levels[::2], levels[1::2], strict=True)
        ]
        row.store(pixel * len(channels), woven(words).seen_as(BYTE))

    def read_shared(self, row: Buffer, pair: Number) -> Number:
        """Return the samples of a plane that has one for each pair."""
        samples = row.load(pair, self.lanes)
        if self._is_fixed:
            return Fixed(samples.to(WORD, signed=False) << _BELOW_A_LEVEL)
        return self._float(samples)

    def write_shared(self, row: Buffer, pair: Number, number: Number) -> None:
        """Invert `read_shared`."""
        row.store(pair, self._sample(number, row).to(row.element))

    def _float(self, samples: Value) -> Number:
        return samples.to(FLOAT, signed=False) * (1.0 / self._peak)

    def _sample(self, number: Number, row: Buffer) -> Number:
        if self._is_fixed:
            return clamp(_levels(number), 0, 255)
        rounding = 0.0 if row.element == FLOAT else 0.5
        return clamp(number * self._peak + rounding, 0, self._peak).to(row.element)


def _levels(number: Fixed, gain: Number = 1.0) -> Number:
    """Round to whole levels of a byte."""
    return scaled(number, gain / (1 << _BELOW_A_LEVEL)).words
