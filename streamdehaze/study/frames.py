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
from streamdehaze.media.stills.still import read_still, to_rgb
from streamdehaze.picture import Array
from streamdehaze.reports import Warnings


def pictures(source: str, start: float = 0) -> Generator[Array, None, None]:
    """Yield a still, or a video's frames from `start` on, at 8 or 16 bits."""
    address = source_address(source)
    if address.is_camera:
        raise OptionError(f"{address}: this takes files; record a few seconds first")
    if is_still(Path(source)):
        if start:
            raise OptionError(f"{address}: a still has no time to go to")
        yield to_rgb(read_still(Path(source)).pixels)
        return
    with closing(open_file(address, start=start)) as reader:
        arrays = ArrayMaker(reader.info.orientation)
        for item in reader.items():
            if isinstance(item, av.VideoFrame):
                yield to_rgb(arrays.faithful(item))
        if damage := reader.damage.describe():
            Warnings(address.shown)(damage)
