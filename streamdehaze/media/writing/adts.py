"""AAC as MPEG-TS carries it, with a header on each packet, turned into AAC as MP4 does.

FFmpeg does this by itself, but not for a segment, whose index is written before any sound may have
come. The fields are those of ISO/IEC 14496-3.
"""

import av
from av.stream import Stream

_RATES = 96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000
_LOW_COMPLEXITY = 2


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
    if len(data) < 9 or data[0] != 0xFF or data[1] < 0xF0:
        return data
    return data[7:] if data[1] & 1 else data[9:]
