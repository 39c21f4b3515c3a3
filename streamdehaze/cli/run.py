"""`streamdehaze run`."""

import dataclasses
import json
import os
from pathlib import Path
from typing import Unpack

import click

import streamdehaze
from streamdehaze.cli.allocator import keep_freed_frames, quick_start
from streamdehaze.cli.exits import Exit
from streamdehaze.cli.flags import Command, flags
from streamdehaze.cli.messages import count, say, show_log
from streamdehaze.cli.progress import progress_bar
from streamdehaze.media.addresses import source_address
from streamdehaze.media.failures import ClosedPipe
from streamdehaze.media.file_names import is_media, is_numbered
from streamdehaze.media.typed_names import meant_inputs, meant_output
from streamdehaze.options.declaration import subset
from streamdehaze.options.jobs import BatchOptions, VideoOptions


@click.command("run", cls=Command)
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@click.option(
    "-o",
    "--output",
    metavar="OUTPUT",
    help="A file, a folder, numbered pictures (out%04d.png), - for a pipe, or an rtsp:// or "
    "rtmp:// server.  [default: NAME.dehazed.EXT]",
)
@flags(BatchOptions)
@click.option("-q", "--quiet", is_flag=True, help="Show only warnings and errors.")
@click.option("--json", "as_json", is_flag=True, help="Print a report on standard output.")
@click.version_option(streamdehaze.__version__, message="streamdehaze %(version)s")
def command(
    inputs: tuple[str, ...],
    output: str | None,
    quiet: bool,
    as_json: bool,
    **options: Unpack[BatchOptions],
) -> Exit:
    """Dehaze videos, pictures, folders, a pipe (-) or a camera."""
    show_log(quiet=quiet)
    keep_freed_frames()
    if as_json and output == "-":
        raise click.UsageError("--json and -o - cannot share standard output")
    inputs = tuple(name for typed in inputs for name in meant_inputs(typed))
    output = output and meant_output(output)
    into_folder = output is not None and (output.endswith(("/", os.sep)) or os.path.isdir(output))  # noqa: PTH112
    if len(inputs) > 1 or into_folder or os.path.isdir(inputs[0]) or options["scheduler"]:  # noqa: PTH112
        _check_batch(inputs, output)
        return _run_many(inputs, output, options, quiet=quiet, as_json=as_json)
    if options["jobs"]:
        say("warning: --jobs has no use with one input")
    return _run_one(inputs[0], output, subset(VideoOptions, options), quiet=quiet, as_json=as_json)


def _run_one(
    source: str, output: str | None, options: VideoOptions, *, quiet: bool, as_json: bool
) -> Exit:
    try:
        with quick_start(), progress_bar("frames", quiet=quiet) as show:
            # A still is done in one step, which needs no bar.
            report = streamdehaze.dehaze_video(
                source, output, progress=lambda p: None if p.total == 1 else show(p), **options
            )
    except ClosedPipe:
        if output != "-":
            raise
        return Exit.OK  # the reader has all that it wants
    if as_json:
        click.echo(json.dumps(dataclasses.asdict(report) | {"fps": report.fps}))
    if not quiet:
        work = f"{count(report.frames, 'frame')} in {report.elapsed:.1f} s"
        say(f"wrote {report.output}: {work}, haze {report.haze:.2f}")
    return Exit.DAMAGED if report.damaged else Exit.OK


def _check_batch(inputs: tuple[str, ...], output: str | None) -> None:
    for source in inputs:
        if (address := source_address(source)).kind != "file" or is_numbered(Path(source)):
            raise click.UsageError(f"{address}: must be the only input, with one output")
    if len(inputs) == 2 and output is None and not os.path.lexists(inputs[1]):
        raise click.UsageError(f"{source_address(inputs[1])}: no such file; an output follows -o")
    named_as_file = output and is_media(Path(output)) and not os.path.isdir(output)  # noqa: PTH112
    if output and (
        output == "-" or "://" in output or (named_as_file and output[-1] not in ("/", os.sep))
    ):
        raise click.UsageError("the output of a folder or of several files is a folder")


def _run_many(
    inputs: tuple[str, ...],
    output: str | None,
    options: BatchOptions,
    *,
    quiet: bool,
    as_json: bool,
) -> Exit:
    with progress_bar("files", quiet=quiet) as show:
        report = streamdehaze.dehaze_files(inputs, output, progress=show, **options)
    if as_json:
        click.echo(json.dumps(dataclasses.asdict(report)))
    if not quiet or report.failed:
        tally = (
            f"{report.skipped} skipped, {len(report.damaged)} damaged, {len(report.failed)} failed"
        )
        say(f"{count(report.done, 'file')} done in {report.elapsed:.1f} s; {tally}")
        for damaged in report.damaged:
            say(f"damaged: {damaged.input}")
        for name in report.failed:
            say(f"failed: {name}")
    return Exit.FAILED if report.failed else Exit.DAMAGED if report.damaged else Exit.OK
