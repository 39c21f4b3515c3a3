"""Vary a picture as cameras, weather and broadcasters do, to widen the data of a fit.

Pictures are float32 BGR from 0 to 1.
"""

import cv2
import numpy as np
from numpy.random import Generator

from streamdehaze.picture import Floats


def framed(pictures: list[Floats], rng: Generator, tightest: float) -> list[Floats]:
    """Crop and shrink pictures of one scene alike, to about a thumbnail's size."""
    height, width = pictures[0].shape[:2]
    zoom = rng.uniform(tightest, 1)
    h, w = (int(side * zoom * rng.uniform(0.75, 1)) for side in (height, width))
    top, left = rng.integers(height - h + 1), rng.integers(width - w + 1)
    scale = rng.uniform(110, 160) / min(h, w)
    size = round(w * scale), round(h * scale)
    crops = (picture[top : top + h, left : left + w] for picture in pictures)
    return [cv2.resize(crop, size, interpolation=cv2.INTER_AREA) for crop in crops]


def graded(picture: Floats, rng: Generator) -> Floats:
    """Another camera's colour and tone for the same clear scene."""
    grey = picture.mean(axis=2, keepdims=True)
    picture = grey + (picture - grey) * rng.uniform(0.4, 1.15)
    picture = np.clip(picture * rng.uniform(0.95, 1.05, 3), 0, 1) ** rng.uniform(0.75, 1.15)
    return np.clip(picture * rng.uniform(0.8, 1.15), 0, 1).astype(np.float32)


def at_night(picture: Floats, rng: Generator) -> Floats:
    """Lit from one side by a lamp, or by a camera's own infrared, with the blacks gained up."""
    if rng.random() < 0.6:
        picture = np.repeat(picture.mean(axis=2, keepdims=True), 3, axis=2) ** rng.uniform(0.5, 1)
    y, x = np.indices(picture.shape[:2]) / np.reshape(picture.shape[:2], (2, 1, 1))
    distance = np.hypot(x - rng.uniform(0.3, 0.7), y - rng.uniform(0.5, 1)) / rng.uniform(0.3, 0.8)
    light = rng.uniform(0.5, 1.6) / (1 + distance**2) ** 1.5
    return np.clip(picture * light[..., None] + rng.uniform(0, 0.1), 0, 1).astype(np.float32)


def with_road(picture: Floats, rng: Generator, below: Floats | None = None) -> Floats:
    """Pave what lies `below` a horizon. Asphalt is grey and blank with or without fog."""
    shape = picture.shape[:2]
    if below is None:
        below = np.linspace(0, 1, shape[0])[:, None] - rng.uniform(0.2, 0.7)
    paved = (below + 0.05 * _clouds(shape, 9, rng) > rng.uniform(0.03, 0.2))[..., None]
    road = rng.uniform(0.15, 0.55) * (1 + 0.05 * _clouds(shape, 9, rng))[..., None]
    road = road * rng.uniform(0.96, 1.04, 3) + rng.uniform(0, 0.15) * (picture - picture.mean())
    return np.where(paved, road, picture).clip(0, 1).astype(np.float32)


def fogged(clear: Floats, rng: Generator) -> tuple[Floats, float, float]:
    """Return the picture in fog, the veil (1 − t) on its far things, and the airlight's level."""
    shape = clear.shape[:2]
    horizon = rng.uniform(-0.15, 0.55) + rng.uniform(0, 0.25) * _clouds(shape, 5, rng)
    below = np.linspace(0, 1, shape[0])[:, None] - horizon
    depth = 0.25 / np.maximum(below, 0.03) * np.exp(rng.uniform(0, 0.5) * _clouds(shape, 6, rng))
    level = rng.random() < 0.15
    if level:  # seen from above, or indoors: all at much the same distance
        depth = np.exp(rng.uniform(0, 0.4) * _clouds(shape, 3, rng))
    depth -= depth.min() * rng.uniform(0, 1) ** 2  # a camera sets its own black level
    t = np.exp(-depth * np.exp(rng.uniform(np.log(0.3), np.log(2.2))))
    if not level and rng.random() < 0.2:  # banks of mist, with clear air between them
        mist = np.maximum(
            _clouds(shape, 4, rng) + 0.4 * _clouds(shape, 9, rng) - 2 * below + 0.7, 0
        )
        t = np.exp(-rng.uniform(0.7, 2) * mist**1.5)
    if rng.random() < 0.3:
        clear = with_road(clear, rng, below)
    if rng.random() < 0.4:  # a dashboard, a wiper or a branch, too near to be hazy
        score = _clouds(shape, rng.integers(3, 9), rng) + rng.uniform(0, 5) * np.abs(below)
        near = score > np.quantile(score, rng.uniform(0.45, 0.95))
        t = np.where(near, 0.97, t)
        clear = np.where(near[..., None], clear * rng.uniform(0.3, 1), clear)
    tint = 1 + rng.normal(0, 0.035) * np.array([1, 0, -1]) + rng.normal(0, 0.01, 3)
    glow = 1 + rng.uniform(0, 0.07) * _clouds(shape, 2, rng)[..., None]
    airlight = np.minimum(rng.uniform(0.5, 1.05) * tint * glow, 1)
    # Fog comes with flat light: nothing is much brighter than the sky.
    scene = clear * np.minimum(airlight.mean() * rng.uniform(0.8, 1.3), 1)
    hazy = scene * t[..., None] + airlight * (1 - t[..., None])
    in_sight = t[t > 0.08]
    veil = 1 - np.quantile(in_sight, 0.13) if in_sight.size else 1
    return hazy.astype(np.float32), float(veil), float(airlight.max(axis=2).mean())


def filmed(picture: Floats, rng: Generator) -> Floats:
    """Blur a picture, and sometimes take its colour."""
    if rng.random() < 0.4:
        sigma = rng.uniform(0.3, 1.4, 2)
        picture = cv2.GaussianBlur(picture, (0, 0), sigma[0], sigmaY=sigma[1])
    if rng.random() < 0.2:
        grey = picture.mean(axis=2, keepdims=True)
        picture = grey + (picture - grey) * np.float32(max(rng.uniform(-0.3, 0.4), 0))
    return picture


def overlaid(picture: Floats, rng: Generator) -> Floats:
    """Add a caption, a logo or a passing vehicle, which must not change the verdict."""
    height, width = picture.shape[:2]
    result = picture.copy()
    h = int(min(height, width) * rng.uniform(0.04, 0.2))
    w = min(int(height * width * rng.uniform(0.01, 0.07) / h), width)
    top, left = rng.integers(height - h + 1), rng.integers(width - w + 1)
    colour = rng.uniform(0.92, 1) if rng.random() < 0.6 else rng.uniform(0, 1, 3) ** 2
    result[top : top + h, left : left + w] = colour
    if rng.random() < 0.5:
        letters = rng.random((h // 2, w, 1)) < 0.3
        row = result[top + h // 4 : top + h // 4 + h // 2, left : left + w]
        row[...] = np.where(letters, 1 - np.round(np.mean(colour)), row)
    return result


def _clouds(shape: tuple[int, ...], cells: int, rng: Generator) -> Floats:
    noise = rng.normal(size=(cells, cells)).astype(np.float32)
    return cv2.resize(noise, shape[::-1], interpolation=cv2.INTER_CUBIC)
