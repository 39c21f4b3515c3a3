"""`streamdehaze preview`."""

from contextlib import closing, suppress
from typing import Any

import click

from streamdehaze.cli.exits import Exit
from streamdehaze.cli.flags import Command, flags
from streamdehaze.job_settings import StreamOptions


@click.command("preview", cls=Command)
@click.argument("source")
@click.option("--web", type=click.IntRange(0, 65535), metavar="PORT", help="Serve a page instead.")
@click.option("--host", metavar="ADDRESS", help="Where the page listens.  [default: 127.0.0.1]")
@click.option(
    "--token",
    envvar="STREAMDEHAZE_TOKEN",
    metavar="SECRET",
    help="What viewers must give; needed with any other host. Also STREAMDEHAZE_TOKEN.",
)
@flags(StreamOptions)
def command(
    source: str, web: int | None, host: str | None, token: str | None, **options: Any
) -> Exit:
    """Watch a camera or a file, before and after, in a window or a browser.

    In the window, drag the split; + and - set the strength, a makes it automatic, v changes the
    view, space pauses, s saves a snapshot and q quits.
    """
    if web is None and host:
        raise click.UsageError("--host has no use without --web")
    with suppress(KeyboardInterrupt):  # the ordinary way to end
        if web is None:
            _in_window(source, options)
        else:
            _in_browser(source, options, host or "127.0.0.1", web, token or None)
    return Exit.OK


def _in_window(source: str, options: Any) -> None:
    from streamdehaze.preview.display import display

    with display():
        from streamdehaze.preview.player import Player
        from streamdehaze.preview.window import Window

        with closing(Player(source, options, channel_order="bgr")) as player:
            Window(player).run()


def _in_browser(source: str, options: Any, host: str, port: int, token: str | None) -> None:
    from streamdehaze.preview.guard import is_loopback
    from streamdehaze.preview.player import Player
    from streamdehaze.preview.web import listen, serve

    if token is None and not is_loopback(host):
        raise click.UsageError(f"--host {host} opens the camera to others, so it needs --token")
    with (
        listen(host, port) as listener,
        closing(Player(source, options, channel_order="rgb")) as player,
    ):
        serve(player, listener, token)
