"""The differences between the releases of PyAV that are supported."""

from fractions import Fraction
from typing import Any

import av

# For `av.open`: before PyAV 19, tags that are not UTF-8 would make it raise.
LENIENT_TAGS: dict[str, Any] = (
    {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
)


def exact(ratio: Any) -> Fraction:
    """Return a time base, a rate or an aspect ratio as a `Fraction`, and 0 if it is unset.

    PyAV 19 has a rational type of its own.
    """
    return Fraction(ratio.numerator, ratio.denominator) if ratio else Fraction(0)
