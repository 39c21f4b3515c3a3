"""Parsers for the limits of a recording, which remember a number that seems to lack its unit.

`max_age = 30` means seconds and `max_size = 500` bytes, where people mean days and gigabytes.
"""

import copy
import re
from collections.abc import Mapping
from typing import Any, TypeVar, cast

from streamdehaze.options.parsers import byte_count, time_span

_LEAST_BARE_AGE = 3600  # seconds; nobody keeps footage for more days than this
_LEAST_BARE_SIZE = 10**6  # bytes; nor in more gigabytes than this

_Options = TypeVar("_Options", bound=Mapping[str, object])


class _Limit:
    units: dict[str, str]  # from suffix to word: what a bare number means, then what was meant
    bare: str | None = None  # the number, if it has no unit and is too small to be believed
    is_flag = False


class _Age(_Limit, float):
    units = {"s": "seconds", "d": "days"}  # noqa: RUF012


class _Size(_Limit, int):
    units = {"B": "bytes", "G": "gigabytes"}  # noqa: RUF012


def age_limit(value: Any) -> float:
    """A time, as `time_span` takes it."""
    if isinstance(value, _Age):
        return value
    age = _Age(time_span(value))
    if age < _LEAST_BARE_AGE and _is_bare(value):
        age.bare = f"{age:g}"
    return age


def size_limit(value: Any) -> int:
    """A size, as `byte_count` takes it."""
    if isinstance(value, _Size):
        return value
    size = _Size(byte_count(value))
    if size < _LEAST_BARE_SIZE and _is_bare(value):
        size.bare = f"{float(value) if '.' in str(value) else size:g}"
    return size


def lacks_unit(limit: object) -> bool:
    """Tell whether a parsed limit is a bare number that is too small to be believed."""
    return isinstance(limit, _Limit) and limit.bare is not None


def typed_as_flags(options: _Options) -> _Options:
    """Return options whose warnings will give their advice as flags."""
    marked = dict(options)
    for name, value in options.items():
        if isinstance(value, _Limit):
            marked[name] = flag = copy.copy(value)
            flag.is_flag = True
    return cast(_Options, marked)


def unit_warning(name: str, limit: object) -> str:
    """Say what a limit that `lacks_unit` means, and how to write what was probably meant."""
    assert isinstance(limit, _Limit)
    (suffix, unit), (likely_suffix, likely_unit) = limit.units.items()
    flag, number = "--" + name.replace("_", "-"), limit.bare
    typed = f"{flag} {number}" if limit.is_flag else f"{name} = {number}"
    advice = f"{flag} {number}{{}}" if limit.is_flag else f'{name} = "{number}{{}}"'
    return (
        f"{typed} means {number} {unit}, and is applied only to this run's own files; write "
        f"{advice.format(likely_suffix)} for {likely_unit}, or {advice.format(suffix)} if you "
        f"mean {unit}"
    )


def _is_bare(value: object) -> bool:
    return not (isinstance(value, str) and re.search(r":|[a-zA-Z]\s*$", value))
