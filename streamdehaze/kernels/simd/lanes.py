"""A vector of floats for kernels: arithmetic on `Lanes` is one SIMD instruction an operator.

The compiler's own vectoriser gives up, silently, on loops that mix interleaved bytes with many
arrays. Explicit vectors cannot fall back to scalar code, and LLVM maps them to AVX-512, AVX2 or
NEON alike. Plain numbers mix freely with `Lanes` and count as float32.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from streamdehaze.kernels.simd.processor import LANES as LANES
from streamdehaze.picture import Floats

Lanes: TypeAlias = Any

_CACHE_LINE = 64  # bytes
_INT = ir.IntType(32)
_INTS = ir.VectorType(_INT, LANES)
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


def scratch(*shape: int) -> Floats:
    """Return zeroed rows that start on cache lines and that a vector may overrun at the end."""
    width = (shape[-1] // LANES + 2) * LANES
    size = math.prod(shape[:-1]) * width
    block = np.zeros(size + _CACHE_LINE, np.float32)
    first = -block.ctypes.data % _CACHE_LINE // block.itemsize
    return block[first : first + size].reshape(*shape[:-1], width)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INT, len(order))(order))


def _repeat(builder: Any, scalar: Any, count: int = LANES) -> Any:
    single = builder.insert_element(ir.VectorType(scalar.type, 1)(None), scalar, _INT(0))
    return _shuffle(builder, single, single, [0] * count)


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _lanes:
        return value
    return _repeat(builder, context.cast(builder, value, kind, types.float32))


def _define(function: Callable[..., Any], emit: Callable[[Any, Any, Any], Any]) -> None:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_as_vector(context, builder, *pair) for pair in pairs))

    type_callable(function)(lambda _: lambda x, y: _lanes if _lanes in (x, y) else None)
    for kinds in (_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType):
        lower_builtin(function, *kinds)(lower)


def larger(x: Lanes, y: Lanes) -> Lanes:
    """The maximum, lane by lane; `y` where `x` is NaN."""
    return np.where(x > y, x, y)


def smaller(x: Lanes, y: Lanes) -> Lanes:
    """The minimum, lane by lane; `y` where `x` is NaN."""
    return np.where(x < y, x, y)


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.iadd, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)
_define(larger, lambda builder, x, y: builder.select(builder.fcmp_ordered(">", x, y), x, y))
_define(smaller, lambda builder, x, y: builder.select(builder.fcmp_ordered("<", x, y), x, y))


@intrinsic  # type: ignore[untyped-decorator]
def lane_numbers(_typing: Any) -> Any:
    """`lane_numbers()` is 0, 1, 2 and so on."""
    return _lanes(), lambda *_: _VECTOR([float(lane) for lane in range(LANES)])


@intrinsic  # type: ignore[untyped-decorator]
def zeros(_typing: Any) -> Any:
    """`zeros()` is 0 in every lane."""
    return _lanes(), lambda *_: _VECTOR(None)


def _pointer(context: Any, builder: Any, kind: Any, row: Any, index: Any, count: int) -> Any:
    assert kind.ndim == 1 and kind.layout == "C"
    first = builder.gep(context.make_array(kind)(context, builder, row).data, [index])
    return builder.bitcast(first, ir.VectorType(first.type.pointee, count).as_pointer())


@intrinsic  # type: ignore[untyped-decorator]
def load(_typing: Any, row: Any, _x: Any) -> Any:
    """`load(row, x)` is the vector at `x` in a row of `scratch`."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, row, values[0], values[1], LANES), align=4)

    return _lanes(row, types.intp), emit


@intrinsic  # type: ignore[untyped-decorator]
def store(_typing: Any, row: Any, _x: Any, _vector: Any) -> Any:
    """`store(row, x, vector)` puts a vector at `x` in a row of `scratch`."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        pointer = _pointer(context, builder, row, values[0], values[1], LANES)
        builder.store(values[2], pointer, align=4)

    return types.none(row, types.intp, _lanes), emit


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(_typing: Any, row: Any, _index: Any) -> Any:
    """`prefetch(row, index)` asks for a sample that will be read soon. Any index is safe."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        pointer = _pointer(context, builder, row, values[0], values[1], 1)
        address = builder.bitcast(pointer, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading, into_level_2, as_data = _INT(0), _INT(2), _INT(1)
        builder.call(function, [address, for_reading, into_level_2, as_data])

    return types.none(row, types.intp), emit


@intrinsic  # type: ignore[untyped-decorator]
def look_up(_typing: Any, table: Any, _position: Any) -> Any:
    """`look_up(table, position)` is `table[int(position)]`, lane by lane, unchecked."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        data = context.make_array(table)(context, builder, values[0]).data
        indices, found = builder.fptosi(values[1], _INTS), _VECTOR(None)
        for lane in map(_INT, range(LANES)):
            entry = builder.load(builder.gep(data, [builder.extract_element(indices, lane)]))
            found = builder.insert_element(found, entry, lane)
        return found

    return _lanes(table, _lanes), emit


def _channel(builder: Any, packed: Any, channel: int, step: int) -> Any:
    """Pick one channel out of interleaved samples, as floats."""
    sample, picks = packed.type.element, list(range(channel, LANES * step, step))
    if sample == ir.FloatType():
        return _shuffle(builder, packed, packed, picks)
    if (room := 32 // sample.width) < step or step == 1:
        return builder.uitofp(_shuffle(builder, packed, packed, picks), _VECTOR)
    # A pixel fits in a lane: spread the pixels out once, and take them apart by shifts.
    order = [i * step + min(c, step - 1) for i in range(LANES) for c in range(room)]
    pixels = builder.bitcast(_shuffle(builder, packed, packed, order), _INTS)
    shifted = builder.lshr(pixels, _INTS([channel * sample.width] * LANES))
    return builder.sitofp(builder.and_(shifted, _INTS([2**sample.width - 1] * LANES)), _VECTOR)


def _interleaved(builder: Any, parts: list[Any], sample: Any) -> Any:
    """Turn a vector of floats for each channel into interleaved samples."""
    channels, lanes = range(len(parts)), range(LANES)
    if sample != ir.FloatType():
        parts = [builder.fptosi(part, _INTS) for part in parts]
        if (room := 32 // sample.width) >= len(parts):  # a pixel fits in a lane: pack it by shifts
            pixels = parts[0]
            for channel in channels[1:]:
                shifted = builder.shl(parts[channel], _INTS([channel * sample.width] * LANES))
                pixels = builder.or_(pixels, shifted)
            pixels = builder.bitcast(pixels, ir.VectorType(sample, LANES * room))
            return _shuffle(
                builder, pixels, pixels, [i * room + c for i in lanes for c in channels]
            )
        parts = [builder.trunc(part, ir.VectorType(sample, LANES)) for part in parts]
    first, second, third, fourth = (parts * 4)[:4]
    both = list(range(2 * LANES))
    halves = _shuffle(builder, first, second, both), _shuffle(builder, third, fourth, both)
    return _shuffle(builder, *halves, [c * LANES + i for i in lanes for c in channels])


class _Span:
    """The samples of `LANES` pixels in a frame's row, which may end before they do."""

    def __init__(self, context: Any, builder: Any, kind: Any, values: Any, channels: int) -> None:
        row, x = values[:2]
        first = builder.mul(x, x.type(channels))
        length = context.make_array(kind)(context, builder, row).nitems
        self.count = LANES * channels
        self.itemsize = kind.dtype.bitwidth // 8
        self.pointer = _pointer(context, builder, kind, row, first, self.count)
        self.left = builder.sub(length, first)
        self.is_whole = builder.icmp_signed(">=", self.left, x.type(self.count))
        self.spare = cgutils.alloca_once(builder, self.pointer.type.pointee)


@intrinsic(prefer_literal=True)  # type: ignore[untyped-decorator]
def read(_typing: Any, row: Any, _x: Any, channels: Any) -> Any:
    """`read(row, x, channels)` splits the pixels from `x` on into one vector a channel.

    It always gives four vectors, repeating the channels. Past the row's end it repeats the last
    sample.
    """
    if not isinstance(channels, types.IntegerLiteral):
        return None
    step = channels.literal_value

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        span = _Span(context, builder, row, values, step)
        with builder.if_then(builder.not_(span.is_whole), likely=False):
            samples = builder.bitcast(span.pointer, span.pointer.type.pointee.element.as_pointer())
            last = builder.load(builder.gep(samples, [builder.sub(span.left, span.left.type(1))]))
            builder.store(_repeat(builder, last, span.count), span.spare)
            cgutils.raw_memcpy(builder, span.spare, span.pointer, span.left, span.itemsize)
        source = builder.select(span.is_whole, span.pointer, span.spare)
        packed = builder.load(source, align=span.itemsize)
        vectors = [_channel(builder, packed, channel % step, step) for channel in range(4)]
        return context.make_tuple(builder, signature.return_type, vectors)

    return types.UniTuple(_lanes, 4)(row, types.intp, channels), emit


@intrinsic(prefer_literal=True)  # type: ignore[untyped-decorator]
def write(_typing: Any, row: Any, _x: Any, channels: Any, vectors: Any) -> Any:
    """`write(row, x, channels, vectors)` interleaves the first vectors, up to the row's end.

    Values must be in the range of the row's type; fractions are cut off.
    """
    if not isinstance(channels, types.IntegerLiteral):
        return None
    step = channels.literal_value

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        span = _Span(context, builder, row, values, step)
        parts = cgutils.unpack_tuple(builder, values[3])[:step]
        packed = _interleaved(builder, parts, span.pointer.type.pointee.element)
        target = builder.select(span.is_whole, span.pointer, span.spare)
        builder.store(packed, target, align=span.itemsize)
        with builder.if_then(builder.not_(span.is_whole), likely=False):
            cgutils.raw_memcpy(builder, span.pointer, span.spare, span.left, span.itemsize)

    return types.none(row, types.intp, channels, vectors), emit
