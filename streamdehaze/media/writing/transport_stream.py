"""Find where a new viewer can join an MPEG transport stream (ISO/IEC 13818-1)."""

_PACKET = 188  # bytes
_PROGRAMS, _TRACKS, _VIDEO = 0x0000, 0x1000, 0x0100  # the packet identifiers that FFmpeg gives them


class JoiningPoints:
    """Show it all of a stream, in whole packets."""

    def __init__(self) -> None:
        self._tables = {_PROGRAMS: b"", _TRACKS: b""}

    def opening_in(self, data: bytes) -> bytes:
        """Return the stream's tables, and the data from its first keyframe on; or else nothing."""
        for start in range(0, len(data) - _PACKET + 1, _PACKET):
            identifier = (data[start + 1] & 0x1F) << 8 | data[start + 2]
            if identifier in self._tables:
                self._tables[identifier] = data[start : start + _PACKET]
            elif identifier == _VIDEO and _is_random_access(data[start : start + 6]):
                return b"".join(self._tables.values()) + data[start:]
        return b""


def _is_random_access(header: bytes) -> bool:
    has_adaptation_field = header[3] & 0x20 and header[4] > 0
    return bool(has_adaptation_field and header[5] & 0x40)
