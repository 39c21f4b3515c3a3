"""`streamdehaze inspect`."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

import click

from streamdehaze.cli.exits import Exit
from streamdehaze.cli.flags import Command, flags
from streamdehaze.cli.messages import count, printable, say
from streamdehaze.media.failures import writing
from streamdehaze.media.file_names import is_still
from streamdehaze.media.stills.format_table import USUAL_SUFFIXES
from streamdehaze.media.typed_names import meant_input, meant_output
from streamdehaze.options.declaration import checked, parsed, refuse
from streamdehaze.options.filter import METHODS, FilterOptions
from streamdehaze.options.methods import recipe_for
from streamdehaze.options.parsers import choice, position

if TYPE_CHECKING:
    from streamdehaze.haze.memory.view_memory import ViewMemory
    from streamdehaze.picture import Array
    from streamdehaze.study.inspection import Panel


@click.command("inspect", cls=Command)
@click.argument("source", metavar="[INPUT]", required=False)
@click.option("-o", "--output", metavar="PICTURE", help="The sheet.  [default: NAME.inspect.png]")
@click.option("--at", metavar="SECONDS", help="Which moment of a video.")
@click.option("--maps", metavar="FOLDER", help="Also save each panel singly, maps at 16 bits.")
@click.option(
    "--methods",
    is_flag=False,
    flag_value="all",
    metavar="[A,B,...]",
    help="Set these methods' results side by side; alone, all of them.",
)
@click.option("--memory", metavar="FILE", help="Show what this holds, and judge INPUT with it.")
@click.option("--overwrite", is_flag=True, help="Replace existing pictures.")
@flags(FilterOptions)
def command(
    source: str | None,
    output: str | None,
    at: str | None,
    maps: str | None,
    methods: str | None,
    memory: str | None,
    overwrite: bool,
    **options: Unpack[FilterOptions],
) -> Exit:
    """Draw and time the stages of dehazing one picture, or show what a memory holds."""
    if source is None:
        if memory is None:
            raise click.UsageError("name an INPUT, or a file with --memory")
        given = {**options, "at": at, "methods": methods}
        named = tuple(name for name, value in given.items() if value is not None)
        refuse(named, named, "--memory alone; name an INPUT too")
    path = Path(meant_input(source or memory or ""))
    sheet_path = Path(meant_output(output)) if output else path.parent / f"{path.stem}.inspect.png"
    if not is_still(sheet_path):
        raise click.UsageError(f"{sheet_path}: a sheet's name ends in {USUAL_SUFFIXES}")
    runs = _runs(methods, options)

    from streamdehaze.study import frames, looks, sheet

    remembered = None if memory is None else looks.read_memory(Path(meant_input(memory)))
    panels = []
    if source is not None:
        with closing(frames.pictures(source, parsed("--at", position, at or 0))) as pictures:
            panels = _inspected(next(pictures), runs, remembered, side_by_side=bool(methods))
    if remembered:
        click.echo(f"{printable(memory or '')}: {count(len(remembered.looks), 'look')}")
        for line in looks.lines(remembered):
            click.echo(f"  {line}")
        panels += looks.panels(remembered)
    if not panels:
        say("nothing has been learnt yet, so there is no sheet")
        return Exit.OK

    sheet.save(sheet.draw(panels), sheet_path, path, overwrite=overwrite)
    say(f"wrote {sheet_path}")
    if maps:
        with writing(maps):
            Path(maps).mkdir(parents=True, exist_ok=True)
        for panel in panels:
            sheet.save(
                sheet.as_pixels(panel), Path(maps, f"{panel.key}.png"), path, overwrite=overwrite
            )
    return Exit.OK


def _inspected(
    pixels: "Array", runs: list[FilterOptions], memory: "ViewMemory | None", *, side_by_side: bool
) -> list["Panel"]:
    """Print each run's times, and return the stages of the one or the results of all."""
    from streamdehaze.study.inspection import inspect

    results = []
    for settings in runs:
        found = inspect(pixels, settings, memory)
        method, total = settings["method"], sum(found.seconds.values())
        click.echo(f"{method}, {pixels.shape[1]}×{pixels.shape[0]}, haze {found.haze:.2f}")
        for stage, seconds in (found.seconds | {"total": total}).items():
            click.echo(f"  {stage:<16}{seconds * 1000:9.2f} ms")
        results.append(
            replace(found.panels[-1], key=method, title=f"{method}, {total * 1000:.1f} ms")
        )
    return [found.panels[0], *results] if side_by_side else found.panels


def _runs(methods: str | None, options: FilterOptions) -> list[FilterOptions]:
    if methods is not None and options.get("method") is not None:
        raise click.UsageError("give --method or --methods, not both")
    chosen: str = options["method"] or "auto"
    names = (methods or chosen).split(",")
    if methods == "all":
        names = list(METHODS)
    runs = [
        checked(FilterOptions, {**options, "method": parsed("--methods", choice(*METHODS), name)})
        for name in dict.fromkeys(names)
    ]
    for settings in runs:
        recipe_for(settings)
    return runs
