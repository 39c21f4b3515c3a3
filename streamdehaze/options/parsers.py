"""Parsers, which check an option's value and bring it to one form."""

import math
import numbers
import os
import re
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

from streamdehaze.options.limits import VIDEO_SIDE
from streamdehaze.options.spelling import examples, literal

Parser = Callable[[Any], Any]
"""Takes a Python value or its spelling on the command line, and returns the clean value.

It accepts its own results. For anything else it raises `ValueError` with what was expected.
"""


Size = tuple[int | None, int | None] | str  # width, height; a missing one follows the other


Region = tuple[int, int, int, int]  # x, y, width, height in pixels
Colour = tuple[float, float, float]  # red, green, blue from 0 to 1


_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}
_BYTES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}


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
        raise ValueError(examples(True, False) + ", without quotes" * isinstance(value, str))
    return bool(value)


def text(value: Any) -> str:
    """Any string but the empty one."""
    if not (isinstance(value, str) and value):
        raise ValueError("some text")
    return value


def local_path(value: Any) -> str:
    """The name of a file or a folder, with its `~` filled in."""
    name = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(name, str) or name.strip() in ("", "-") or "\0" in name or "://" in name:
        raise ValueError("a path on this machine")
    return os.path.expanduser(name)  # noqa: PTH111  (keeps a final slash)


def _span(low: float, high: float, above: bool) -> str:
    if math.isinf(low):
        return "that is finite"
    if math.isinf(high):
        return f"above {low:g}" if above else f"of {low:g} or more"
    return f"above {low:g} and up to {high:g}" if above else f"from {low:g} to {high:g}"


def _seconds(*, above: bool) -> Parser:
    def parse(value: Any) -> float:
        try:
            if isinstance(value, str) and re.fullmatch(r"(\d+:){1,2}[\d.]+", value):
                parts = reversed(value.split(":"))
                value = sum(float(part) * 60**place for place, part in enumerate(parts))
            elif isinstance(value, str) and value[-1:] in _SECONDS and value:
                value = float(value[:-1]) * _SECONDS[value[-1]]
            return float(number(0, 1e10, above=above)(value))
        except ValueError:
            least = "above 0" if above else "from 0"
            forms = examples(90, "1:30", "5m", "12h", "30d")
            raise ValueError(f"a time {least}, such as {forms}") from None

    return parse


position, time_span = _seconds(above=False), _seconds(above=True)


def byte_count(value: Any) -> int:
    """A number of bytes, with or without a unit."""
    try:
        if match := re.fullmatch(r"([\d.]+) ?([kmgt]?)b?", str(value).lower()):
            value = float(match[1]) * _BYTES[match[2]]
        return int(number(1)(value))
    except ValueError:
        raise ValueError(f"a size in bytes, such as {examples('500M', '2T')}") from None


def picture_size(*, partial: bool) -> Parser:
    """A width and a height. If it may be `partial`, one of them can be left out."""

    def parse(value: Any) -> Size:
        try:
            sides = re.split("[xX×]", value) if isinstance(value, str) else value
            width, height = (None if s in ("", None) else integer(1, VIDEO_SIDE)(s) for s in sides)
            if (width and height) or (partial and (width or height)):
                return width, height
        except (TypeError, ValueError):
            pass
        forms = examples("1280x720", "1280x", "x720") if partial else literal("1280x720")
        raise ValueError(f"a size such as {forms}, up to {VIDEO_SIDE} a side")

    return parse


def named_values(value: Any) -> dict[str, str]:
    """A mapping, or a list of `NAME=VALUE`."""
    try:
        items = value.items() if isinstance(value, Mapping) else (v.split("=", 1) for v in value)
        return {text(name): str(setting) for name, setting in items}
    except (AttributeError, TypeError, ValueError):
        raise ValueError(f"names with values, such as {literal({'b': '4M'})}") from None


def name_or_number(value: Any) -> str:
    """Some text, or a whole number that stands for it."""
    return text(str(value) if isinstance(value, int) else value)


def _fields(value: Any, count: int) -> list[Any]:
    fields = value.split(",") if isinstance(value, str) else list(value)
    if len(fields) != count:
        raise ValueError
    return fields


def regions(value: Any) -> tuple[Region, ...]:
    """A list of rectangles."""
    corner, extent = integer(0), integer(1)
    try:
        boxes = [_fields(box, 4) for box in ([value] if isinstance(value, str) else value)]
        return tuple((corner(x), corner(y), extent(w), extent(h)) for x, y, w, h in boxes)
    except (TypeError, ValueError):
        example = literal([(0, 0, 400, 40)])
        raise ValueError(f"regions of X,Y,W,H in whole pixels, such as {example}") from None


def colour(value: Any) -> Colour:
    """Red, green and blue."""
    try:
        red, green, blue = map(number(0, 1, above=True), _fields(value, 3))
    except (TypeError, ValueError):
        example = literal((0.8, 0.8, 0.9))
        raise ValueError(f"a colour R,G,B, each above 0 and up to 1, such as {example}") from None
    return red, green, blue


def resized(size: Size | None, width: int, height: int) -> tuple[int, int]:
    """Return the size that the `size` option makes of a picture."""
    wanted_width, wanted_height = picture_size(partial=True)(size) if size else (width, height)
    scale = wanted_width / width if wanted_width else (wanted_height or height) / height
    return wanted_width or max(round(width * scale), 1), wanted_height or max(
        round(height * scale), 1
    )
