"""One bound, for all cameras together, on the memory of frames that wait for the kernels."""

import threading
import weakref

from streamdehaze.live.arrivals import PictureArrival

_MOST_BYTES = 400_000_000  # 8 s of a 1080p15 camera, and little enough for a machine with 2 GB


class Backlog:
    """Counts each frame that it has admitted for as long as that frame exists."""

    def __init__(self) -> None:
        self._bytes = 0
        self._lock = threading.RLock()  # a collection may free a frame while this is held

    @property
    def is_full(self) -> bool:
        """Whether a new frame would be refused."""
        return self._bytes >= _MOST_BYTES

    def admits(self, picture: PictureArrival) -> bool:
        """Count a frame, if there is room for it."""
        if self.is_full:
            return False
        size = sum(plane.buffer_size for plane in picture.frame.planes)
        self._add(size)
        weakref.finalize(picture, self._add, -size)
        return True

    def _add(self, size: int) -> None:
        with self._lock:
            self._bytes += size


BACKLOG = Backlog()
