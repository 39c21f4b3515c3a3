"""`streamdehaze serve`."""

import asyncio
import os
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import click

from streamdehaze.cli.allocator import level_memory
from streamdehaze.cli.cameras import named_cameras
from streamdehaze.cli.exits import Exit, collect_hangups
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
@level_memory()
def command(
    arguments: tuple[str, ...],
    folder: str | None,
    check: bool,
    quiet: bool,
    **options: Unpack[ServeOptions],
) -> Exit:
    """Run a site: every camera dehazed, for recorders and browsers, with health and metrics.

    A flag overrides the site file's own option, but not a camera's. SIGHUP reloads the file.
    """
    site_file = Path(arguments[0]) if _is_site_file(arguments[0]) else None
    if site_file and len(arguments) > 1:
        raise click.UsageError("give one site file, or cameras, but not both")
    hangups = collect_hangups() if site_file and not check else None  # at once: a start is slow
    show_log(quiet=quiet)
    given = {**typed_as_flags(options), "folder": folder and str(Path(folder).absolute())}
    if memory := options.get("memory"):  # a flag's path does not start at the site file
        given["memory"] = str(Path(memory).absolute())
    load = partial(_load, site_file or arguments, given)
    plan = load()

    from streamdehaze.cli.site_loop import serve_site
    from streamdehaze.live.arrivals import warm_up
    from streamdehaze.site.reloading import Reloader
    from streamdehaze.site.site import Ports, Site
    from streamdehaze.site.site_check import rehearse
    from streamdehaze.web.server import listen

    if check:
        rehearse(plan)
        if not quiet:
            say(f"the site is valid, with {count(len(plan.cameras), 'camera')}")
        return Exit.OK
    host, port, rtsp_port = plan.server["host"], plan.server["port"], plan.server.get("rtsp_port")
    place = str(site_file.resolve() if site_file else port or "")
    with ExitStack() as stack, suppress(KeyboardInterrupt):  # the ordinary way to end
        web = stack.enter_context(listen(host, port))
        rtsp = None if rtsp_port is None else stack.enter_context(listen(host, rtsp_port))
        ports = Ports(web.getsockname()[1], rtsp.getsockname()[1] if rtsp else None)
        site = Site(plan, ports, place)
        if reloader := hangups and Reloader(site, load, hangups):
            stack.callback(reloader.close)  # after the files are closed, since it may be compiling
        stack.callback(site.close)
        site.start()
        warm_up(plan.cameras[0].options)
        if reloader:
            reloader.start()
        asyncio.run(serve_site(site, web, rtsp))
    return Exit.OK


def _is_site_file(argument: str) -> bool:
    path = Path(argument)
    is_file = "://" not in argument and os.path.isfile(path) and not is_media(path)  # noqa: PTH113
    return is_file or path.suffix.lower() == ".toml"


def _load(origin: Path | tuple[str, ...], given: dict[str, Any]) -> SitePlan:
    """Return the plan of a site file, or of cameras, after every check. A reload calls it too."""
    if isinstance(origin, Path):
        tables = read_site_file(origin)
        try:
            plan = plan_site(tables, given, origin.parent)
        except OptionError as error:
            raise OptionError(f"{origin}: {error}") from None
    else:
        cameras = {name: {"source": source} for name, source in named_cameras(origin).items()}
        plan = plan_site({"cameras": cameras}, given, Path())

    from streamdehaze.site.site import check_site
    from streamdehaze.web.access import is_loopback

    if token := plan.server.pop("token", None) or os.getenv("STREAMDEHAZE_TOKEN"):
        plan.server["token"] = token
    elif not is_loopback(host := plan.server["host"]):
        raise OptionError(f"host {host} opens the cameras to others, so it needs a token")
    check_site(plan)
    return plan
