"""What the default method's kernel is told about a frame, besides its thumbnail."""

from typing import NamedTuple

from streamdehaze.haze.cells import Triple
from streamdehaze.kernels.simd.values import Number

UNKNOWN_LIFT = -1000.0


class Conditions(NamedTuple):
    """Floats outside the kernel, and traced values inside. All but the lift are about 0 to 1."""

    airlight: Triple
    strength: Number
    gauge_share: Number  # of the gauge's veil that is believed
    least_veil: Number  # that is believed everywhere, if the dark channel shows as much
    extra_detail: Number  # more gain for faint detail, as a share of the usual
    glow: Number  # whether lamps light the haze
    cast: Number  # whether the airlight's colour is unwanted
    noise: Number  # the slope of blank areas
    relight: Number
    lift: Number  # the exposure of earlier frames, steadied; see `relight.chosen_lift`
