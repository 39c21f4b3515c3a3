"""Fixed-point vectors: twice the lanes of floats, and no conversion from or to bytes.

A number is a 16-bit integer over 4096, so it lies between −8 and 8 in steps of a sixteenth of an
8-bit level. Nothing checks for overflow.
"""

from collections.abc import Callable, Sequence
from functools import partial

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

# In a vector. With AVX2 that is two registers: the steps of a formula wait for each other, and the
# processor looks too few instructions ahead to fill those waits with the loop's next turn.
WORDS = 32 if "avx2" in FEATURES else 16
REGISTER_WORDS = 2 * LANES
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
                return Fixed(left.words * repeated(right, left.words.lanes))
            widened = left.words << _PRODUCT_BITS - FRACTION_BITS
            return Fixed(_rounded_product(widened, self.words_of(right)))
        result = combine(operation, *map(self.words_of, operands))
        return result if operation == "<" else Fixed(result)

    def pick(self, lanes: Sequence[int]) -> "Fixed":
        """Return some lanes."""
        return Fixed(self.words.pick(lanes))

    def words_of(self, number: Number) -> Value:
        """Return any number as the integers that would stand for it here."""
        if isinstance(number, Fixed):
            return number.words
        return repeated(to_words(number), self.words.lanes)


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
    words = repeated(to_words(factor, _PRODUCT_BITS), number.words.lanes)
    return Fixed(_rounded_product(number.words, words))


def excess(number: Number, threshold: Number) -> Number:
    """Return how far a number lies above a threshold, or 0. Neither may be negative."""
    fixed = number if isinstance(number, Fixed) else threshold
    if not isinstance(fixed, Fixed):
        return larger(number - threshold, 0)
    pair = fixed.words_of(number), fixed.words_of(threshold)
    return Fixed(call(f"llvm.usub.sat.v{fixed.words.lanes}i16", *pair))


def by_register(function: Callable[..., Value], *vectors: Value) -> Value:
    """Apply a function to each register's worth of some vectors of words, and join the results."""
    parts = zip(*map(registers, vectors), strict=True)
    return chained([function(*part) for part in parts])


def registers(words: Value, count: int = 1) -> list[Value]:
    """Cut a vector of words into parts that fill `count` registers each."""
    size = count * REGISTER_WORDS
    return [words.pick(range(start, start + size)) for start in range(0, words.lanes, size)]


def chained(parts: Sequence[Value]) -> Value:
    """Invert `registers`, for one part or two."""
    first, *rest = parts
    return first.pick(range(2 * first.lanes), *rest) if rest else first


def x86_name(in_avx2: str, in_avx512: str = "") -> str | None:
    """Return LLVM's name for an instruction of x86 on a register, if this processor has it."""
    if "avx512bw" in FEATURES:
        return f"llvm.x86.avx512.{in_avx512 or in_avx2}.512"
    return f"llvm.x86.avx2.{in_avx2}" if "avx2" in FEATURES else None


def repeated(word: Number, lanes: int) -> Value:
    """Return a vector of one word, which takes one register however long it is.

    Left to itself, LLVM makes it anew in every turn of a loop, and turns a product into two sums.
    """
    return chained([as_written(as_value(word, WORD, REGISTER_WORDS))] * (lanes // REGISTER_WORDS))


def as_written(register: Value) -> Value:
    """Hide from LLVM how a register was filled, where it would rewrite that for the worse."""
    if "avx2" not in FEATURES:
        return register
    kind = ir.FunctionType(register.code.type, [register.code.type])
    # Assembly of no instructions, which takes a register and gives the same one back.
    nothing = ir.InlineAsm(kind, "", "=v,0")
    # Told that it touches no memory, LLVM merges its repeats and moves it out of loops.
    return Value(builder().call(nothing, [register.code], attrs=("readnone", "nounwind")))


def _rounded_product(first: Value, second: Value) -> Value:
    """Return `(first·second + 2¹⁴) >> 15`. LLVM does not find x86's instruction for it unaided."""
    if name := x86_name("pmul.hr.sw"):
        return by_register(partial(call, name), first, second)
    product = first.to(INTEGER) * second.to(INTEGER) + (1 << _PRODUCT_BITS - 1)
    words: Value = (product >> _PRODUCT_BITS).to(WORD)
    return words
