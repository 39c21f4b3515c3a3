"""Numbers inside a traced kernel, whose operators emit instructions instead of computing.

A `Value` is one number or a vector of them. Plain numbers mix freely with values, and single values
with vectors. `tracing` says how a Python function becomes a kernel.
"""

from collections.abc import Callable, Sequence
from functools import partialmethod, reduce
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils

Number: TypeAlias = Any  # a plain number, or anything `Traced`

FLOAT, INDEX = ir.FloatType(), ir.IntType(64)
BYTE, WORD, INTEGER = ir.IntType(8), ir.IntType(16), ir.IntType(32)

builders: list[Any] = []  # of the kernel being traced; numba compiles one kernel at a time

_ON_FLOATS = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_ON_INTEGERS = {
    "+": "add",
    "-": "sub",
    "*": "mul",
    "//": "sdiv",  # rounds towards 0, so keep it to numbers that are not negative
    "<<": "shl",
    ">>": "lshr",
    "&": "and_",
    "|": "or_",
}


def builder() -> Any:
    """Return the `llvmlite.ir.IRBuilder` of the kernel being traced."""
    return builders[-1]


class Traced:
    """The operators of values, and of whatever is made of them."""

    rank = 0  # the operand with the highest rank carries an operation out

    def carry_out(self, operation: str, operands: Sequence[Number]) -> Number:
        """Return the result of an operation in which this takes part."""
        raise NotImplementedError

    def _on_the_left(self, operation: str, other: Number) -> Number:
        return combine(operation, self, other)

    def _on_the_right(self, operation: str, other: Number) -> Number:
        return combine(operation, other, self)

    __add__, __radd__ = partialmethod(_on_the_left, "+"), partialmethod(_on_the_right, "+")
    __sub__, __rsub__ = partialmethod(_on_the_left, "-"), partialmethod(_on_the_right, "-")
    __mul__, __rmul__ = partialmethod(_on_the_left, "*"), partialmethod(_on_the_right, "*")
    __truediv__, __rtruediv__ = partialmethod(_on_the_left, "/"), partialmethod(_on_the_right, "/")
    __floordiv__ = partialmethod(_on_the_left, "//")
    __lshift__, __rshift__ = partialmethod(_on_the_left, "<<"), partialmethod(_on_the_left, ">>")
    __and__, __or__ = partialmethod(_on_the_left, "&"), partialmethod(_on_the_left, "|")
    __lt__, __gt__ = partialmethod(_on_the_left, "<"), partialmethod(_on_the_right, "<")

    def __neg__(self) -> Number:
        return combine("-", 0, self)

    def __abs__(self) -> Number:
        return combine("fabs", self)

    def __eq__(self, other: object) -> bool:
        raise TypeError("traced numbers are compared with < and > only")

    __hash__ = object.__hash__

    def __bool__(self) -> bool:
        raise TypeError("a traced number is not known until the kernel runs: use where or when")


def combine(operation: str, *operands: Number) -> Number:
    """Carry out an operation on operands of which at least one is traced."""
    traced = (operand for operand in operands if isinstance(operand, Traced))
    return max(traced, key=lambda operand: operand.rank).carry_out(operation, operands)


class Value(Traced):
    """A float32 or an integer, or a vector of either."""

    def __init__(self, code: Any) -> None:
        self.code = code  # the instruction or constant in LLVM's IR
        is_vector = isinstance(code.type, ir.VectorType)
        self.lanes: int = code.type.count if is_vector else 0
        self.element = code.type.element if is_vector else code.type

    def carry_out(self, operation: str, operands: Sequence[Number]) -> Number:
        """Emit the instruction."""
        emit = builder()
        if operation == "where":
            condition, *choices = operands
            codes = _alike(choices, condition.lanes)
            return Value(emit.select(condition.code, *codes))
        codes = _alike(operands)
        is_float = Value(codes[0]).element == FLOAT
        if operation == "fabs" and not is_float:
            name = f"llvm.abs.v{self.lanes}i{self.element.width}"
            return call(name, self, Value(ir.IntType(1)(0)))  # the most negative one is allowed
        if operation in ("sqrt", "fabs"):
            suffix = f"v{self.lanes}f32" if self.lanes else "f32"
            return call(f"llvm.{operation}.{suffix}", *map(Value, codes))
        if operation == "<":
            return Value((emit.fcmp_ordered if is_float else emit.icmp_signed)("<", *codes))
        if is_float:
            return Value(getattr(emit, _ON_FLOATS[operation])(*codes, flags=("contract",)))
        return Value(getattr(emit, _ON_INTEGERS[operation])(*codes))

    def to(self, element: Any, *, signed: bool = True) -> "Value":
        """Convert to another type of number. Fractions are cut off."""
        emit, kind = builder(), vector_type(element, self.lanes)
        if element == self.element:
            return self
        if element == FLOAT:
            whole = self if signed else self.to(INTEGER, signed=False)
            return Value(emit.sitofp(whole.code, kind))
        if self.element == FLOAT:
            return Value(emit.fptosi(self.code, vector_type(INTEGER, self.lanes))).to(element)
        if element.width < self.element.width:
            return Value(emit.trunc(self.code, kind))
        return Value((emit.sext if signed else emit.zext)(self.code, kind))

    def seen_as(self, element: Any) -> "Value":
        """Return the same bits as a vector of integers of another width."""
        lanes = self.lanes * self.element.width // element.width
        return Value(builder().bitcast(self.code, vector_type(element, lanes)))

    def pick(self, lanes: Sequence[int], then: "Value | None" = None) -> "Value":
        """Return some lanes of this vector, which `then` continues."""
        order = ir.VectorType(INTEGER, len(lanes))(list(lanes))
        second = self.code.type(ir.Undefined) if then is None else then.code
        return Value(builder().shuffle_vector(self.code, second, order))

    def every(self, step: int, first: int = 0) -> "Value":
        """Return one channel of a vector of interleaved samples."""
        return self if step == 1 else self.pick(range(first, self.lanes, step))

    def folded(self, operation: Callable[[Number, Number], Number]) -> "Value":
        """Reduce a vector to one number, such as its sum."""
        rest = self
        while (half := rest.lanes // 2) > 0:
            rest = operation(rest.pick(range(half)), rest.pick(range(half, 2 * half)))
        return Value(builder().extract_element(rest.code, INTEGER(0)))


def vector_type(element: Any, lanes: int) -> Any:
    """Return LLVM's type for a vector; with no lanes, for a single number."""
    return ir.VectorType(element, lanes) if lanes else element


def as_value(number: Number, element: Any, lanes: int = 0) -> Value:
    """Return a number as a value of some type, repeated to fill a vector if need be."""
    if not isinstance(number, Value):
        plain = float(number) if element == FLOAT else int(number)
        return Value(vector_type(element, lanes)([plain] * lanes if lanes else plain))
    value = number.to(element)
    if lanes and not value.lanes:
        single = builder().insert_element(vector_type(element, 1)(None), value.code, INTEGER(0))
        return Value(single).pick([0] * lanes)
    return value


def _alike(operands: Sequence[Number], lanes: int = 0) -> list[Any]:
    """Bring operands to one type: floats if any is a float, and vectors if any is a vector."""
    values = [operand for operand in operands if isinstance(operand, Value)]
    lanes = max([lanes, *(value.lanes for value in values)])
    if any(isinstance(o, float) for o in operands) or any(v.element == FLOAT for v in values):
        element = FLOAT
    else:
        element = max(values, key=lambda value: value.lanes).element if values else INDEX
    return [as_value(operand, element, lanes).code for operand in operands]


def constants(numbers: Sequence[float], element: Any = FLOAT) -> Value:
    """Return a vector with a constant in each lane."""
    return Value(vector_type(element, len(numbers))([element(number) for number in numbers]))


def interleaved(channels: Sequence[Value]) -> Value:
    """Weave one to four vectors into one: the inverse of `Value.every`."""
    lanes, count = channels[0].lanes, len(channels)
    if count == 1:
        return channels[0]
    order = [channel * lanes + lane for lane in range(lanes) for channel in range(count)]
    if count == 2:
        return channels[0].pick(order, channels[1])
    both = range(2 * lanes)
    return channels[0].pick(both, channels[1]).pick(order, channels[2].pick(both, channels[-1]))


def call(name: str, *arguments: Value, returns: Any = None) -> Value:
    """Call one of LLVM's intrinsics. By default its result has the type of its first argument."""
    codes = [argument.code for argument in arguments]
    kind = ir.FunctionType(returns or codes[0].type, [code.type for code in codes])
    function = cgutils.get_or_insert_function(builder().module, kind, name)
    return Value(builder().call(function, codes))


def where(condition: Number, if_true: Number, if_false: Number) -> Number:
    """Choose lane by lane."""
    return combine("where", condition, if_true, if_false)


def any_lane(condition: Value) -> Number:
    """Tell whether a comparison of vectors holds in any lane."""
    bits = builder().bitcast(condition.code, ir.IntType(condition.lanes))
    return Value(builder().icmp_unsigned("!=", bits, bits.type(0)))


def smaller(*numbers: Number) -> Number:
    """Return the minimum. Of two numbers it gives the second where the first is NaN."""
    return reduce(lambda x, y: where(x < y, x, y), numbers)


def larger(*numbers: Number) -> Number:
    """Return the maximum. Of two numbers it gives the second where the first is NaN."""
    return reduce(lambda x, y: where(x > y, x, y), numbers)


def clamp(number: Number, low: Number, high: Number) -> Number:
    """Keep a number within bounds. NaN becomes `low`."""
    return smaller(larger(number, low), high)


def ramp(number: Number, low: Number, high: Number) -> Number:
    """Rise from 0 at `low` to 1 at `high`: a threshold that cannot make the picture jump."""
    return clamp((number - low) * (1.0 / (high - low)), 0, 1)


def blend(start: Number, end: Number, share: Number) -> Number:
    """Go a share of the way from `start` to `end`."""
    return start + (end - start) * share


def square_root(number: Number) -> Number:
    """Return the square root of a float."""
    return combine("sqrt", number)
