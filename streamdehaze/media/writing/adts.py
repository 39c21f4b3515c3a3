"""AAC as MPEG-TS carries it, with a header on each packet, turned into AAC as MP4 does.

FFmpeg does this by itself, but not for a segment, whose index is written before any sound may have
come. The fields are those of ISO/IEC 14496-3.
"""

import av
from av.stream import Stream

_RATES = 96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000
_LOW_COMPLEXITY = 2
_HEADER_BYTES = 7
_VARIABLE_RATE = 0x7FF


def describe_adts(stream: Stream) -> bool:
    """Give a stream the one header that MP4 needs, and tell whether its packets have their own."""
    context = stream.codec_context
    if not isinstance(context, av.AudioCodecContext) or context.name != "aac" or context.extradata:
        return False
    rate = context.sample_rate // (2 if "HE" in (context.profile or "") else 1)
    rate_number = min(range(len(_RATES)), key=lambda number: abs(_RATES[number] - rate))
    fields = _LOW_COMPLEXITY << 11 | rate_number << 7 | min(context.channels, 7) << 3
    context.extradata = fields.to_bytes(2)
    return True


def without_adts(data: bytes) -> bytes:
    """Return a packet without its header, which is longer if it has a checksum."""
    if len(data) < 9 or not _has_sync_word(data):
        return data
    return data[7:] if data[1] & 1 else data[9:]


def adts_format(data: bytes) -> tuple[int, int, int] | None:
    """Return the profile, the rate and the channels in a packet's header, if it has one."""
    if len(data) < 4 or not _has_sync_word(data) or data[2] >> 2 & 15 >= len(_RATES):
        return None
    return data[2] >> 6, _RATES[data[2] >> 2 & 15], int.from_bytes(data[2:4]) >> 6 & 7


def with_adts(data: bytes, like: bytes) -> bytes:
    """Return a bare packet with a header for the format of another, and without a checksum."""
    fields = int.from_bytes(like[2:4]) >> 6  # up to and with the channels
    rest = fields << 30 | (_HEADER_BYTES + len(data)) << 13 | _VARIABLE_RATE << 2
    return b"\xff\xf1" + rest.to_bytes(5) + data


def _has_sync_word(data: bytes) -> bool:
    return data[0] == 0xFF and data[1] >= 0xF0
