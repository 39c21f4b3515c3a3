"""Take vectors of bytes apart into 16-bit words, and put them together again.

LLVM can compile any shuffle, but AVX2 moves bytes cheaply only within each half of a vector, and
LLVM's own way round that takes twice the instructions of the steps that are spelt out here.
"""

from collections.abc import Sequence

from streamdehaze.kernels.simd.fixed import (
    as_written,
    by_register,
    chained,
    registers,
    repeated,
    x86_name,
)
from streamdehaze.kernels.simd.processor import FEATURES
from streamdehaze.kernels.simd.values import (
    BYTE,
    FLOAT,
    INTEGER,
    WORD,
    Number,
    Value,
    as_value,
    call,
    clamp,
    interleaved,
)

_BLOCK = 8  # words in the 128 bits within which x86 shuffles and packs
_IS_AVX2 = "avx2" in FEATURES and "avx512bw" not in FEATURES


def parted(words: Value, shift: int) -> list[Value]:
    """Return the low and the high bytes of words, each moved up by up to 6 bits."""
    if not (name := x86_name("pmadd.ub.sw", "pmaddubs.w")):
        return [(words & 255) << shift, words >> 8 << shift]

    def weighted(pairs: Value, factors: Value) -> Value:
        return call(name, pairs.seen_as(BYTE), factors.seen_as(BYTE), returns=pairs.code.type)

    # One instruction multiplies both bytes of a word by factors, and adds them. One factor is 0.
    return [by_register(weighted, words, repeated(1 << shift + at, words.lanes)) for at in (0, 8)]


def joined(low: Value, high: Value) -> Value:
    """Return words that have these two as their bytes, each clipped to 0 and 255."""
    if not (name := x86_name("packuswb")):
        words: Value = clamp(low, 0, 255) | clamp(high, 0, 255) << 8
        return words

    def packed(low: Value, high: Value) -> Value:
        # Each block of the result has a block of the low bytes, and then one of the high.
        blocks = as_written(call(name, low, high, returns=low.seen_as(BYTE).code.type))
        lows = [lane + lane // _BLOCK * _BLOCK for lane in range(low.lanes)]
        return blocks.pick([at + side for at in lows for side in (0, _BLOCK)]).seen_as(WORD)

    return by_register(packed, low, high)


def sums_of_pairs(words: Value) -> Value:
    """Return, as 32-bit integers, the sums of a register's neighbouring words. None is negative."""
    if name := x86_name("pmadd.wd", "pmaddw.d"):
        ones = repeated(1, words.lanes)
        return call(name, words, ones, returns=words.seen_as(INTEGER).code.type)
    pairs = words.seen_as(INTEGER)
    sums: Value = (pairs & 0xFFFF) + (pairs >> 16)
    return sums


def sums_of_byte_pairs(samples: Value) -> Value:
    """Return, as words, the sums of neighbours among `WORDS` bytes."""
    words = samples.seen_as(WORD)
    if "avx2" in FEATURES:
        ones = as_value(1, BYTE, samples.lanes)
        return call("llvm.x86.avx2.pmadd.ub.sw", samples, ones, returns=words.code.type)
    sums: Value = (words & 255) + (words >> 8)
    return sums


def mean_of_four(first: Value, second: Value, third: Value, fourth: Value) -> Number:
    """Return the mean of four vectors of samples: of bytes as bytes, and of others as floats."""
    if first.element != BYTE:
        return sum(one.to(FLOAT, signed=False) for one in (first, second, third, fourth)) * 0.25

    def rounded_up(one: Value, other: Value) -> Number:  # LLVM makes one instruction of this
        return (one.to(WORD, signed=False) + other.to(WORD, signed=False) + 1 >> 1).to(BYTE)

    # Upside down, the last step rounds down, so that on the whole nothing is added.
    return 255 - rounded_up(255 - rounded_up(first, second), 255 - rounded_up(third, fourth))


def woven(strands: Sequence[Value]) -> Value:
    """Interleave vectors of words."""
    if _IS_AVX2 and len(strands) == 3:
        return by_register(_three_woven, *strands)
    return interleaved(strands)


def unwoven(words: Value, count: int) -> list[Value]:
    """Invert `woven`. Vectors of floats may be given too."""
    if _IS_AVX2 and count == 3 and words.element == WORD:
        parts = map(_three_unwoven, registers(words, 3))
        return [chained(strand) for strand in zip(*parts, strict=True)]
    return [words.every(count, index) for index in range(count)]


def _three_woven(*strands: Value) -> Value:
    # Three blocks of the result take one block of each strand. Since 3 and 8 share no factor, a
    # strand's words all have different places in their blocks: put them there, and then blend.
    placed = [
        _within_blocks(strand, [_places(index).index(place) for place in range(_BLOCK)])
        for index, strand in enumerate(strands)
    ]
    first, second, third = (
        _blended(placed, [(part * _BLOCK + place) % 3 for place in range(_BLOCK)])
        for part in range(3)
    )
    lanes = range(2 * first.lanes)
    order = [(2 * part + half) * _BLOCK for half in (0, 1) for part in range(3)]
    return first.pick(lanes, second).pick(
        [start + place for start in order for place in range(_BLOCK)], third.pick(lanes, third)
    )


def _three_unwoven(words: Value) -> list[Value]:
    parts = [
        words.pick([block * _BLOCK + at for block in (part, part + 3) for at in range(_BLOCK)])
        for part in range(3)
    ]
    strands = []
    for index in range(3):
        holders = {word % _BLOCK: word // _BLOCK for word in range(index, 3 * _BLOCK, 3)}
        placed = _blended(parts, [holders[place] for place in range(_BLOCK)])
        strands.append(_within_blocks(placed, _places(index)))
    return strands


def _places(strand: int) -> list[int]:
    """Return where in their blocks the words of one of three woven strands lie."""
    return [word % _BLOCK for word in range(strand, 3 * _BLOCK, 3)]


def _within_blocks(words: Value, order: Sequence[int]) -> Value:
    return words.pick([start + at for start in range(0, words.lanes, _BLOCK) for at in order])


def _blended(vectors: Sequence[Value], choices: Sequence[int]) -> Value:
    """Take each place of each block from the vector that is chosen for it."""
    result, lanes = vectors[0], vectors[0].lanes
    for index, vector in enumerate(vectors[1:], 1):
        order = [lane + lanes * (choices[lane % _BLOCK] == index) for lane in range(lanes)]
        result = result.pick(order, vector)
    return result
