"""`streamdehaze serve`."""

import asyncio
import os
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Unpack

import click

from streamdehaze.cli.cameras import named_cameras
from streamdehaze.cli.exits import Exit
from streamdehaze.cli.flags import Command, flags
from streamdehaze.cli.messages import count, say, show_log
from streamdehaze.errors import OptionError
from streamdehaze.media.file_names import is_media
from streamdehaze.options.retention import typed_as_flags
from streamdehaze.options.site import ServeOptions
from streamdehaze.site.site_file import SitePlan, plan_site, read_site_file


@click.command("serve", cls=Command)
@click.argument("arguments", nargs=-1, required=True, metavar="SITE.toml | [NAME=]SOURCE...")
@click.option("--folder", metavar="FOLDER", help="Record the cameras there.")
@click.option(
    "--check",
    is_flag=True,
    help="Try the site and its encoders, say what the limits would delete, compile, and exit.",
)
@flags(ServeOptions)
@click.option("-q", "--quiet", is_flag=True, help="Show only warnings and errors.")
def command(
    arguments: tuple[str, ...],
    folder: str | None,
    check: bool,
    quiet: bool,
    **options: Unpack[ServeOptions],
) -> Exit:
    """Run a site: every camera dehazed, for recorders and browsers, with health and metrics.

    A flag overrides the site file's own option, but not a camera's.
    """
    show_log(quiet=quiet)
    given = {**typed_as_flags(options), "folder": folder and str(Path(folder).absolute())}
    if memory := options.get("memory"):  # a flag's path does not start at the site file
        given["memory"] = str(Path(memory).absolute())
    plan = _plan(arguments, given)
    if token := plan.server.get("token") or os.getenv("STREAMDEHAZE_TOKEN") or None:
        plan.server["token"] = token
    host = plan.server["host"]

    from streamdehaze.cli.site_loop import serve_site
    from streamdehaze.live.arrivals import warm_up
    from streamdehaze.site.mqtt import Reporter
    from streamdehaze.site.site import Ports, Site, check_site
    from streamdehaze.site.site_check import rehearse
    from streamdehaze.web.access import is_loopback
    from streamdehaze.web.server import listen

    if token is None and not is_loopback(host):
        raise OptionError(f"host {host} opens the cameras to others, so it needs a token")
    check_site(plan)
    # What MQTT knows the site by after a restart, even if all its cameras have changed.
    port = plan.server["port"]
    place = str(Path(arguments[0]).resolve()) if _is_site_file(arguments[0]) else str(port or "")
    reporter = Reporter(plan.server["mqtt"], place) if "mqtt" in plan.server else None
    if check:
        rehearse(plan)
        if not quiet:
            say(f"the site is valid, with {count(len(plan.cameras), 'camera')}")
        return Exit.OK
    with ExitStack() as stack, suppress(KeyboardInterrupt):  # the ordinary way to end
        listener = stack.enter_context(listen(host, port))
        site = Site(plan, Ports(listener.getsockname()[1]))
        stack.callback(site.close)
        site.start()
        if reporter:
            reporter.start(site.members)
            stack.callback(reporter.close)
        warm_up(plan.cameras[0].options)
        asyncio.run(serve_site(site, listener))
    return Exit.OK


def _is_site_file(argument: str) -> bool:
    path = Path(argument)
    is_file = "://" not in argument and os.path.isfile(path) and not is_media(path)  # noqa: PTH113
    return is_file or path.suffix.lower() == ".toml"


def _plan(arguments: tuple[str, ...], given: dict[str, Any]) -> SitePlan:
    if not _is_site_file(arguments[0]):
        cameras = {name: {"source": source} for name, source in named_cameras(arguments).items()}
        return plan_site({"cameras": cameras}, given, Path())
    if len(arguments) > 1:
        raise click.UsageError("give one site file, or cameras, but not both")
    site = read_site_file(path := Path(arguments[0]))
    try:
        return plan_site(site, given, path.parent)
    except OptionError as error:
        raise OptionError(f"{path}: {error}") from None
