"""Any input as upright RGB arrays."""

from collections.abc import Generator
from contextlib import closing
from pathlib import Path

import av

from streamdehaze.errors import OptionError
from streamdehaze.media.addresses import source_address
from streamdehaze.media.file_names import is_still
from streamdehaze.media.frames.conversion import ArrayMaker
from streamdehaze.media.reading.any_file import open_file
from streamdehaze.media.stills.animation import is_animation
from streamdehaze.media.stills.format_table import format_by_content
from streamdehaze.media.stills.reading import read_still
from streamdehaze.media.stills.samples import to_rgb
from streamdehaze.picture import Array
from streamdehaze.reports import Warnings


def pictures(source: str, start: float = 0) -> Generator[Array, None, None]:
    """Yield a still, or a video's frames from `start` on, at 8 or 16 bits."""
    address = source_address(source)
    if address.is_camera:
        raise OptionError(f"{address}: this takes files; record a few seconds first")
    path, warn = Path(address.target), Warnings(address.shown)
    is_picture = format_by_content(path) is not None or (is_still(path) and not path.is_file())
    if is_picture and not is_animation(path):
        if start:
            raise OptionError(f"{address}: a still has no time to go to")
        still = read_still(path, warn)
        yield to_rgb(still.metadata.colour_space.to_srgb(still.pixels))
        return
    with closing(open_file(address, start=start, only_video=True)) as reader:
        arrays = ArrayMaker(reader.info.orientation)
        for item in reader.items():
            if isinstance(item, av.VideoFrame):
                yield to_rgb(arrays.faithful(item))
        if damage := reader.damage.describe():
            warn(damage)
