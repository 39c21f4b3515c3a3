"""Fixed-point vectors: twice the lanes of floats, and no conversion from or to bytes.

A number is a 16-bit integer over 4096, so it lies between −8 and 8 in steps of a sixteenth of an
8-bit level. Nothing checks for overflow.
"""

from collections.abc import Sequence

from streamdehaze.kernels.simd.processor import FEATURES, LANES
from streamdehaze.kernels.simd.values import (
    FLOAT,
    INTEGER,
    WORD,
    Number,
    Traced,
    Value,
    as_value,
    call,
    combine,
    larger,
    where,
)

WORDS = 2 * LANES  # in a vector
FRACTION_BITS = 12
_PRODUCT_BITS = 15  # that the processor's rounding multiplication drops


class Fixed(Traced):
    """A vector of fixed-point numbers. Floats that meet one are converted.

    In a product of two, the left must lie strictly between −1 and 1. To multiply any number by a
    factor that does, use `scaled`.
    """

    rank = 1

    def __init__(self, words: Value) -> None:
        self.words = words

    def carry_out(self, operation: str, operands: Sequence[Number]) -> Number:
        """Emit the instruction."""
        if operation == "where":
            condition, *choices = operands
            return Fixed(where(condition, *(self.words_of(choice) for choice in choices)))
        if operation == "*":
            left, right = operands if operands[0] is self else operands[::-1]
            if isinstance(right, int):
                return Fixed(left.words * right)
            widened = left.words << _PRODUCT_BITS - FRACTION_BITS
            return Fixed(_rounded_product(widened, self.words_of(right)))
        result = combine(operation, *map(self.words_of, operands))
        return result if operation == "<" else Fixed(result)

    def words_of(self, number: Number) -> Value:
        """Return any number as the integers that would stand for it here."""
        if isinstance(number, Fixed):
            return number.words
        return as_value(to_words(number), WORD, self.words.lanes)


def to_words(number: Number, bits: int = FRACTION_BITS) -> Number:
    """Round floats to the integers that stand for them."""
    if not isinstance(number, Value):
        return round(number * (1 << bits))
    shifted = number.to(FLOAT) * (1 << bits) + 32768.5  # positive, so that cutting off rounds
    return (shifted.to(INTEGER) - 32768).to(WORD)


def scaled(number: Number, factor: Number) -> Number:
    """Multiply a number, fixed-point or not, by floats from −1 to just under 1."""
    if not isinstance(number, Fixed):
        return number * factor
    words = as_value(to_words(factor, _PRODUCT_BITS), WORD, number.words.lanes)
    return Fixed(_rounded_product(number.words, words))


def excess(number: Number, threshold: Number) -> Number:
    """Return how far a number lies above a threshold, or 0. Neither may be negative."""
    fixed = number if isinstance(number, Fixed) else threshold
    if not isinstance(fixed, Fixed):
        return larger(number - threshold, 0)
    pair = fixed.words_of(number), fixed.words_of(threshold)
    return Fixed(call(f"llvm.usub.sat.v{fixed.words.lanes}i16", *pair))


def _rounded_product(first: Value, second: Value) -> Value:
    """Return `(first·second + 2¹⁴) >> 15`. LLVM does not find x86's instruction for it unaided."""
    if first.lanes == 32 and "avx512bw" in FEATURES:
        return call("llvm.x86.avx512.pmul.hr.sw.512", first, second)
    if first.lanes == 16 and "avx2" in FEATURES:
        return call("llvm.x86.avx2.pmul.hr.sw", first, second)
    product = first.to(INTEGER) * second.to(INTEGER) + (1 << _PRODUCT_BITS - 1)
    words: Value = (product >> _PRODUCT_BITS).to(WORD)
    return words
