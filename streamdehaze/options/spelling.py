"""Spell options in messages as they are typed: in Python, on the command line or in a site file."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Literal

Place = Literal["python", "command line", "site file"]

_place: Place = "python"  # for the whole process, since messages come from any thread


@contextmanager
def typed_in(place: Place) -> Iterator[None]:
    """Spell options for a place while the block runs."""
    global _place
    before, _place = _place, place
    try:
        yield
    finally:
        _place = before


def follow_site_file() -> None:
    """Note that the running command has its options from a site file."""
    global _place
    if _place == "command line":
        _place = "site file"


def option_name(name: str) -> str:
    """Return `t_min` or `--t-min`."""
    return "--" + name.replace("_", "-") if _place == "command line" else name


def setting(name: str, value: object = True) -> str:
    """Return an option with a value: `overwrite=True`, `--overwrite` or `overwrite = true`."""
    if _place == "command line":
        return option_name(name) + ("" if value is True else f" {literal(value)}")
    return f"{name}{' = ' if _place == 'site file' else '='}{literal(value)}"


def examples(*values: object) -> str:
    """Return values to choose from, as in `90, "5m" or "2h"`."""
    *others, last = map(literal, values)
    return f"{', '.join(others)} or {last}" if others else last


def literal(value: object) -> str:
    """Return a value as it is typed."""
    if _place == "python":
        return repr(value)
    is_flag = _place == "command line"
    if isinstance(value, Mapping):
        pairs = [f"{k}={v}" if is_flag else f"{k} = {literal(v)}" for k, v in value.items()]
        return " ".join(pairs) if is_flag else f"{{{', '.join(pairs)}}}"
    if isinstance(value, list | tuple):
        items = map(literal, value)
        return ",".join(items) if is_flag else f"[{', '.join(items)}]"
    if isinstance(value, str | bool) and not is_flag:
        return json.dumps(value, ensure_ascii=False)  # which TOML reads alike
    return str(value)
