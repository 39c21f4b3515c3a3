"""The name of a recording's file, which it gets only once it would survive a crash."""

import contextlib
import itertools
import os
import secrets
import sys
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

from streamdehaze.media.failures import writing
from streamdehaze.media.writing.partial_file import claim_name

# Patterns for what follows the camera's name. They are stored data: the keeper reads them.
NAMED = r"_\d{4}-\d\d-\d\d_\d\d-\d\d-\d\dZ(_\d+)?(\.mp4|\.original\.(mp4|mov))"
UNNAMED = r"_[0-9a-f]{16}\.new"

RENAMES_OPEN_FILES = sys.platform != "win32"


class SegmentFile:
    """A file named `CAMERA_DATE_TIMEZ.mp4`, by UTC so that summer time cannot repeat a name.

    It is hidden until its first fragment is on disk, so every file with a name plays. Windows
    cannot rename a file that is open, so there it has its name from the start.
    """

    def __init__(self, folder: Path, camera: str, ending: str, age: float) -> None:
        """`age` is how many seconds ago its first frame arrived."""
        began = datetime.now(UTC) - timedelta(seconds=age)
        self._stem = f"{camera}_{began:%Y-%m-%d_%H-%M-%S}Z"
        self._ending = ending
        self.shown = folder / f"{self._stem}{ending}"
        self.path = folder / f".{camera}_{secrets.token_hex(8)}.new"
        self.is_named = False  # and playable
        self._is_hidden = RENAMES_OPEN_FILES
        for path in () if self._is_hidden else self._free_names():
            with writing(path), contextlib.suppress(FileExistsError):
                path.touch(exist_ok=False)
                self.path = path
                break

    def size(self) -> int:
        """Return the bytes on disk; 0 if the file has been moved or deleted."""
        with contextlib.suppress(OSError):
            return self.path.stat().st_size
        return 0

    def name_if_playable(self) -> None:
        """Call after each write."""
        if self.is_named or not self._has_fragment():
            return
        for path in self._free_names() if self._is_hidden else ():
            with writing(path), contextlib.suppress(FileExistsError):
                claim_name(self.path, path)
                self.path = path
                break
        self.is_named = True

    def settle(self) -> None:
        """After closing, name the file, or delete it if it holds nothing that plays."""
        try:
            self._drop_torn_index()
            self.name_if_playable()
        finally:
            if not self.is_named:
                with contextlib.suppress(OSError):
                    self.path.unlink()

    def _free_names(self) -> Iterator[Path]:
        for count in itertools.count(1):
            yield self.path.with_name(self._stem + f"_{count}" * (count > 1) + self._ending)

    def _has_fragment(self) -> bool:
        """Tell whether the file holds an index and a whole box of media."""
        return {b"moov", b"mdat"} <= {kind for kind, _, is_whole in self._boxes() if is_whole}

    def _drop_torn_index(self) -> None:
        """A full disk can cut a fragment's index short, and FFmpeg then refuses the whole file."""
        for kind, start, is_whole in self._boxes():
            if not is_whole and kind == b"moof":
                with contextlib.suppress(OSError):
                    os.truncate(self.path, start)

    def _boxes(self) -> list[tuple[bytes, int, bool]]:
        """Return each outer box's type and start, and whether it is whole."""
        boxes = []
        with contextlib.suppress(OSError), self.path.open("rb") as file:
            size, position = os.fstat(file.fileno()).st_size, 0
            while header := file.read(16):
                length = int.from_bytes(header[:4])
                length = int.from_bytes(header[8:]) if length == 1 else length
                is_whole = 8 <= length <= size - position
                boxes.append((header[4:8], position, is_whole))
                if not is_whole:
                    break
                position = file.seek(position + length)
        return boxes
