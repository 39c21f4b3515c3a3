"""A camera's long-run bit rate, and the limit that it sets to our encoder's."""

import math

from streamdehaze.media.packets import PacketCopy

# Times the camera's rate. Users are promised 1.5 at most, and an encoder overshoots its limit for a
# moment. A new limit takes a new encoder, so the one in force may stray within a band.
_AIM, _LOWEST, _HIGHEST = 1.3, 1.15, 1.4

# In seconds.
_MEMORY = 3600.0  # after which a packet counts for 1/e; disks are sized for days, not for scenes
_SHORTEST_GOP = 1.0  # that is assumed until a whole one has been seen


class BitRate:
    """Counts whole GOPs, since a keyframe may be larger than all the rest of one."""

    def __init__(self) -> None:
        self._bits = self._seconds = 0.0  # of whole GOPs
        self._gop_bits, self._gop_seconds = 0, 0.0
        self._gop_began: float | None = None

    @property
    def per_second(self) -> float:
        """The long-run rate; 0 before any packet."""
        if self._seconds >= _SHORTEST_GOP:
            return self._bits / self._seconds
        return (self._bits + self._gop_bits) / max(self._seconds + self._gop_seconds, _SHORTEST_GOP)

    def add(self, packet: PacketCopy) -> None:
        """Count one of the camera's pictures."""
        if self._gop_began is not None:
            self._gop_seconds = max(packet.time - self._gop_began, self._gop_seconds)
        if packet.is_keyframe:
            if self._gop_began is not None:
                kept = math.exp(-self._gop_seconds / _MEMORY)
                self._bits = kept * self._bits + self._gop_bits
                self._seconds = kept * self._seconds + self._gop_seconds
            self._gop_bits, self._gop_seconds, self._gop_began = 0, 0.0, packet.time
        self._gop_bits += 8 * len(packet.data)

    def interrupt(self) -> None:
        """Leave out the time until the next keyframe, as while the camera is lost."""
        self._gop_began = None

    def limit(self) -> int:
        """Return the bits a second that a new encoder may take; 0 if that is not known."""
        return round(_AIM * self.per_second)

    def allows(self, limit: int) -> bool:
        """Tell whether an earlier limit is still near enough to the present one."""
        return _LOWEST * self.per_second <= limit <= _HIGHEST * self.per_second
