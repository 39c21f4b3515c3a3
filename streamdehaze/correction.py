"""What an estimate of the haze hands to the kernel that removes it."""

from dataclasses import dataclass, replace

import numpy as np

from streamdehaze.picture import Floats

EVERYWHERE = 1 << 30  # the cell of a map that has one value for the whole frame


@dataclass(frozen=True)
class Correction:
    """The recipe for one frame. Every method fills the same one.

    With `Y` a pixel's luma, `I` its colour, and the maps enlarged to the frame's size:

        t = a·Y + b, kept within its bounds
        J = I + (keep·I − veil)·(1/t − 1)

    With `keep` 1 and `veil` the airlight `A`, that is the textbook's `J = (I − A)/t + A`. Where
    `keep` falls to 0 the change no longer depends on the pixel itself, so grain gets no gain.
    """

    airlight: Floats  # red, green, blue
    guided: Floats  # (2, rows, columns): a and b
    cell: int  # pixels a value of `guided`, each way
    keep: Floats  # (rows, columns)
    veil: Floats  # (3, rows, columns)
    veil_cell: int  # pixels a value of `keep` and `veil`, each way
    t_min: float
    # (top, depth): t >= top − depth·min(I/A), which keeps dark channels from going below black.
    shadow_line: tuple[float, float] = (1.0, 1.0)
    clips_rgb: bool = True  # RGB is clipped instead, as in the textbook; YUV cannot be
    # (base, slope): t >= base + slope·Y, which keeps what is brighter than `A` from burning out.
    highlight_line: tuple[float, float] = (0.0, 0.0)
    guard_each_colour: bool = False  # that line takes the brightest channel in place of Y
    lift: float = 0.0  # exposure: J is multiplied by 1 + lift·(1 − J's luma), so white stays
    curves: Floats | None = None  # (3, levels): a last tone curve for red, green and blue

    def weakened(self, share: float) -> "Correction":
        """Return the correction that changes each pixel `share` times as much."""
        if share == 1:
            return self
        curves = self.curves
        if curves is not None:
            straight = np.linspace(0, 1, curves.shape[1], dtype=np.float32)
            curves = straight + share * (curves - straight)
        keep, veil, lift = self.keep * share, self.veil * share, self.lift * share
        return replace(self, keep=keep, veil=veil, lift=lift, curves=curves)
