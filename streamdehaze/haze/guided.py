"""The guided filter (He, Sun and Tang, ECCV 2010)."""

import numpy as np

from streamdehaze.kernels.windows import box_mean
from streamdehaze.picture import Floats


def guided_maps(guide: Floats, source: Floats, radius: int, eps: float) -> Floats:
    """Return the maps (a, b) for which `a·guide + b` is `source`, filtered.

    They are smooth, so they can be found on a thumbnail and applied to the full frame: the fast
    guided filter (He and Sun, 2015).
    """
    moments = np.empty((4, *guide.shape), np.float32)
    np.subtract(guide, 0.5, out=moments[3])  # centred, to keep digits in the variance
    np.multiply(moments[3], moments[3], out=moments[2])
    np.multiply(moments[3], source, out=moments[0])
    moments[1] = source
    means, spare = box_mean(moments, radius), moments[0]
    a, b, variance, mean_guide = means  # a and b start as the means of guide·source and source
    variance -= np.multiply(mean_guide, mean_guide, out=spare)
    variance += eps
    a -= np.multiply(mean_guide, b, out=spare)
    a /= np.maximum(variance, eps, out=variance)
    mean_guide += 0.5
    b -= np.multiply(a, mean_guide, out=spare)
    return box_mean(means[:2], radius)
