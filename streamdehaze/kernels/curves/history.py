"""The stage of the pass that denoises: a recursive mean of each sample over time.

The history holds the cleaned samples in the order in which the kernel meets them, so it is read and
written in place, with no shuffle. Those of 8-bit video are rounded to bytes again: the stage waits
for memory, and noise that is worth cleaning dithers the rounding.
"""

from collections.abc import Sequence

from streamdehaze.kernels.curves.pairs import Pairs
from streamdehaze.kernels.grid.maps import new_maps
from streamdehaze.kernels.simd.fixed import Fixed, excess
from streamdehaze.kernels.simd.tracing import Buffer, Variable
from streamdehaze.kernels.simd.values import (
    BYTE,
    INDEX,
    WORD,
    Number,
    as_value,
    clamp,
    larger,
    smaller,
)
from streamdehaze.picture import Array, Picture

# Changes of a sample, in standard deviations of the noise, between which the past is let go. This
# guards what is too small for the grid to see, such as a snowflake.
_LIKELY_NOISE, _NOT_NOISE = 3.0, 5.0


def new_history(picture: Picture) -> Array:
    """Return the memory for the frames of a `padded` picture: a row for each row of chroma."""
    layout = picture.layout
    if layout.kind == "packed":
        samples = 2 * min(layout.channels, 3)  # of a pair of pixels
    else:
        samples = 2 * layout.chroma_height + 4 // layout.chroma_width
    lanes = Pairs(layout.dtype, picture.coding.peak).lanes
    vectors = -(-(picture.width // 2) // lanes) + picture.width % 2  # see `vectors_across`
    rows, length = -(-picture.height // layout.chroma_height), vectors * samples * lanes
    is_fixed = layout.dtype == "uint8"
    floats: Array = new_maps(1, rows, length // 4 if is_fixed else length)[0]
    return floats.view("uint8") if is_fixed else floats


class History:
    """One row of the history, inside a traced kernel. Make it outside the loop along the row."""

    def __init__(self, row: Buffer, pairs: Pairs, noise: Number) -> None:
        """`noise` is a sample's standard deviation, on the scale of `Units`."""
        self._row, self._pairs, self._at = row, pairs, Variable(0, INDEX)
        self._is_fixed = row.element == BYTE
        self._far, self._steepness = _NOT_NOISE * noise, 1 / ((_NOT_NOISE - _LIKELY_NOISE) * noise)

    def clean(self, groups: Sequence[list[Number]], past_share: Number) -> None:
        """Blend the next vectors of samples with their past, in place, and remember the results.

        The samples of a lane belong to the same few pixels. If one has changed, none is blended.
        """
        samples = [sample for group in groups for sample in group]
        memory = self._row.part(self._at.value)
        self._at.value += len(samples) * self._pairs.lanes
        steps = self._steps_to(memory, samples)
        change = larger(*(larger(step, -step) for step in steps))
        share = smaller(past_share, self._likeness(change))
        cleaned = [sample + share * step for sample, step in zip(samples, steps, strict=True)]
        self._remember(memory, cleaned)
        for group in groups:
            group[:], cleaned = cleaned[: len(group)], cleaned[len(group) :]

    def _steps_to(self, memory: Buffer, samples: list[Number]) -> list[Number]:
        """Return the way from each sample to its past."""
        lanes, past = self._pairs.lanes, []
        for start in range(0, len(samples) * lanes, 2 * lanes):
            memory.prefetch(start + self._row.shape[0])
            if self._is_fixed:
                past += self._pairs.read(memory, start)[0]
            else:
                past += [memory.load(start + side * lanes, lanes) for side in (0, 1)]
        steps = [old - new for old, new in zip(past, samples, strict=True)]
        # Unbounded, a NaN would stay for ever.
        return steps if self._is_fixed else [clamp(step, -1, 1) for step in steps]

    def _remember(self, memory: Buffer, samples: list[Number]) -> None:
        lanes = self._pairs.lanes
        for index in range(0, len(samples), 2):
            if self._is_fixed:
                self._pairs.write(
                    memory, index * lanes, [samples[index : index + 2]], in_range=True
                )
            else:
                memory.store(index * lanes, samples[index])
                memory.store((index + 1) * lanes, samples[index + 1])

    def _likeness(self, change: Number) -> Number:
        """Return 1 or more for a change that is likely noise, down to 0 for one that is not."""
        margin = excess(self._far, change)
        if self._is_fixed:
            return Fixed(margin.words * as_value(self._steepness, WORD, self._pairs.lanes))
        return margin * self._steepness
