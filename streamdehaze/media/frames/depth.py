"""How many of the 16 bits of an array's samples are in use.

Industrial cameras hand over 10, 12 or 14 bits in uint16, and nothing in the array says so.
"""

import logging

import numpy as np

from streamdehaze.errors import InputError
from streamdehaze.picture import Array

FULL_DEPTH = 16
_USUAL_DEPTHS = 8, 10, 12, 14, FULL_DEPTH
_BYTE_TO_WORD = 257  # what makes 8-bit samples fill 16 bits

_log = logging.getLogger(__name__)


def _brightest(image: Array) -> int:
    samples = np.atleast_3d(image)
    return int(samples[..., : 3 if samples.shape[2] > 2 else 1].max())  # alpha has its own scale


def fewest_bits(image: Array) -> int:
    """Return the least usual depth that holds a uint16 image's colours, or 0 if it is black."""
    needed = _brightest(image).bit_length()
    return needed and next(bits for bits in _USUAL_DEPTHS if bits >= needed)


class Depth:
    """The depth of one stream: as given, or else the least that holds all its frames so far.

    A guess only ever rises, so that the picture cannot flicker between two scales.
    """

    def __init__(self, given: int | None) -> None:
        self._given, self._guess = given, 0

    def bits_of(self, image: Array) -> int:
        """Take in a uint16 frame, and return the depth to read it at."""
        if FULL_DEPTH in (self._given, self._guess):
            return FULL_DEPTH
        if self._given:
            if (brightest := _brightest(image)) >> self._given:
                raise InputError(f"a sample of {brightest} does not fit in bits={self._given}")
            return self._given
        if (bits := fewest_bits(image)) > self._guess:
            was_widened = not (image % _BYTE_TO_WORD).any()  # then it is dark, not shallow
            self._guess = FULL_DEPTH if was_widened else bits
            if self._guess < FULL_DEPTH:
                _log.warning(
                    f"uint16 frames with no sample above {2**bits - 1} are taken for {bits}-bit; "
                    "pass the camera's depth as bits, or bits=16 if they are only dark"
                )
        return self._guess or FULL_DEPTH
