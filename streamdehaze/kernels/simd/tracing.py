"""Kernels that are written as plain Python, which runs once to emit their instructions.

Numba infers a type for every step of every helper, which for long vector arithmetic takes many
seconds. A traced function skips that. It is called at compile time with a `Buffer` for each array
and a `Value` for each number, and what it does with them becomes the body of a numba kernel. So its
own helpers, classes, `if`s and `for`s cost nothing at run time: they only shape the code. What must
be decided or repeated at run time is written with `where`, `when` and `steps`:

    @traced
    def double(numbers: Buffer) -> None:
        for x in steps(0, numbers.shape[0], LANES):
            numbers.store(x, 2 * numbers.load(x, LANES))

Nothing checks bounds, and a kernel returns nothing: pass it an array for its results.
docs/architecture.md follows an example to its assembly, and lists what may not be written.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from types import FunctionType
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from streamdehaze.kernels.bands import TURN
from streamdehaze.kernels.simd.jit import kernel
from streamdehaze.kernels.simd.turns import outside_python
from streamdehaze.kernels.simd.values import (
    FLOAT,
    INDEX,
    INTEGER,
    Number,
    Value,
    as_value,
    builder,
    builders,
    vector_type,
)

Kernel = Callable[..., None]

_CACHE_LINE = 64  # bytes


class Buffer:
    """A C-contiguous array. Indexing gives a smaller buffer or, in the end, a value."""

    def __init__(self, pointer: Any, element: Any, shape: Sequence[Number]) -> None:
        self.pointer, self.element, self.shape = pointer, element, tuple(shape)

    def __getitem__(self, index: Number) -> Any:
        if len(self.shape) == 1:
            return self.load(index, 0)
        for side in self.shape[1:]:
            index = index * side
        return self.part(index, *self.shape[1:])

    def __setitem__(self, index: Number, number: Number) -> None:
        self.store(index, as_value(number, self.element))

    def part(self, start: Number, *shape: Number) -> "Buffer":
        """Return the memory from a flat index on, in another shape."""
        pointer = builder().gep(self.pointer, [as_value(start, INDEX).code])
        return Buffer(pointer, self.element, shape)

    def seen_as(self, element: Any) -> "Buffer":
        """Return the same memory as a flat buffer of another type."""
        return Buffer(builder().bitcast(self.pointer, element.as_pointer()), element, ())

    def load(self, start: Number, lanes: int) -> Number:
        """Return the vector at a flat index."""
        return Value(builder().load(self._address(start, lanes), align=1))

    def store(self, start: Number, value: Value) -> None:
        """Put a vector at a flat index."""
        builder().store(value.code, self._address(start, value.lanes), align=1)

    def prefetch(self, start: Number) -> None:
        """Ask for memory that will be needed soon. Any index is safe."""
        address = builder().bitcast(self.part(start).pointer, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, INTEGER, INTEGER, INTEGER])
        function = cgutils.get_or_insert_function(builder().module, kind, "llvm.prefetch.p0")
        for_reading, into_level_1, as_data = INTEGER(0), INTEGER(3), INTEGER(1)
        builder().call(function, [address, for_reading, into_level_1, as_data])

    def _address(self, start: Number, lanes: int) -> Any:
        kind = vector_type(self.element, lanes).as_pointer()
        return builder().bitcast(self.part(start).pointer, kind)


def stack_buffer(rows: int, columns: int) -> Buffer:
    """Return a few floats of the kernel's own, whose content is not set."""
    memory = cgutils.alloca_once(builder(), FLOAT, rows * columns)
    return Buffer(memory, FLOAT, (rows, columns))


class Variable:
    """A value that a loop carries from one turn to the next."""

    def __init__(self, first: Number, element: Any = FLOAT, lanes: int = 0) -> None:
        self._kind = element, lanes
        self._slot = cgutils.alloca_once(builder(), vector_type(element, lanes))
        self.value = first

    @property
    def value(self) -> Number:
        """What it holds at this point of the kernel."""
        return Value(builder().load(self._slot))

    @value.setter
    def value(self, number: Number) -> None:
        builder().store(as_value(number, *self._kind).code, self._slot)


@contextmanager
def as_long_as(condition: Callable[[], Value]) -> Iterator[None]:
    """Repeat a block at run time."""
    emit = builder()
    test, body, end = (emit.append_basic_block(name) for name in ("test", "body", "end"))
    emit.branch(test)
    emit.position_at_end(test)
    emit.cbranch(condition().code, body, end)
    emit.position_at_end(body)
    yield
    emit.branch(test)
    emit.position_at_end(end)


def steps(start: Number, stop: Number, step: Number = 1) -> Iterator[Number]:
    """Like `range`, at run time. The body of the `for` is traced once, and must not `break`."""
    counter = Variable(start, INDEX)
    with as_long_as(lambda: counter.value < stop):
        yield (current := counter.value)
        counter.value = current + step


@contextmanager
def when(condition: Value) -> Iterator[None]:
    """Run a block only if a condition holds at run time."""
    with builder().if_then(condition.code):
        yield


def traced(function: Kernel, *variant: object, brief: bool = False) -> Kernel:
    """Make a kernel of a function of buffers, values and tuples of them.

    Args:
        variant: what tells a closure from its siblings in the cache.
        brief: whether it ends so soon that keeping the GIL costs less than winning it back.
    """

    def emit(context: Any, emitter: Any, signature: Any, codes: Any) -> None:
        # The loops are vectorised and unrolled as written. Further tries at either, and a second
        # copy inside the wrapper that Python calls, would only lengthen the compile.
        emitter.function.attributes.add("optsize")
        emitter.function.attributes.add("noinline")
        # Or vectors that are set aside on the stack straddle cache lines, or by ill luck pages.
        emitter.function.attributes.alignstack = _CACHE_LINE
        builders.append(emitter)
        try:
            turn, *arguments = _argument(context, signature.args[0], codes[0])
            with nullcontext() if brief else outside_python(turn.pointer):
                function(*arguments)
        finally:
            builders.pop()

    body = intrinsic(lambda _typing, arguments: (types.none(arguments), emit))

    # A global rather than a closure's cell, which numba's public cache could not recognise again.
    run = FunctionType(_run.__code__, {"__name__": __name__, "_body": body})
    run.__qualname__ = "_".join(map(str, (function.__name__, *variant)))
    return partial(kernel(run, nogil=not brief), TURN)


def _run(*arguments: Any) -> None:
    _body(arguments)  # type: ignore[name-defined]  # noqa: F821  (`traced` supplies it)


def _argument(context: Any, kind: Any, code: Any) -> Any:
    """Return what stands for one argument of the kernel while it is traced."""
    if isinstance(kind, types.Array):
        assert kind.layout == "C"
        array = context.make_array(kind)(context, builder(), code)
        shape = [Value(side) for side in cgutils.unpack_tuple(builder(), array.shape)]
        return Buffer(array.data, context.get_data_type(kind.dtype), shape)
    if isinstance(kind, types.BaseTuple):
        pairs = zip(kind, cgutils.unpack_tuple(builder(), code), strict=True)
        fields = [_argument(context, *pair) for pair in pairs]
        return kind.instance_class(*fields) if hasattr(kind, "instance_class") else tuple(fields)
    wanted = types.float32 if isinstance(kind, types.Float) else types.int64
    return Value(context.cast(builder(), code, kind, wanted))
