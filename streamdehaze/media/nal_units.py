"""The units that H.264 and H.265 pictures consist of, and the two ways to set them apart.

RTSP and MPEG-TS put a start code before each unit. MP4, Matroska and RTMP put its length there.
"""

import io

_START_CODE = b"\0\0\1"
_LONG_START_CODE = b"\0" + _START_CODE
_IDR, _SPS, _PPS, _DELIMITER = 5, 7, 8, 9  # types of unit in H.264
_HEVC_IDR = 19, 20
# Offsets in an `avcC` or `hvcC` box.
_LENGTH_FIELD = {"h264": 4, "hevc": 21}
_FIRST_SPS_COUNT = 5


def between_start_codes(data: bytes) -> list[bytes]:
    """Return the units. None ends in a zero, so any there belongs to a longer start code."""
    return [unit for piece in data.split(_START_CODE)[1:] if (unit := piece.rstrip(b"\0"))]


def with_start_codes(units: list[bytes]) -> bytes:
    """Join units as RTSP and MPEG-TS want them."""
    return b"".join(_LONG_START_CODE + unit for unit in units)


def length_bytes(codec: str, header: bytes) -> int:
    """Return the size of the lengths in a stream with this header, or 0 if it has start codes."""
    if len(header) <= _LENGTH_FIELD[codec] + 1 or header.startswith(
        (_START_CODE, _LONG_START_CODE)
    ):
        return 0
    return (header[_LENGTH_FIELD[codec]] & 3) + 1


def units_of(packet: bytes, length_size: int) -> list[bytes]:
    """Return a picture's units. `length_size` is what `length_bytes` gave."""
    if not length_size:
        return between_start_codes(packet)
    file, units = io.BytesIO(packet), []
    while length := file.read(length_size):
        units.append(file.read(int.from_bytes(length)))
    return [unit for unit in units if unit]


def is_idr(codec: str, header: bytes, keyframe: bytes) -> bool:
    """Tell whether nothing after a keyframe refers to anything before it.

    Only H.264 and H.265 have keyframes of another kind, which open a GOP without closing the last.
    """
    if codec not in _LENGTH_FIELD:
        return True
    units = units_of(keyframe, length_bytes(codec, header))
    if codec == "h264":
        return any(_type(unit) == _IDR for unit in units)
    return any(unit[0] >> 1 & 63 in _HEVC_IDR for unit in units)


class AnnexB:
    """Gives H.264 start codes, and each keyframe the parameter sets that it needs.

    A decoder can then start at any keyframe, and follow a change from one encoder to another.
    """

    def __init__(self, header: bytes) -> None:
        self._length_size = length_bytes("h264", header)
        self._sets: dict[int, list[bytes]] = {_SPS: [], _PPS: []}
        self._note(_units_of_record(header) if self._length_size else between_start_codes(header))

    @property
    def parameter_sets(self) -> bytes:
        """Those of the latest keyframe, with start codes."""
        return with_start_codes(self._sets[_SPS] + self._sets[_PPS])

    def picture(self, packet: bytes, *, is_keyframe: bool) -> bytes:
        """Return a picture, whose coded data are left as they are."""
        if not (is_keyframe or self._length_size):
            return packet
        units = units_of(packet, self._length_size)
        self._note(units)
        if not is_keyframe:
            return with_start_codes(units)
        rest = [unit for unit in units if _type(unit) not in (_SPS, _PPS, _DELIMITER)]
        return self.parameter_sets + with_start_codes(rest)

    def _note(self, units: list[bytes]) -> None:
        for kind, known in self._sets.items():
            self._sets[kind] = list(dict.fromkeys(u for u in units if _type(u) == kind)) or known


def _type(unit: bytes) -> int:
    return unit[0] & 31


def _units_of_record(record: bytes) -> list[bytes]:
    """Return the units in an `avcC` box, which has a list of SPSs and one of PPSs."""
    file, units = io.BytesIO(record[_FIRST_SPS_COUNT:]), []
    for count_bits in 31, 255:
        count = int.from_bytes(file.read(1)) & count_bits
        units += [file.read(int.from_bytes(file.read(2))) for _ in range(count)]
    return [unit for unit in units if unit]
