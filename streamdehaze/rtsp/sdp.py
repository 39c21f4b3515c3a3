"""The answer to DESCRIBE: a camera's tracks in SDP (RFC 4566)."""

import base64

from streamdehaze.live.feed import VIDEO_CLOCK, Description, SoundDescription

VIDEO_TRACK, SOUND_TRACK = "trackID=0", "trackID=1"  # the ends of their URLs
VIDEO_PAYLOAD, SOUND_PAYLOAD = 96, 97  # the first of RTP's types that have no fixed meaning

_SEQUENCE_SET, _PICTURE_SET = 7, 8  # H.264's types of unit


def session_description(name: str, description: Description, own_address: str) -> str:
    """Describe a camera to a client that has reached this machine at `own_address`."""
    family, anywhere = ("IP6", "::") if ":" in own_address else ("IP4", "0.0.0.0")
    lines = [
        "v=0",
        f"o=- 0 0 IN {family} {own_address.partition('%')[0]}",
        f"s={name}",
        f"c=IN {family} {anywhere}",
        "t=0 0",
        "a=control:*",
        "a=range:npt=now-",
        *_video(description),
        *(_sound(description.sound) if description.sound else ()),
    ]
    return "\r\n".join([*lines, ""])


def _video(description: Description) -> list[str]:
    """H.264, as in RFC 6184."""
    units = [unit.rstrip(b"\0") for unit in description.parameter_sets.split(b"\0\0\1")]
    sequence_sets, picture_sets = (
        [unit for unit in units if unit and unit[0] & 0x1F == kind]
        for kind in (_SEQUENCE_SET, _PICTURE_SET)
    )
    parameters = "packetization-mode=1"
    if sequence_sets:
        sets = ",".join(base64.b64encode(unit).decode() for unit in sequence_sets + picture_sets)
        parameters += f";profile-level-id={sequence_sets[0][1:4].hex()};sprop-parameter-sets={sets}"
    width, height = description.size
    return [
        f"m=video 0 RTP/AVP {VIDEO_PAYLOAD}",
        f"a=rtpmap:{VIDEO_PAYLOAD} H264/{VIDEO_CLOCK}",
        f"a=fmtp:{VIDEO_PAYLOAD} {parameters}",
        f"a=framesize:{VIDEO_PAYLOAD} {width}-{height}",
        f"a=control:{VIDEO_TRACK}",
    ]


def _sound(sound: SoundDescription) -> list[str]:
    """AAC, as in RFC 3640."""
    layout = "mode=AAC-hbr;sizelength=13;indexlength=3;indexdeltalength=3"
    parameters = f"streamtype=5;profile-level-id=1;{layout};config={sound.config.hex()}"
    return [
        f"m=audio 0 RTP/AVP {SOUND_PAYLOAD}",
        f"a=rtpmap:{SOUND_PAYLOAD} MPEG4-GENERIC/{sound.rate}/{sound.channels}",
        f"a=fmtp:{SOUND_PAYLOAD} {parameters}",
        f"a=control:{SOUND_TRACK}",
    ]
