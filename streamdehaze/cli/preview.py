"""`streamdehaze preview`."""

from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import TYPE_CHECKING, Unpack

import click

from streamdehaze.cli.allocator import level_memory
from streamdehaze.cli.exits import Exit
from streamdehaze.cli.flags import Command, flags
from streamdehaze.media.addresses import source_address
from streamdehaze.options.declaration import checked
from streamdehaze.options.jobs import StreamOptions

if TYPE_CHECKING:
    from streamdehaze.live.outputs.player import Player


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
@level_memory()
def command(
    source: str,
    web: int | None,
    host: str | None,
    token: str | None,
    **options: Unpack[StreamOptions],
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


def _in_window(source: str, options: StreamOptions) -> None:
    from streamdehaze.window.display import display

    with display():
        from streamdehaze.window.viewer import Window  # before av, or OpenCV's window hangs

        with _playing(source, options, "bgr") as player:
            Window(player).run()


def _in_browser(
    source: str, options: StreamOptions, host: str, port: int, token: str | None
) -> None:
    from streamdehaze.web.access import is_loopback
    from streamdehaze.web.server import listen, serve_preview

    if token is None and not is_loopback(host):
        raise click.UsageError(f"--host {host} opens the camera to others, so it needs --token")
    with listen(host, port) as listener, _playing(source, options, "rgb") as player:
        serve_preview(player, listener, token)


@contextmanager
def _playing(source: str, options: StreamOptions, channel_order: str) -> Iterator["Player"]:
    from streamdehaze.live.arrivals import warm_up
    from streamdehaze.live.camera import Camera
    from streamdehaze.live.outputs.player import Player

    settings, player = checked(StreamOptions, options), Player(channel_order)
    camera = Camera(source_address(source), settings, [player], paced=True)
    warm_up(settings)
    camera.start()
    with closing(camera):
        camera.wait_for_picture()
        yield player
