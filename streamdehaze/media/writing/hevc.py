"""Store a camera's H.265 as `hvc1`, the only kind that Apple's players take (ISO/IEC 14496-15).

Such a track has its parameter sets in the sample entry, and not among the pictures. FFmpeg would
take them from the start of the connection, where they may be missing or outdated, and would drop
from the pictures even those that differ.
"""

import io

import av

from streamdehaze.media.boxes import child
from streamdehaze.media.nal_units import (
    between_start_codes,
    length_bytes,
    units_of,
    with_start_codes,
)

_PARAMETER_SETS = 32, 33, 34  # the types of unit that hold a VPS, an SPS and a PPS
_DELIMITER = 35  # the type of unit that must stay first in a picture
_LENGTH_BYTES = 4  # before each unit in the track
_FIRST_ARRAY = 23  # its offset in an `hvcC` box
_FIRST_ENTRY, _ENTRY_FIELDS = 8, 78  # bytes before the boxes in `stsd`, and in a video's entry


class Hvc1Track:
    """Sets a stream up from its first keyframe. Do this before the file's header is written."""

    def __init__(self, stream: av.VideoStream, keyframe: bytes) -> None:
        context = stream.codec_context
        header = context.extradata or b""
        self._length_bytes = length_bytes("hevc", header)
        announced = _units_of_record(header) if self._length_bytes else between_start_codes(header)
        self._described: list[bytes] = []
        for kind in _PARAMETER_SETS:
            sent = [unit for unit in units_of(keyframe, self._length_bytes) if _type(unit) == kind]
            self._described += sent or [unit for unit in announced if _type(unit) == kind]
        context.extradata = _record(stream, self._described)
        context.codec_tag = "hvc1"

    def sample(self, packet: bytes) -> bytes:
        """Return a picture as the track holds it."""
        units = units_of(packet, self._length_bytes)
        if any(_type(unit) in _PARAMETER_SETS and unit not in self._described for unit in units):
            self._described = []  # the camera has changed them, so from here on all must stay
        return _with_lengths([unit for unit in units if unit not in self._described])

    def with_parameter_sets(self, sample: bytes) -> bytes:
        """Return a keyframe's sample with the header's parameter sets put back into it."""
        has_delimiter = len(sample) > _LENGTH_BYTES and _type(sample[_LENGTH_BYTES:]) == _DELIMITER
        at = _LENGTH_BYTES + int.from_bytes(sample[:_LENGTH_BYTES]) if has_delimiter else 0
        return sample[:at] + _with_lengths(self._described) + sample[at:]


def _with_lengths(units: list[bytes]) -> bytes:
    return b"".join(len(unit).to_bytes(_LENGTH_BYTES) + unit for unit in units)


def _type(unit: bytes) -> int:
    return unit[0] >> 1 & 63


def _units_of_record(record: bytes) -> list[bytes]:
    """Return the units in an `hvcC` box, which has an array for each type."""
    file, units = io.BytesIO(record[_FIRST_ARRAY:]), []
    while file.read(1):  # the type
        count = int.from_bytes(file.read(2))
        units += [file.read(int.from_bytes(file.read(2))) for _ in range(count)]
    return [unit for unit in units if unit]


def _record(like: av.VideoStream, units: list[bytes]) -> bytes:
    """Have FFmpeg make an `hvcC` box. Given one, it leaves the pictures as they are."""
    file = io.BytesIO()
    with av.open(file, "w", "mp4", container_options={"movflags": "empty_moov"}) as output:
        context = output.add_stream_from_template(like, opaque=True).codec_context
        context.width, context.height = like.codec_context.width, like.codec_context.height
        context.extradata = with_start_codes(units)
        context.codec_tag = "hvc1"
        output.start_encoding()
    path = b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd"
    entry = child(child(file.getvalue(), *path)[_FIRST_ENTRY:], b"hvc1")
    return child(entry[_ENTRY_FIELDS:], b"hvcC")
