"""`streamdehaze score`."""

import dataclasses
import json
from pathlib import Path
from typing import TYPE_CHECKING

import click

from streamdehaze.cli.exits import Exit
from streamdehaze.cli.flags import Command
from streamdehaze.cli.messages import printable
from streamdehaze.media.typed_names import meant_input

if TYPE_CHECKING:
    from streamdehaze.study.scoring import Item, Scores

_COLUMNS = {  # heading and decimals
    "psnr": ("PSNR dB", 2),
    "ssim": ("SSIM", 4),
    "entropy": ("entropy", 3),
    "rms_contrast": ("RMS contrast", 4),
    "flicker": ("flicker", 3),
}
_RANKED = 3


@click.command("score", cls=Command)
@click.argument("result")
@click.option("--truth", metavar="PATH", help="The same without haze, for PSNR and SSIM.")
@click.option("--input", "original", metavar="PATH", help="The same before dehazing, to compare.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
@click.option("--memory", hidden=True)
def command(
    result: str, truth: str | None, original: str | None, as_json: bool, memory: str | None
) -> Exit:
    """Measure the quality of a picture, a video or a folder of them."""
    if memory is not None:
        raise click.UsageError("--memory has no use with score, which dehazes nothing")

    from streamdehaze.study.scoring import score

    result = meant_input(result)
    items, mean = score(result, truth and meant_input(truth), original and meant_input(original))
    by = "psnr" if truth else "rms_contrast"
    ranked = sorted(items, key=lambda item: item.change(by)) if original else []
    changed = {
        "most_improved": [item for item in ranked[::-1] if item.change(by) > 0][:_RANKED],
        "most_degraded": [item for item in ranked if item.change(by) < 0][:_RANKED],
    }
    if as_json:
        changes = {k: [{"name": i.name, by: i.change(by)} for i in v] for k, v in changed.items()}
        rows = [dataclasses.asdict(item) for item in items]
        click.echo(
            json.dumps({"result": mean.result, "input": mean.input, **changes, "items": rows})
        )
        return Exit.OK
    _print_table(items if Path(result).is_dir() else [], mean)
    for title, chosen in changed.items() if original and len(items) > 1 else ():
        listed = ", ".join(f"{printable(item.name)} ({item.change(by):+.3g})" for item in chosen)
        click.echo(f"{title.replace('_', ' ')} in {_COLUMNS[by][0]}: {listed or 'none'}")
    return Exit.OK


def _print_table(items: list["Item"], mean: "Item") -> None:
    rows: list[tuple[str, Scores]] = [
        (printable(item.name), item.result) for item in [*items, mean]
    ]
    rows += [("input", mean.input)] if mean.input else []
    width = max(len(name) for name, _ in rows)
    columns = {measure: column for measure, column in _COLUMNS.items() if measure in mean.result}
    click.echo(" " * width + "".join(f"{heading:>14}" for heading, _ in columns.values()))
    for name, scores in rows:
        cells = (
            f"{scores[m]:.{digits}f}" if m in scores else "" for m, (_, digits) in columns.items()
        )
        click.echo(f"{name:<{width}}" + "".join(f"{cell:>14}" for cell in cells))
