"""Fixed-point vectors: twice the lanes of floats, and no conversion from or to bytes.

A number is a 16-bit integer over 4096, so it lies between −8 and 8 in steps of a sixteenth of an
8-bit level. Nothing checks for overflow.
"""

from collections.abc import Sequence

from llvmlite import ir

from streamdehaze.kernels.simd.processor import FEATURES, LANES
from streamdehaze.kernels.simd.values import (
    FLOAT,
    INTEGER,
    WORD,
    Number,
    Traced,
    Value,
    as_value,
    builder,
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
                return Fixed(left.words * constant(right, left.words.lanes))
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
    word, lanes = to_words(factor, _PRODUCT_BITS), number.words.lanes
    words = constant(word, lanes) if isinstance(word, int) else as_value(word, WORD, lanes)
    return Fixed(_rounded_product(number.words, words))


def excess(number: Number, threshold: Number) -> Number:
    """Return how far a number lies above a threshold, or 0. Neither may be negative."""
    fixed = number if isinstance(number, Fixed) else threshold
    if not isinstance(fixed, Fixed):
        return larger(number - threshold, 0)
    pair = fixed.words_of(number), fixed.words_of(threshold)
    return Fixed(call(f"llvm.usub.sat.v{fixed.words.lanes}i16", *pair))


def x86_name(words: Value, in_avx2: str, in_avx512: str = "") -> str | None:
    """Return LLVM's name for an instruction of x86 on such a vector, if this processor has it."""
    if words.lanes == 32 and "avx512bw" in FEATURES:
        return f"llvm.x86.avx512.{in_avx512 or in_avx2}.512"
    return f"llvm.x86.avx2.{in_avx2}" if words.lanes == 16 and "avx2" in FEATURES else None


def constant(word: int, lanes: int) -> Value:
    """Return a vector of one word, which is made once, as the kernel starts.

    Left to itself, LLVM makes it anew in every turn of a loop, and turns a product into two sums.
    """
    with builder().goto_entry_block():
        return as_written(as_value(word, WORD, lanes))


def as_written(vector: Value) -> Value:
    """Hide from LLVM how a register was filled, where it would rewrite that for the worse."""
    if "avx2" not in FEATURES or vector.lanes * vector.element.width != WORDS * WORD.width:
        return vector
    kind = ir.FunctionType(vector.code.type, [vector.code.type])
    # Assembly of no instructions, which takes a register and gives the same one back.
    return Value(builder().asm(kind, "", "=v,0", [vector.code], side_effect=False))


def _rounded_product(first: Value, second: Value) -> Value:
    """Return `(first·second + 2¹⁴) >> 15`. LLVM does not find x86's instruction for it unaided."""
    if name := x86_name(first, "pmul.hr.sw"):
        return call(name, first, second)
    product = first.to(INTEGER) * second.to(INTEGER) + (1 << _PRODUCT_BITS - 1)
    words: Value = (product >> _PRODUCT_BITS).to(WORD)
    return words
