"""How an option is declared: once, for Python and the command line alike.

A set of options is a `TypedDict` whose fields are annotated with an `Option`. Functions take it as
`**options: Unpack[TheSet]` and call `checked`; the command line builds its flags from it.
"""

import difflib
from collections.abc import Container, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar, cast, get_type_hints

from streamdehaze.errors import OptionError
from streamdehaze.options.parsers import Parser
from streamdehaze.options.spelling import literal, option_name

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
        raise OptionError(f"{name} must be {expected}, not {literal(value)}") from None


def subset(option_set: type[_Options], options: Mapping[str, object]) -> _Options:
    """Return those of `options` that belong to a smaller set."""
    names = declared(cast(type, option_set))
    return cast(_Options, {name: value for name, value in options.items() if name in names})


def refuse(given: Container[str], names: tuple[str, ...], context: str) -> None:
    """Raise `OptionError` if any of these options is given."""
    for name in names:
        if name in given:
            raise OptionError(f"{option_name(name)} has no use with {context}")
