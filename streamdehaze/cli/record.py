"""`streamdehaze record`."""

import threading
from typing import Unpack

import click

import streamdehaze
from streamdehaze.cli.allocator import level_memory
from streamdehaze.cli.cameras import named_cameras
from streamdehaze.cli.exits import Exit, on_stop_signals
from streamdehaze.cli.flags import Command, flags
from streamdehaze.cli.messages import count, say, show_log
from streamdehaze.options.jobs import RecordOptions
from streamdehaze.options.retention import typed_as_flags


@click.command("record", cls=Command)
@click.argument("sources", nargs=-1, required=True, metavar="[NAME=]SOURCE...")
@click.option("-o", "--output", required=True, metavar="FOLDER", help="Where the segments go.")
@flags(RecordOptions)
@click.option("-q", "--quiet", is_flag=True, help="Show only warnings and errors.")
@level_memory()
def command(
    sources: tuple[str, ...], output: str, quiet: bool, **options: Unpack[RecordOptions]
) -> Exit:
    """Record cameras, dehazed, as MP4 segments.

    A lost camera is reconnected for as long as it takes. Ctrl-C or SIGTERM closes the files.
    """
    show_log(quiet=quiet)
    cameras, stop = named_cameras(sources), threading.Event()
    # Set from a thread, since the interrupted code may hold the event's lock.
    on_stop_signals(lambda *_: threading.Thread(target=stop.set).start())
    recordings = streamdehaze.record(cameras, output, stop=stop, **typed_as_flags(options))
    for done in recordings:
        if done.error:
            say(f"error: {done.error}")
        if not quiet and done.segments:
            kept = f"{count(done.frames, 'frame')} in {count(done.segments, 'segment')}"
            lost = f"{done.dropped} dropped, {count(done.reconnects, 'reconnect')}"
            say(f"{done.name}: {kept}, {lost}")
    return Exit.FAILED if any(done.error for done in recordings) else Exit.OK
