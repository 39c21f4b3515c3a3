"""Write a video as pictures: numbered ones, such as `frame%04d.png`, or an animation."""

from abc import ABC, abstractmethod
from dataclasses import replace
from pathlib import Path

import av
from PIL import Image

from streamdehaze.errors import OutputError
from streamdehaze.media.failures import writing
from streamdehaze.media.file_names import is_numbered, numbered_path, numbered_paths
from streamdehaze.media.frames.conversion import ArrayMaker, colour_space_of
from streamdehaze.media.frames.video_info import VideoInfo, is_square
from streamdehaze.media.pyav import exact
from streamdehaze.media.reading.video_file import Reader
from streamdehaze.media.stills.format_table import STILL_FORMATS
from streamdehaze.media.stills.metadata import Metadata
from streamdehaze.media.stills.still import Still
from streamdehaze.media.stills.writing import encode_still, encoding, fitted
from streamdehaze.media.writing import tags
from streamdehaze.media.writing.frame_losses import STATIC_HDR, EvenPace
from streamdehaze.media.writing.partial_file import AlreadyThere, PartialFile
from streamdehaze.media.writing.side_data import SideData
from streamdehaze.options.limits import ANIMATION_PIXELS
from streamdehaze.options.parsers import Size, resized
from streamdehaze.options.spelling import setting
from streamdehaze.reports import Warn, name_losses

_OTHER_TRACKS = "pictures cannot hold sound or other tracks, so they are left out"


def check_apart(source: Path, output: Path) -> None:
    """Refuse an output pattern that names any picture of the input."""
    inputs = {
        path.resolve() for path in (numbered_paths(source) if is_numbered(source) else [source])
    }
    if inputs & {path.resolve() for path in numbered_paths(output)}:
        raise OutputError(f"{output}: writing it would replace the input")


class PicturesWriter(ABC):
    """Offers what a `Writer` does."""

    def __init__(self, info: VideoInfo, size: Size | None, warn: Warn) -> None:
        self._info, self._size, self._warn = info, size, warn
        self._arrays = ArrayMaker(info.orientation)
        self._metadata = Metadata()
        self.side_data = SideData(set(), warn)

    def name_losses_of(self, reader: Reader) -> None:
        """Warn of all that a video file has beside its frames."""
        container, info = reader.container, self._info
        if len(container.streams) > 1:
            self._warn(_OTHER_TRACKS)
        losses = reader.boxes.lost(is_quicktime=False)
        losses += ["the chapters"] * bool(container.chapters())
        losses += ["the pixels' shape"] * (not is_square(info.sample_aspect_ratio))
        losses += ["the mark of interlacing"] * bool(info.first_field)
        losses += [STATIC_HDR] * bool(info.mastering or info.light_level)
        losses += tags.missing(tags.listed(container.metadata, reader.video.metadata), None)
        name_losses(self._warn, losses)
        self.side_data = SideData(set(reader.boxes.side_data), self._warn)

    def write(self, item: av.VideoFrame | av.AudioFrame | av.Packet | Metadata) -> None:
        """Take a frame as the next picture, or the metadata of those that follow."""
        if isinstance(item, Metadata):
            self._metadata = item
        elif isinstance(item, av.VideoFrame):
            metadata = replace(self._metadata, colour_space=colour_space_of(item))
            bits = min(max(item.format.components[0].bits, 8), self._info.most_bits)
            still = Still(self._arrays.faithful(item), metadata, bits)
            self._add(still.resized(*resized(self._size, *still.size)), item)
        else:
            self._warn(_OTHER_TRACKS)

    @abstractmethod
    def close(self, *, hurry: bool = False) -> None:
        """Finish the output."""

    def abandon(self) -> None:  # noqa: B027
        """Nothing stays open."""

    @abstractmethod
    def _add(self, still: Still, frame: av.VideoFrame) -> None:
        """Write the picture of a frame."""


class NumberedWriter(PicturesWriter):
    """Pictures are numbered from 1, and each is whole or absent."""

    def __init__(
        self, pattern: Path, info: VideoInfo, size: Size | None, warn: Warn, *, overwrite: bool
    ) -> None:
        if not pattern.parent.is_dir():
            raise OutputError(f"{pattern}: the folder does not exist")
        if not overwrite and (taken := numbered_paths(pattern)):
            raise AlreadyThere(f"{taken[0]}: already exists; {setting('overwrite')} replaces it")
        super().__init__(info, size, warn)
        self._pattern, self._count = pattern, 0
        self._pace = EvenPace(info.rate, warn)

    def close(self, *, hurry: bool = False) -> None:
        """Warn of an earlier run's pictures, which would pass for part of this one."""
        if (left := len(numbered_paths(self._pattern)) - self._count) > 0:
            self._warn(f"{left} older pictures named like {self._pattern} are still there")

    def _add(self, still: Still, frame: av.VideoFrame) -> None:
        self._pace.check(frame.time)
        self._count += 1
        path = numbered_path(self._pattern, self._count)
        with PartialFile(path, overwrite=True) as staged, writing(path):
            staged.partial.write_bytes(encode_still(still, path, self._warn))
            staged.finish()


class AnimationWriter(PicturesWriter):
    """Collects frames of 8 bits, since the encoders take them all at once."""

    def __init__(
        self, name: Path, file: Path, info: VideoInfo, size: Size | None, warn: Warn
    ) -> None:
        super().__init__(info, size, warn)
        self._name, self._file = name, file
        self._kind = replace(STILL_FORMATS[name.suffix.lower()], bits=8, holds_colour_codes=False)
        self._frames: list[Image.Image] = []
        self._times: list[int] = []  # milliseconds, at which each frame begins
        self._end = 0
        self._held = Metadata()

    def close(self, *, hurry: bool = False) -> None:
        """Encode the frames. That takes long, so in a `hurry` only the first is."""
        frames, self._frames = self._frames[: 1 if hurry else None], []
        if not frames:
            return
        if len({frame.mode for frame in frames}) > 1:
            for index, frame in enumerate(frames):
                frames[index] = frame.convert("RGBA")
        ends = [*self._times[1:], self._end]
        delays = [max(end - time, 1) for time, end in zip(self._times, ends, strict=True)]
        with encoding(self._name, self._kind), writing(self._name):
            data = self._kind.module.encode_frames(
                frames, delays[: len(frames)], self._held, self._warn
            )
            self._file.write_bytes(data)

    def _add(self, still: Still, frame: av.VideoFrame) -> None:
        still = fitted(
            still.resized(*self._frames[0].size) if self._frames else still,
            self._kind,
            self._name,
            self._warn,
        )
        if (len(self._frames) + 1) * still.size[0] * still.size[1] > ANIMATION_PIXELS:
            limit = f"{ANIMATION_PIXELS // 10**6} megapixels in all its frames"
            raise OutputError(f"{self._name}: an animation holds at most {limit}; write a video")
        if not self._frames:
            self._held = still.metadata
        self._frames.append(Image.fromarray(still.pixels))
        self._times.append(round(1000 * frame.time))
        self._end = round(1000 * (frame.time + float(frame.duration * exact(frame.time_base))))
