"""Vary a picture as cameras and broadcasters do, to widen the data of a fit.

Pictures are float32 BGR from 0 to 1.
"""

import cv2
import numpy as np
from numpy.random import Generator

from streamdehaze.picture import Array, Floats

_THUMBNAIL_SIDES = 86, 171  # the range of a thumbnail's short side


def framed(picture: Array, rng: Generator, tightest: float) -> Floats:
    """Crop, mirror and shrink a picture of levels up to 255 to a thumbnail's size."""
    height, width = picture.shape[:2]
    zoom, squeeze = rng.uniform(tightest, 1), np.exp(rng.normal(0, 0.18))
    if rng.random() < 0.15:  # a phone held upright
        zoom, squeeze = 1, max(width / height * rng.uniform(1.2, 1.8), 1)
    h, w = int(height * zoom * min(squeeze, 1)), int(width * zoom * min(1 / squeeze, 1))
    top, left = rng.integers(height - h + 1), rng.integers(width - w + 1)
    scale = rng.uniform(*_THUMBNAIL_SIDES) / min(h, w)
    size = round(w * scale), round(h * scale)
    method = cv2.INTER_AREA if scale < 1 else cv2.INTER_CUBIC
    crop = cv2.resize(picture[top : top + h, left : left + w], size, interpolation=method)
    return (cv2.flip(crop, 1) if rng.random() < 0.5 else crop).astype(np.float32) / 255


def clouds(shape: tuple[int, ...], cells: int, rng: Generator) -> Floats:
    """Return smooth noise around 0, with about `cells` bumps each way."""
    noise = rng.normal(size=(cells, cells)).astype(np.float32)
    return cv2.resize(noise, shape[1::-1], interpolation=cv2.INTER_CUBIC)


def heights(picture: Floats) -> Floats:
    """Return a column that runs from 0 at the top to 1 at the bottom."""
    return np.linspace(0, 1, len(picture), dtype=np.float32)[:, None]


def grey(picture: Floats) -> Floats:
    """Take all colour away."""
    return cv2.cvtColor(cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY), cv2.COLOR_GRAY2BGR)


def graded(picture: Floats, rng: Generator) -> Floats:
    """Another camera's colour and tone for the same scene."""
    saturation = 0 if rng.random() < 0.1 else rng.uniform(0.45, 1.25)
    picture = cv2.addWeighted(picture, saturation, grey(picture), 1 - saturation, 0)
    gains = rng.uniform(0.75, 1.15) * (rng.uniform(0.94, 1.06, 3) if saturation else 1)
    picture = np.clip(picture, 0, 1) ** np.float32(np.exp(rng.normal(0, 0.13)))
    return np.clip(picture * np.float32(gains), 0, 1)


def with_lifted_blacks(picture: Floats, rng: Generator) -> Floats:
    """As from a cheap camera, or from limited range taken for full."""
    black, white = rng.uniform(0, 0.06), rng.uniform(0.85, 1)
    return black + picture * (white - black)


def with_glare(night: Floats, rng: Generator) -> Floats:
    """Let the lens spread the brightest lamps. Unlike fog, this hides nothing that is far."""
    lamps = np.clip(night * 5 - 4, 0, 1)
    for _ in range(rng.integers(4)):
        centre = (rng.uniform(0.1, 0.9, 2) * night.shape[1::-1]).astype(int).tolist()
        colour = (0.5 + 0.5 * night.mean((0, 1)) / (night.mean((0, 1)).max() + 1e-6)).tolist()
        cv2.circle(lamps, centre, int(rng.integers(1, 5)), colour, -1)
    near, far = (cv2.GaussianBlur(lamps, (0, 0), rng.uniform(1, 2) * reach) for reach in (1.2, 4))
    return np.clip(night + near * rng.uniform(0.5, 2) + far * rng.uniform(0, 1.2), 0, 1)


def in_night_mode(night: Floats, rng: Generator) -> Floats:
    """As from a camera that gives up colour in the dark, and turns its gain up."""
    picture = np.clip(grey(night), 0, 1) ** np.float32(rng.uniform(0.6, 1))
    return np.clip(picture * rng.uniform(1, 1.4) + rng.uniform(0, 0.06), 0, 1)


def with_plain_surface(picture: Floats, rng: Generator) -> Floats:
    """Cover much of a picture with road, wall, snow or water: pale and blank, yet clear."""
    height, width = picture.shape[:2]
    mask = np.zeros((height, width), np.uint8)
    if rng.random() < 0.65:  # the ground
        horizon = height * (rng.uniform(-0.1, 0.65) + rng.normal(0, 0.08, 2))
        corners = [(0, horizon[0]), (width, horizon[1]), (width, height), (0, height)]
    else:
        inset = rng.uniform(-0.15, 0.35, (4, 2))
        corners = abs(np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) - inset) * (width, height)
    cv2.fillPoly(mask, [np.array(corners, np.int32)], 1)
    shading = rng.uniform(0, 0.08) * clouds(mask.shape, 3, rng)
    for cells in 12, 50:
        shading += rng.uniform(0, 0.035) * clouds(mask.shape, cells, rng)
    colour = rng.uniform(0.25, 0.85) * (1 + rng.normal(0, 0.05) * np.array([1, 0, -1]))
    surface = (1 + shading[..., None]) * np.float32(colour)
    for _ in range(rng.integers(7)):  # markings, kerbs and joints
        ends = (rng.uniform(-0.2, 1.2, (2, 2)) * (width, height)).astype(int).tolist()
        paint = (colour * rng.uniform(0.5, 1.6)).tolist()
        cv2.line(surface, *ends, paint, int(rng.integers(1, 3)))
    for _ in range(rng.integers(5)):  # things that stand on it
        centre = (rng.random(2) * (width, height)).astype(int).tolist()
        axes = (rng.uniform(0.03, 0.16, 2) * min(height, width)).astype(int).tolist()
        cv2.ellipse(mask, centre, axes, 0, 0, 360, 0, -1)
    return np.where(mask[..., None] > 0, surface.clip(0, 1), picture)


def under_a_blank_sky(picture: Floats, rng: Generator) -> Floats:
    """Put an overcast or a blue sky above a crisp skyline."""
    width, below = picture.shape[1], heights(picture)
    roofs = rng.normal(0, 0.1, rng.integers(2, 14))
    skyline = roofs[np.arange(width) * len(roofs) // width] + rng.uniform(0.15, 0.5)
    skyline = skyline + rng.uniform(0, 0.06) * clouds(picture.shape, 30, rng)
    sky = rng.uniform(0.7, 1.05) * (
        1 + rng.normal(0, 0.1) * below + 0.01 * clouds(picture.shape, 4, rng)
    )
    blueness = rng.uniform(0, 0.7) * (rng.random() < 0.4) * (1 - below)[..., None]
    sky = (sky[..., None] * (1 - blueness * np.array([0, 0.45, 1]))).clip(0, 1)
    return np.where((below < skyline)[..., None], sky, picture).astype(np.float32)


def behind_near_things(picture: Floats, near: Floats, rng: Generator) -> Floats:
    """Put part of a clear picture in front, as a dashboard, a hedge or a passer-by would be."""
    shape = picture.shape
    side = heights(picture) if rng.random() < 0.6 else np.linspace(*rng.permutation(2), shape[1])
    nearness = clouds(shape, 4, rng) + 0.4 * clouds(shape, 14, rng) + rng.uniform(2, 8) * side
    mask = np.uint8(nearness > np.quantile(nearness[::4, ::4], rng.uniform(0.5, 0.98)))
    for _ in range(rng.integers(6)):  # poles, railings, branches and wipers
        ends = (rng.uniform(-0.2, 1.2, (2, 2)) * shape[1::-1]).astype(int).tolist()
        cv2.line(mask, *ends, 1, int(rng.choice([1, 2, 4, 10])))
    near = cv2.resize(near, shape[1::-1]) * np.float32(rng.uniform(0.05, 0.9))
    return np.where(mask[..., None] > 0, near, picture)


def filmed(picture: Floats, rng: Generator, noise: float) -> Floats:
    """Blur or sharpen a picture, add up to so much noise, compress it, and return its bytes."""
    if rng.random() < 0.35:
        soft = cv2.GaussianBlur(picture, (0, 0), rng.uniform(0.4, 1.1))
        picture = soft if rng.random() < 0.7 else picture + 0.6 * (picture - soft)
    grain = rng.standard_normal((*picture.shape[:2], 1), np.float32) * (noise * rng.random() ** 2)
    pixels = (np.clip(picture + grain, 0, 1) * 255 + 0.5).astype(np.uint8)
    if rng.random() < 0.25:
        quality = [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(55, 96))]
        pixels = cv2.imdecode(cv2.imencode(".jpg", pixels, quality)[1], cv2.IMREAD_COLOR)
    return pixels


def overlaid(pixels: Floats, rng: Generator) -> Floats:
    """Add a caption, a logo or a passing vehicle to bytes. It must not change the verdict."""
    height, width = pixels.shape[:2]
    result = pixels.copy()
    h = int(min(height, width) * rng.uniform(0.04, 0.28))
    w = min(int(height * width * rng.uniform(0.01, 0.08) / h), width)
    top, left = rng.integers(height - h + 1), rng.integers(width - w + 1)
    colour = 255 * (rng.uniform(0.92, 1) if rng.random() < 0.6 else rng.uniform(0, 1, 3) ** 3)
    result[top : top + h, left : left + w] = colour
    if rng.random() < 0.4:
        letters = rng.random((h // 2, w, 1)) < 0.3
        row = result[top + h // 4 : top + h // 4 + h // 2, left : left + w]
        row[...] = np.where(letters, 255 * (np.mean(colour) < 128), row)
    return result
