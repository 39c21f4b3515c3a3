"""Cameras as they are named on the command line."""

import os

import click

from streamdehaze.media.addresses import CAMERA_NAME, free_name, source_address


def named_cameras(sources: tuple[str, ...]) -> dict[str, str]:
    """Split each `NAME=SOURCE`. A source without a name gets one from its address."""
    cameras: dict[str, str] = {}
    for argument in sources:
        name, equals, source = argument.partition("=")
        is_named = equals and name != "video" and CAMERA_NAME.fullmatch(name)
        if not is_named or os.path.lexists(argument):
            name, source = free_name(source_address(argument).label, cameras), argument
        elif name in cameras:
            raise click.UsageError(f"two cameras are named {name}")
        cameras[name] = source
    return cameras
