"""Command-line flags made from the options that the library declares."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import click

from streamdehaze.cli.messages import say, start_debugging
from streamdehaze.media.secrets import remember_secrets
from streamdehaze.options.declaration import Option, declared
from streamdehaze.options.parsers import switch

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Flag(click.Option):
    """Yields the parsed value, or None when not given, so that defaults stay the library's."""

    def __init__(self, names: Sequence[str], option: Option, **kwargs: Any) -> None:
        shown = isinstance(option.default, str | int | float) and option.parse is not switch
        super().__init__(
            names,
            help=option.help + (f"  [default: {option.default}]" if shown else ""),
            metavar=option.metavar,
            multiple=option.repeatable,
            is_flag=option.parse is switch or None,
            default=None,
            callback=self._parse,
            **kwargs,
        )
        self.option = option

    def _parse(self, _context: click.Context, _flag: click.Parameter, value: Any) -> Any:
        if value is None or value == ():
            return None
        try:
            return self.option.parse(value)
        except ValueError as expected:
            typed = " ".join(value) if isinstance(value, tuple) else value
            raise click.UsageError(f"{self.opts[0]} must be {expected}, not {typed!r}") from None


def flags(option_set: type) -> Callable[[_Function], _Function]:
    """Give a command one flag for each option of a set."""

    def decorate(function: _Function) -> _Function:
        for name, option in reversed(declared(option_set).items()):
            flag = "--" + name.replace("_", "-")
            function = click.option(flag, name, cls=_Flag, option=option)(function)
        return function

    return decorate


def debug_flag() -> click.Option:
    """Return `--debug`, which may come before or after a subcommand's name."""
    return click.Option(
        ["--debug"],
        is_flag=True,
        is_eager=True,
        expose_value=False,
        callback=lambda _context, _flag, is_given: start_debugging() if is_given else None,
        help="Show versions and tracebacks, without passwords, for a bug report.",
    )


class Command(click.Command):
    """A command with `--debug`, whose help keeps specialist options apart from everyday ones."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.params.append(debug_flag())

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Warn of an option that is given twice, since only its last value counts."""
        values, _, given = self.make_parser(ctx).parse_args(list(args))
        if isinstance(token := values.get("token"), str):
            remember_secrets(token)
        for option, times in Counter(given).items():
            if (
                times > 1
                and isinstance(option, click.Option)
                and not (option.multiple or option.is_flag)
            ):
                say(f"warning: {option.opts[-1]} is given {times} times; only the last counts")
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Options": []}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (row := parameter.get_help_record(ctx)):
                heading = parameter.option.section if isinstance(parameter, _Flag) else None
                sections.setdefault(heading or "Options", []).append(row)
        for heading, rows in sorted(
            sections.items(), key=lambda item: (item[0] != "Options", item[0])
        ):
            with formatter.section(heading):
                formatter.write_dl(rows)
