"""Plain implementations that the tests and the benchmarks compare with."""

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from numpy.lib.stride_tricks import sliding_window_view

from streamdehaze.haze.methods.matting import LAMBDA
from streamdehaze.picture import Array


def matting_system(image: Array, eps: float) -> scipy.sparse.csc_array:
    """Return `L + λU` for a (height, width, 3) image, straight from the definition."""
    height, width = image.shape[:2]
    system = LAMBDA * scipy.sparse.eye_array(height * width, format="csc")
    if min(height, width) < 3:
        return system
    pixels = sliding_window_view(np.arange(height * width).reshape(height, width), (3, 3)).reshape(
        -1, 9
    )
    colours = image.reshape(-1, 3).astype(float)[pixels]
    colours -= colours.mean(axis=1, keepdims=True)
    inverse = np.linalg.inv(colours.swapaxes(1, 2) @ colours / 9 + eps / 9 * np.eye(3))
    entries = np.eye(9) - (1 + colours @ inverse @ colours.swapaxes(1, 2)) / 9
    places = pixels.repeat(9, axis=1).ravel(), np.tile(pixels, 9).ravel()
    return system + scipy.sparse.csc_array((entries.ravel(), places), system.shape)


def direct_matting(image: Array, coarse: Array, eps: float) -> Array:
    """Solve for the transmission by sparse LU."""
    solved = scipy.sparse.linalg.spsolve(
        matting_system(image, eps), LAMBDA * coarse.ravel().astype(float)
    )
    return solved.reshape(coarse.shape)


def opencv_dehaze(image: Array, scale: int = 8) -> Array:
    """The dark channel prior with a fast guided filter in OpenCV calls, on BGR bytes."""
    import cv2

    def dark(picture: Array) -> Array:
        return cv2.erode(cv2.min(cv2.min(picture[..., 0], picture[..., 1]), picture[..., 2]), patch)

    def mean(plane: Array) -> Array:
        return cv2.blur(plane, (60 // scale * 2 + 1,) * 2)

    patch, size = np.ones((15 // scale | 1,) * 2, np.uint8), image.shape[1::-1]
    full = image.astype(np.float32)
    small = cv2.resize(full, None, fx=1 / scale, fy=1 / scale, interpolation=cv2.INTER_AREA)
    veil = dark(small)
    airlight = small[veil >= np.quantile(veil, 0.999)].mean(axis=0)
    coarse, guide = 1 - 0.95 * dark(small / airlight), cv2.cvtColor(small, cv2.COLOR_BGR2GRAY)
    mean_guide, mean_coarse = mean(guide), mean(coarse)
    a = (mean(guide * coarse) - mean_guide * mean_coarse) / (mean(guide**2) - mean_guide**2 + 6.5)
    a, b = (cv2.resize(mean(m), size) for m in (a, mean_coarse - a * mean_guide))
    t = cv2.max(a * cv2.cvtColor(full, cv2.COLOR_BGR2GRAY) + b, 0.1)
    level = (*airlight.tolist(), 0)
    return cv2.add(
        cv2.divide(cv2.subtract(full, level), cv2.merge([t] * 3)), level, dtype=cv2.CV_8U
    )
