"""A synthetic street with known depth, so that the truth behind any fog is known.

The samples, the benchmarks and the tests are all made from it. Pictures are RGB from 0 to 1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont

from streamdehaze.picture import Array, Floats

Colour = tuple[float, float, float]

FOG = (0.80, 0.81, 0.83)
OVERCAST, BLUE_SKY = (0.84, 0.85, 0.87), (0.33, 0.55, 0.90)
SODIUM = 1.0, 0.72, 0.4
LAMPS = (0.42, 0.14), (0.66, 0.2)  # as shares of the width and the height

_HORIZON = 0.42  # of the height
_EYE = 4.0  # metres above the road
_SKY_DEPTH = 5000.0
_WALLS = (0.62, 0.27, 0.18), (0.78, 0.66, 0.42), (0.30, 0.38, 0.50), (0.55, 0.50, 0.44)
_PAINTS = (0.72, 0.07, 0.06), (0.08, 0.22, 0.62), (0.88, 0.66, 0.07), (0.07, 0.36, 0.20)
_DARK = 0.04, 0.05, 0.06


@dataclass(frozen=True)
class View:
    """One moment."""

    clear: Floats
    depth: Floats  # metres

    def fogged(self, visibility: float, airlight: Colour = FOG) -> Floats:
        """Return the view in fog that leaves 5% of the contrast at `visibility` metres."""
        t = self.transmission(visibility)[..., None]
        return self.clear * t + np.float32(airlight) * (1 - t)

    def at_night(self, visibility: float, light: Colour = SODIUM) -> Floats:
        """Return the view under the street's `LAMPS`, whose light any fog spreads into a glow."""
        height, width = self.depth.shape
        rows, columns = np.indices((height, width), np.float32) / np.float32(height)
        squares = [(columns - x * width / height) ** 2 + (rows - y) ** 2 for x, y in LAMPS]
        pools = 0.1 + sum(0.9 * (1 + square / 0.2) ** -1.5 for square in squares)
        glow = 0.12 + sum(0.6 / (1 + square / 0.015) ** 0.8 for square in squares)
        lamps = sum(3 * (1 + square / 0.012**2) ** -3 for square in squares)
        lit = self.clear * (pools * np.minimum(40 / self.depth, 1))[..., None]
        t = np.exp(-3 / visibility * np.minimum(self.depth, 150))[..., None]
        return (lit * t + glow[..., None] * (1 - t) + lamps[..., None]) * np.float32(light)

    def transmission(self, visibility: float) -> Floats:
        """Return the true transmission."""
        return np.exp(-3 / visibility * self.depth)


def as_bytes(picture: Floats) -> Array:
    """Round to 8 bits."""
    return (np.clip(picture, 0, 1) * 255 + 0.5).astype(np.uint8)


class _Canvas:
    """Draws flat things that face the camera. Positions are in metres: across, up and away."""

    def __init__(self, clear: Floats, depth: Floats, rng: Generator) -> None:
        self.height, self.width = depth.shape
        self.focal, self.rng = 1.1 * max(self.height, self.width * 9 / 16), rng
        self.colour, self.depth = Image.fromarray(as_bytes(clear)), Image.fromarray(depth.copy())
        self._pens = ImageDraw.Draw(self.colour), ImageDraw.Draw(self.depth)

    def shape(self, kind: str, points: list[tuple[float, float]], z: float, colour: Colour) -> None:
        spots = [self._spot(x, y, z) for x, y in points]
        fill = tuple(int(255 * min(channel, 1)) for channel in colour)
        for pen, value in zip(self._pens, (fill, z), strict=True):
            getattr(pen, kind)(spots, fill=value)

    def box(self, x: float, y: float, w: float, h: float, z: float, colour: Colour) -> None:
        self.shape("rectangle", [(x, y + h), (x + w, y)], z, colour)

    def text(self, x: float, y: float, size: float, z: float, words: str, ink: str) -> None:
        font = ImageFont.load_default(max(size * self.focal / z, 1))
        self._pens[0].text(self._spot(x, y, z), words, ink, font, anchor="mm")

    def shaded(self, colour: Colour, low: float, high: float) -> Colour:
        return tuple(np.array(colour) * self.rng.uniform(low, high))

    def _spot(self, x: float, y: float, z: float) -> tuple[float, float]:
        return self.width / 2 + x * self.focal / z, self.height * _HORIZON + (
            _EYE - y
        ) * self.focal / z


def _building(canvas: _Canvas, x: float, z: float) -> None:
    bays, floors = canvas.rng.integers(3, 6), canvas.rng.integers(2, 5 + z // 40)
    wall, left = _WALLS[canvas.rng.integers(len(_WALLS))], x - (3 * bays if x < 0 else 0)
    canvas.box(left, 0, 3 * bays, 3 * floors + 0.6, z, wall)
    canvas.box(left - 0.3, 3 * floors + 0.6, 3 * bays + 0.6, 0.5, z, (0.16, 0.10, 0.09))
    for floor, bay in np.ndindex(floors, bays):
        x, y = left + 3 * bay + 0.8, 3 * floor + 1
        canvas.box(x - 0.12, y - 0.15, 1.64, 1.9, z, canvas.shaded(wall, 1.15, 1.3))
        for pane in x, x + 0.75:
            canvas.box(pane, y, 0.65, 1.6, z, canvas.shaded((0.06, 0.09, 0.13), 0.3, 1.8))


def _tree(canvas: _Canvas, x: float, z: float) -> None:
    size = canvas.rng.uniform(1.6, 2.6)
    canvas.box(x - 0.15, 0, 0.3, 3.5, z, (0.15, 0.10, 0.05))
    for dx, dy in canvas.rng.normal(0, size * 0.42, (int(min(20_000 / z, 700)), 2)):
        leaf, radius = canvas.shaded((0.20, 0.36, 0.08), 0.15, 1.25 + dy / 6), 0.1 + z / 350
        centre, corner = np.array([[x + dx, 2.5 + size + dy], [radius, -radius]])
        canvas.shape(
            "ellipse",
            [tuple(centre - corner), tuple(centre + corner)],
            z,
            leaf,
        )


def _pole(canvas: _Canvas, x: float, z: float) -> None:
    canvas.box(x, 0, 0.16, 8, z, (0.09, 0.08, 0.07))
    for drop in 0, 0.5:
        wire = [(x - s, 7.8 - drop - 0.7 * np.sin(np.pi * s / 24)) for s in np.linspace(0, 24, 25)]
        canvas.shape("polygon", wire + [(u, v + 0.035) for u, v in wire[::-1]], z, _DARK)


def _sign(canvas: _Canvas, x: float, z: float) -> None:
    canvas.box(x - 0.06, 0, 0.12, 3, z, (0.2, 0.2, 0.2))
    canvas.box(x - 1.6, 2.6, 3.2, 1.2, z, (0.04, 0.22, 0.55))
    canvas.text(x, 3.2, 0.62, z, "Harbour 2", "white")


def _car(canvas: _Canvas, x: float, z: float, paint: Colour) -> None:
    canvas.box(x - 0.9, 0, 1.8, 0.4, z, _DARK)
    canvas.box(x - 0.95, 0.3, 1.9, 0.7, z, paint)
    canvas.shape("polygon", [(x - 0.9, 1), (x - 0.7, 1.6), (x + 0.7, 1.6), (x + 0.9, 1)], z, paint)
    canvas.shape(
        "polygon", [(x - 0.75, 1.05), (x - 0.6, 1.5), (x + 0.6, 1.5), (x + 0.75, 1.05)], z, _DARK
    )
    for side in -0.9, 0.55:
        canvas.box(x + side, 0.72, 0.35, 0.16, z, (0.9, 0.15, 0.05))
    canvas.box(x - 0.45, 0.4, 0.9, 0.26, z, (0.85, 0.85, 0.8))
    canvas.text(x, 0.53, 0.22, z, "FOG 42", "black")


def _texture(shape: tuple[int, int], rng: Generator) -> Floats:
    """Noise with detail at every scale, around 0."""
    layers = (
        Image.fromarray(rng.normal(size=(cells, cells * 2)).astype(np.float32))
        for cells in (6, 24, 96, 300)
    )
    return (
        sum(np.asarray(layer.resize(shape[::-1], Image.Resampling.BICUBIC)) for layer in layers) / 2
    )


@lru_cache(maxsize=4)
def _backdrop(width: int, height: int, seed: int, sky: Colour) -> tuple[Floats, Floats, Floats]:
    """Return the colour and depth of all that stands still, and the texture of its surfaces."""
    rng, focal = np.random.default_rng(seed), 1.1 * max(height, width * 9 / 16)
    rows, columns = np.indices((height, width), np.float32)
    below = rows - height * _HORIZON
    z = np.where(below > 0, np.minimum(_EYE * focal / np.maximum(below, 1e-3), 900), _SKY_DEPTH)
    x = (columns - width / 2) * z / focal
    texture = _texture((height, width), rng)
    marked = (abs(abs(x) - 3.7) < 0.07) | ((abs(x) < 0.07) & (z % 6 < 3))
    grass = np.multiply.outer(np.exp(0.3 * texture), (0.22, 0.33, 0.09))
    ground = np.where(
        (abs(x) < 4.1)[..., None], np.where(marked[..., None], 0.8, (0.2, 0.2, 0.21)), grass
    )
    up = np.clip(-below / (height * _HORIZON), 0, 1)[..., None]
    clear = np.where(
        (below > 0)[..., None], ground, np.add(OVERCAST, np.subtract(sky, OVERCAST) * up**0.4)
    )
    canvas = _Canvas(clear, z.astype(np.float32), rng)
    things: list[tuple[float, Callable[..., None], float]] = [
        (26, _sign, 6.6),
        (34, _pole, 5),
        (75, _pole, 5),
    ]
    for side in -1, 1:
        things += [
            (z, _building, side * rng.uniform(9, 13))
            for z in np.geomspace(30, 260, 8) * rng.uniform(0.9, 1.1, 8)
        ]
        things += [
            (z, _tree, side * rng.uniform(6.5, 9))
            for z in np.geomspace(18 + 12 * (side > 0), 200, 7)
        ]
    for distance, thing, across in sorted(things, key=lambda thing: -thing[0]):
        thing(canvas, across, distance)
    return np.asarray(canvas.colour, np.float32) / 255, np.array(canvas.depth), texture


def street(
    width: int = 640, height: int = 360, *, time: float = 0, seed: int = 0, sky: Colour = OVERCAST
) -> View:
    """Render the street, with cars that drive away as `time` passes."""
    fine = 2 if height <= 720 else 1  # samples a pixel, each way
    clear, depth, texture = _backdrop(width * fine, height * fine, seed, sky)
    canvas = _Canvas(clear, depth, np.random.default_rng(seed))
    cars = [
        (7 + (6 + 27 * n + time * (9 + n)) % 130, (-2, 2)[n % 2], paint)
        for n, paint in enumerate(_PAINTS)
    ]
    for z, x, paint in sorted(cars, reverse=True):
        _car(canvas, x, z, paint)
    rough = 1 + 0.08 * texture * (np.asarray(canvas.depth) < _SKY_DEPTH)
    colour = Image.fromarray(as_bytes(np.asarray(canvas.colour) * rough[..., None] / 255)).reduce(
        fine
    )
    nearness = Image.fromarray(1 / np.asarray(canvas.depth)).reduce(fine)
    return View(np.asarray(colour, np.float32) / 255, 1 / np.asarray(nearness))
