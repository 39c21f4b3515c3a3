"""The stage of the pass that denoises: a mean over time, or where things move, over neighbours.

It runs along a row before the curves do, and leaves its results in the history. In one loop with
them it would have too few registers.
"""

from collections.abc import Sequence

from streamdehaze.correction import AROUND_SHARE_MAP, PAST_SHARE_MAP
from streamdehaze.kernels.curves.history import History
from streamdehaze.kernels.curves.pairs import Pairs
from streamdehaze.kernels.curves.rows import Rows, vectors_across
from streamdehaze.kernels.curves.widening import Widened
from streamdehaze.kernels.simd.fixed import REGISTER_WORDS, Fixed, excess, repeated
from streamdehaze.kernels.simd.tracing import Variable, when
from streamdehaze.kernels.simd.values import (
    WORD,
    Number,
    any_lane,
    clamp,
    constants,
    larger,
    smaller,
    where,
)

# Steps from a sample, in standard deviations of the noise, at which it is no longer blended.
_FAR_FROM_PAST = 3.9  # which guards what is too small for the grid to see, such as a snowflake
_FAR_FROM_AROUND = 1.6  # which guards edges, wires and texture
_FADE = 2.0  # before that, over which blending fades out
_SLACK = 2.5 / 255  # is added to both, as rounding and codecs make larger steps than slight noise


def clean_row(
    source: Rows, history: History, maps: Widened, pairs: Pairs, width: Number, noise: Number
) -> None:
    """Write a row's cleaned samples to its history. `noise` is on the scale of `Units`."""
    for x in vectors_across(width, pairs):
        # A register's worth at a time, or the samples and their steps would not fit in the others.
        for first in range(0, pairs.lanes, REGISTER_WORDS):
            lanes = range(first, min(first + REGISTER_WORDS, pairs.lanes))
            samples = _Samples(_picked(source.samples(x), lanes), noise)

            share = maps.map_at(AROUND_SHARE_MAP, x >> 1, pairs.lanes).pick(lanes)
            with when(any_lane(share > 0) & source.is_inner):
                share = where(_has_neighbours(x, lanes, width), share, 0)
                samples.blend(_picked(source.means_around(x), lanes), share, _FAR_FROM_AROUND)

            share = maps.map_at(PAST_SHARE_MAP, x >> 1, pairs.lanes).pick(lanes)
            samples.blend(_picked(history.read(x), lanes), share, _FAR_FROM_PAST)
            history.write(x, first, samples.vectors())


class _Samples:
    """Vectors whose lanes each belong to the same few pixels. A `when` block may change them."""

    def __init__(self, vectors: Sequence[Number], noise: Number) -> None:
        self._is_fixed, self._noise = isinstance(vectors[0], Fixed), noise
        values = [self._plain(vector) for vector in vectors]
        self._held = [Variable(value, value.element, value.lanes) for value in values]

    def vectors(self) -> list[Number]:
        """Return them as they are now."""
        return [Fixed(held.value) if self._is_fixed else held.value for held in self._held]

    def blend(self, aims: Sequence[Number], share: Number, far: float) -> None:
        """Move the first vectors a share of the way to their aims, in lanes where none is `far`."""
        samples = self.vectors()[: len(aims)]
        steps = [aim - sample for aim, sample in zip(aims, samples, strict=True)]
        if not self._is_fixed:
            steps = [clamp(step, -1, 1) for step in steps]  # or a NaN would spread, and stay
        margin = excess(far * self._noise + _SLACK, larger(*map(abs, steps)))
        steepness = 1 / (_FADE * self._noise)
        if self._is_fixed:  # that is too large for fixed point, but a whole number will do
            likeness = Fixed(margin.words * repeated(steepness, margin.words.lanes))
        else:
            likeness = margin * steepness
        share = smaller(share, likeness)
        for held, sample, step in zip(self._held, samples, steps, strict=False):
            held.value = self._plain(sample + share * step)

    def _plain(self, vector: Number) -> Number:
        return vector.words if self._is_fixed else vector


def _picked(vectors: Sequence[Number], lanes: range) -> list[Number]:
    """Return some lanes of each vector. LLVM drops the work for the others."""
    return [vector.pick(lanes) for vector in vectors]


def _has_neighbours(x: Number, lanes: range, width: Number) -> Number:
    """Tell which pairs are at neither end of the row."""
    lane = constants(lanes, WORD)
    return (lane > where(x > 0, -1, 0)) & (lane < smaller((width - x >> 1) - 1, lanes.stop))
