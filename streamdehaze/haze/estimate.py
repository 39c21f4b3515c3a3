"""What a method found in a frame: the correction, and the stages that led to it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from streamdehaze.correction import Correction
from streamdehaze.picture import Array, Floats

Lap = Callable[[str], None]  # told the name of each stage as it ends


def untimed(_stage: str) -> None:
    """The `Lap` of a caller that does not care."""


@dataclass(frozen=True)
class Estimate:
    """The maps all cover the frame, each at the size that its stage works at."""

    correction: Correction
    guide: Floats  # the luma that `correction.guided` was fitted to
    prior: Floats  # the dark channel, or for low light the bright one
    coarse: Floats  # the transmission, or the illumination, before refinement
    sources: Array  # where the airlight came from: flat indices into `prior`

    def transmission(self) -> Floats:
        """Return the refined transmission."""
        a, b = self.correction.guided
        refined: Floats = np.clip(a * self.guide + b, self.correction.t_min, 1)
        return refined
