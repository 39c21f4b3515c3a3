"""Write a video as numbered pictures, such as `frame%04d.png`."""

from collections.abc import Callable
from pathlib import Path

import av
import numpy as np

from streamdehaze.errors import OutputError
from streamdehaze.media.failures import writing
from streamdehaze.media.file_names import is_numbered, numbered_path, numbered_paths
from streamdehaze.media.frames.conversion import ArrayMaker
from streamdehaze.media.frames.video_info import VideoInfo
from streamdehaze.media.stills.still import Still, encode_still
from streamdehaze.media.writing.partial_file import AlreadyThere, PartialFile
from streamdehaze.options.parsers import Size, resized


def check_apart(source: Path, output: Path) -> None:
    """Refuse an output pattern that names any picture of the input."""
    inputs = {path.resolve() for path in numbered_paths(source)} if is_numbered(source) else set()
    if inputs & {path.resolve() for path in numbered_paths(output)}:
        raise OutputError(f"{output}: writing it would replace the input")


class NumberedPicturesWriter:
    """Offers what a `Writer` does. Pictures are numbered from 1, and each is whole or absent."""

    def __init__(
        self,
        pattern: Path,
        info: VideoInfo,
        size: Size | None,
        warn: Callable[[str], None],
        *,
        overwrite: bool,
    ) -> None:
        if not pattern.parent.is_dir():
            raise OutputError(f"{pattern}: the folder does not exist")
        if not overwrite and (taken := numbered_paths(pattern)):
            raise AlreadyThere(f"{taken[0]}: already exists; --overwrite replaces it")
        self._pattern, self._size, self._warn = pattern, size, warn
        self._arrays = ArrayMaker(info.orientation)
        self._holds_depth = pattern.suffix.lower() in (".png", ".tif", ".tiff")
        self._count = 0

    def write(self, item: av.VideoFrame | av.AudioFrame | av.Packet) -> None:
        """Write a frame as the next picture."""
        if not isinstance(item, av.VideoFrame):
            return self._warn("pictures cannot hold sound or other tracks, so they are left out")
        pixels = (
            self._arrays.faithful(item) if self._holds_depth else self._arrays.array(item, "rgb24")
        )
        still = Still(np.ascontiguousarray(pixels)).resized(
            *resized(self._size, *pixels.shape[1::-1])
        )
        self._count += 1
        path = numbered_path(self._pattern, self._count)
        with PartialFile(path, overwrite=True) as staged, writing(path):
            staged.partial.write_bytes(encode_still(still, path, self._warn))
            staged.finish()

    def close(self, *, hurry: bool = False) -> None:
        """Warn of an earlier run's pictures, which would pass for part of this one."""
        if (left := len(numbered_paths(self._pattern)) - self._count) > 0:
            self._warn(f"{left} older pictures named like {self._pattern} are still there")

    def abandon(self) -> None:
        """Nothing stays open."""
