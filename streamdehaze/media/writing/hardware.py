"""What hardware encoders must be told in order to behave like the software ones.

Left alone, they use a low fixed bit rate or hand one of 0 to the driver, and the keyframes that are
forced for a new viewer or segment are not ones that a decoder can start at.
"""

from typing import NamedTuple

import av

USUAL_QUALITY = "23"  # on the scale of H.264's quantiser
BITS_A_PIXEL = 0.12  # for those that take only a bit rate: 7.5 Mbit/s at 1080p30


class Hardware(NamedTuple):
    """One maker's family of encoders."""

    quality: tuple[str, ...] = ()  # the options that `crf` sets; none if it takes only a bit rate
    with_quality: dict[str, str] = {}  # noqa: RUF012  (what must go with those)
    always: dict[str, str] = {}  # noqa: RUF012
    no_delay: dict[str, str] = {}  # noqa: RUF012


_FAMILIES = {
    "nvenc": Hardware(
        ("cq",),
        {"rc": "vbr", "b": "0"},
        {"forced-idr": "1"},
        {"delay": "0", "zerolatency": "1", "bf": "0"},
    ),
    "qsv": Hardware(
        ("global_quality",), {"b": "0"}, {"forced_idr": "1"}, {"async_depth": "1", "bf": "0"}
    ),
    "amf": Hardware(("qp_i", "qp_p"), {"rc": "cqp"}, {"forced_idr": "1"}),
    "vaapi": Hardware(("global_quality",), {"b": "0"}, no_delay={"bf": "0"}),
    "videotoolbox": Hardware(no_delay={"realtime": "1"}),
    "v4l2m2m": Hardware(),
    "mf": Hardware(),
}


def hardware_of(codec: av.Codec) -> Hardware | None:
    """Return an encoder's family, or None if it is software."""
    return _FAMILIES.get(codec.name.partition("_")[2])
