"""The files of a recording: their names, surviving a crash, and deleting old ones."""

import contextlib
import itertools
import logging
import os
import re
import secrets
import time
from collections.abc import Collection
from datetime import UTC, datetime
from pathlib import Path

from streamdehaze.media.faults import writing
from streamdehaze.media.staging import claim_name
from streamdehaze.media.writer import Destination

# Fragments that reach the disk twice a second, and become an ordinary MP4 on closing.
_CRASH_PROOF = {
    "movflags": "hybrid_fragmented+frag_keyframe",
    "frag_duration": "500000",
    "flush_packets": "1",
    "max_interleave_delta": "300000",
}
_TIME = r"\d{4}-\d\d-\d\d_\d\d-\d\d-\d\dZ"
_ABANDONED = 3600  # seconds after which an unnamed segment is surely a crash's

_log = logging.getLogger(__name__)


class Segment:
    """A file named `CAMERA_DATE_TIMEZ.mp4`, by UTC so that summer time cannot repeat a name.

    It is hidden until its first fragment is on disk, so every file with a name plays.
    """

    def __init__(self, folder: Path, camera: str, ending: str = ".mp4") -> None:
        self._stem = f"{camera}_{datetime.now(UTC):%Y-%m-%d_%H-%M-%S}Z"
        self._ending = ending
        self.path = folder / f".{camera}_{secrets.token_hex(8)}.new"
        self.is_named = False
        shown = folder / f"{self._stem}{ending}"
        self.destination = Destination.file(self.path, shown, _CRASH_PROOF, live=True)

    def name_if_playable(self) -> None:
        """Call after each write, and after closing."""
        if self.is_named or not self._has_fragment():
            return
        for count in itertools.count(1):
            path = self.path.with_name(self._stem + f"_{count}" * (count > 1) + self._ending)
            with writing(path), contextlib.suppress(FileExistsError):
                claim_name(self.path, path)
                self.path, self.is_named = path, True
                return

    def settle(self) -> Path | None:
        """After closing, return the file's name, or delete it if it holds nothing that plays."""
        try:
            self.name_if_playable()
        finally:
            if not self.is_named:
                self.path.unlink(missing_ok=True)
        return self.path if self.is_named else None

    def _has_fragment(self) -> bool:
        """Tell whether the file holds an index and a whole box of media."""
        whole = set()
        with contextlib.suppress(OSError), self.path.open("rb") as file:
            size, position = os.fstat(file.fileno()).st_size, 0
            while len(header := file.read(16)) == 16:
                length = int.from_bytes(header[:4])
                length = int.from_bytes(header[8:]) if length == 1 else length
                if length < 8 or position + length > size:
                    break
                whole.add(header[4:8])
                position = file.seek(position + length)
        return {b"moov", b"mdat"} <= whole


def prune(
    folder: Path,
    cameras: Collection[str],
    max_age: float | None,
    max_size: int | None,
    busy: Collection[Path],
) -> None:
    """Delete these cameras' oldest segments beyond the limits, and nothing else."""
    names = "|".join(map(re.escape, cameras))
    segment = re.compile(rf"(?:{names})_{_TIME}(_\d+)?(\.mp4|\.original\.(mp4|mov))")
    unnamed = re.compile(rf"\.(?:{names})_[0-9a-f]{{16}}\.new")
    segments, now = [], time.time()
    with contextlib.suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            with contextlib.suppress(OSError):  # it may have just been renamed
                if segment.fullmatch(entry.name) and entry.is_file(follow_symlinks=False):
                    segments.append(
                        (entry.stat().st_mtime, entry.stat().st_size, folder / entry.name)
                    )
                elif unnamed.fullmatch(entry.name) and now - entry.stat().st_mtime > _ABANDONED:
                    (folder / entry.name).unlink()
    total = sum(size for _, size, _ in segments)
    for written, size, path in sorted(segments):
        expired = max_age is not None and now - written > max_age
        if path not in busy and (expired or (max_size is not None and total > max_size)):
            try:
                path.unlink(missing_ok=True)
                total -= size
            except OSError as error:
                _log.warning("%s: cannot delete: %s", path, error.strerror)
