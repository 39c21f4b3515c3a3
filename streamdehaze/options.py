"""How an option is declared: once, for Python and the command line alike.

A set of options is a `TypedDict` whose fields are annotated with an `Option`. Functions take it as
`**options: Unpack[TheSet]` and call `checked`; the command line builds its flags from it.
"""

import difflib
import math
import numbers
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Any, TypeVar, cast, get_type_hints

from streamdehaze.errors import OptionError

Parser = Callable[[Any], Any]
"""Takes a Python value or its spelling on the command line, and returns the clean value.

It accepts its own results. For anything else it raises `ValueError` with what was expected.
"""

_Options = TypeVar("_Options", bound=Mapping[str, object])


@dataclass(frozen=True)
class Option:
    """One option: its range, as a parser, and its help."""

    parse: Parser
    help: str
    metavar: str | None = None
    default: Any = None
    repeatable: bool = False  # the flag may be given many times; the parser gets the sequence
    section: str | None = None  # a heading of its own in --help


@cache
def declared(option_set: type) -> dict[str, Option]:
    """Return the options of a set by name."""
    hints = get_type_hints(option_set, include_extras=True)
    return {name: hint.__metadata__[0] for name, hint in hints.items()}


def checked(option_set: type[_Options], given: Mapping[str, object]) -> _Options:
    """Return the given options parsed, with defaults filled in. `None` counts as not given."""
    options = declared(cast(type, option_set))
    clean = {name: opt.default for name, opt in options.items() if opt.default is not None}
    for name, value in given.items():
        if name not in options:
            near = difflib.get_close_matches(name, options, n=1)
            hint = f"; did you mean {near[0]!r}?" if near else ""
            raise OptionError(f"unknown option {name!r}{hint}")
        if value is not None:
            clean[name] = parsed(name, options[name].parse, value)
    return cast(_Options, clean)


def parsed(name: str, parse: Parser, value: object) -> Any:
    """Return one value parsed, or raise an `OptionError` that names it."""
    try:
        return parse(value)
    except ValueError as expected:
        raise OptionError(f"{name} must be {expected}, not {value!r}") from None


def subset(option_set: type[_Options], options: Mapping[str, object]) -> _Options:
    """Return those of `options` that belong to a smaller set."""
    names = declared(cast(type, option_set))
    return cast(_Options, {name: value for name, value in options.items() if name in names})


def refuse(given: Container[str], names: tuple[str, ...], context: str) -> None:
    """Raise `OptionError` if any of these options is given."""
    for name in names:
        if name in given:
            raise OptionError(f"{name} has no use with {context}")


def number(low: float, high: float = math.inf, *, above: bool = False) -> Parser:
    """A finite number from `low` (excluded if `above`) to `high`."""
    expected = f"a number {_span(low, high, above)}"

    def parse(value: Any) -> float:
        try:
            result = float(Fraction(value) if isinstance(value, str) and "/" in value else value)
        except (TypeError, ValueError, ArithmeticError):
            raise ValueError(expected) from None
        if not (math.isfinite(result) and low <= result <= high) or (above and result == low):
            raise ValueError(expected)
        return result

    return parse


def integer(low: int, high: float = math.inf) -> Parser:
    """A whole number from `low` to `high`."""

    def parse(value: Any) -> int:
        if isinstance(value, str) and value.strip().removeprefix("-").isdecimal():
            value = int(value)
        if not (isinstance(value, numbers.Integral) and low <= int(value) <= high):
            raise ValueError(f"a whole number {_span(low, high, above=False)}")
        return int(value)

    return parse


def choice(*words: str, otherwise: Parser | None = None) -> Parser:
    """One of `words`, or else whatever `otherwise` accepts."""

    def parse(value: Any) -> Any:
        if isinstance(value, str) and value in words:
            return value
        accepted = [repr(word) for word in words]
        if otherwise is not None:
            try:
                return otherwise(value)
            except ValueError as expected:
                accepted.append(str(expected))
        raise ValueError(" or ".join(filter(None, [", ".join(accepted[:-1]), accepted[-1]])))

    return parse


def switch(value: Any) -> bool:
    """On or off; a flag without a value on the command line."""
    if value not in (True, False):
        raise ValueError("True or False")
    return bool(value)


def text(value: Any) -> str:
    """Any string but the empty one."""
    if not (isinstance(value, str) and value):
        raise ValueError("some text")
    return value


def _span(low: float, high: float, above: bool) -> str:
    if math.isinf(low):
        return "that is finite"
    if math.isinf(high):
        return f"above {low:g}" if above else f"of {low:g} or more"
    return f"above {low:g} and up to {high:g}" if above else f"from {low:g} to {high:g}"
