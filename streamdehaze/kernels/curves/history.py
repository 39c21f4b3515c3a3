"""The stage of the pass that denoises: a recursive mean of each sample over time.

The history holds the cleaned samples as the kernel's own vectors, in the order in which it meets
them. So it is read and written in place, with no shuffle and no rounding.
"""

from collections.abc import Sequence

from streamdehaze.kernels.curves.pairs import Pairs
from streamdehaze.kernels.grid.maps import new_maps
from streamdehaze.kernels.simd.fixed import Fixed, excess
from streamdehaze.kernels.simd.tracing import Buffer, Variable
from streamdehaze.kernels.simd.values import INDEX, WORD, Number, as_value, clamp, larger, smaller
from streamdehaze.picture import Array, Picture

# Changes of a sample, in standard deviations of the noise, between which the past is let go. This
# guards what is too small for the grid to see, such as a snowflake.
_LIKELY_NOISE, _NOT_NOISE = 3.0, 5.0
_AHEAD = 16  # vectors that are fetched before they are needed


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
    floats: Array = new_maps(1, rows, length // 2 if is_fixed else length)[0]
    return floats.view("int16") if is_fixed else floats


class History:
    """One row of the history, inside a traced kernel. Make it outside the loop along the row."""

    def __init__(self, row: Buffer, pairs: Pairs, noise: Number) -> None:
        """`noise` is a sample's standard deviation, on the scale of `Units`."""
        self._row, self._lanes, self._at = row, pairs.lanes, Variable(0, INDEX)
        self._is_fixed = row.element == WORD
        self._far, self._steepness = _NOT_NOISE * noise, 1 / ((_NOT_NOISE - _LIKELY_NOISE) * noise)

    def clean(self, groups: Sequence[list[Number]], past_share: Number) -> None:
        """Blend the next vectors of samples with their past, in place, and remember the results.

        The samples of a lane belong to the same few pixels. If one has changed, none is blended.
        """
        samples = [sample for group in groups for sample in group]
        past = self._row.part(self._at.value)
        self._at.value += len(samples) * self._lanes
        steps = [self._step(past, index, sample) for index, sample in enumerate(samples)]
        share = smaller(past_share, self._likeness(larger(*map(self._size, steps))))
        cleaned = [sample + share * step for sample, step in zip(samples, steps, strict=True)]
        for index, sample in enumerate(cleaned):
            past.store(index * self._lanes, sample.words if self._is_fixed else sample)
        for group in groups:
            group[:], cleaned = cleaned[: len(group)], cleaned[len(group) :]

    def _step(self, past: Buffer, index: int, sample: Number) -> Number:
        """Return the way from a sample to its past."""
        past.prefetch((index + _AHEAD) * self._lanes)
        stored = past.load(index * self._lanes, self._lanes)
        if self._is_fixed:
            return Fixed(stored) - sample
        return clamp(stored - sample, -1, 1)  # or a NaN would stay for ever

    def _size(self, step: Number) -> Number:
        return larger(step, -step)

    def _likeness(self, change: Number) -> Number:
        """Return 1 or more for a change that is likely noise, down to 0 for one that is not."""
        margin = excess(self._far, change)
        if self._is_fixed:
            return Fixed(margin.words * as_value(self._steepness, WORD, self._lanes))
        return margin * self._steepness
