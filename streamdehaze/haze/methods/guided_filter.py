"""The guided filter (He, Sun and Tang, ECCV 2010)."""

from streamdehaze.kernels.exact.box_means import box_mean, box_regression
from streamdehaze.picture import Floats


def guided_maps(guide: Floats, source: Floats, radius: int, eps: float) -> Floats:
    """Return the maps (a, b) for which `a·guide + b` is `source`, filtered.

    They are smooth, so they can be found on a thumbnail and applied to the full frame: the fast
    guided filter (He and Sun, 2015).
    """
    return box_mean(box_regression(guide, source, radius, eps), radius)
