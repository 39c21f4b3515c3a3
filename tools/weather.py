"""Put a clear picture in fog, dust or night, so that the truth about its weather is known.

Pictures are float32 BGR from 0 to 1.
"""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator

from streamdehaze.picture import Floats
from tools.variations import clouds, grey, heights

_LAMPS = (0.2, 0.6, 1.0), (0.55, 0.85, 1.0), (1.0, 1.0, 1.0), (1.0, 0.95, 0.8), (0.75, 1.0, 0.8)


class Veiled(NamedTuple):
    """A picture in haze."""

    picture: Floats
    clear: Floats  # the same in the same light, without the haze
    transmission: Floats
    level: float  # the airlight's brightest channel

    @property
    def far_veil(self) -> float:
        """1 − t on the far things that are still in sight."""
        some = self.transmission[::3, ::3]
        in_sight = some[some > 0.08]
        return float(1 - np.quantile(in_sight, 0.3)) if in_sight.size else 1.0


def _along_outlines(values: Floats, picture: Floats, radius: int) -> Floats:
    """Make a smooth map change where the picture does, as depth would: a guided filter."""
    guide = cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY)

    def mean(plane: Floats) -> Floats:
        return cv2.blur(plane, (2 * radius + 1,) * 2)

    a = (mean(guide * values) - mean(guide) * mean(values)) / (
        mean(guide * guide) - mean(guide) ** 2 + 0.002
    )
    return mean(a) * guide + mean(mean(values) - a * mean(guide))


def guessed_depth(picture: Floats, rng: Generator) -> Floats:
    """Return a plausible depth of about 1: further towards the top, and furthest in a sky."""
    shape, below = picture.shape, heights(picture)
    bright = picture.max(axis=2)
    detail = cv2.blur(np.abs(cv2.Laplacian(bright, cv2.CV_32F)), (5, 5))
    sky = np.clip(1.5 - detail * 40, 0, 1) * np.clip(bright * 4 - 1.8, 0, 1)
    sky *= np.clip(2.6 - 4 * below, 0, 1)
    if rng.random() < 0.6:  # seen from above, along a street, or indoors: a narrow range
        log = rng.uniform(0.2, 1.4) * (0.5 - below) + rng.uniform(0, 0.25) * clouds(shape, 5, rng)
        log += rng.uniform(0, 0.7) * sky
    else:  # over level ground, to the horizon
        horizon = rng.uniform(-0.1, 0.55) + rng.uniform(0, 0.15) * clouds(shape, 5, rng)
        log = np.log(0.25 / np.maximum(below - horizon, 0.07)) + rng.uniform(0.3, 1.5) * sky
        log += rng.uniform(0, 0.4) * clouds(shape, 6, rng)
    return np.exp(_along_outlines(log.astype(np.float32), picture, 7))


def depth_of_pair(hazy: Floats, clear: Floats) -> Floats:
    """Return the depth, of about 1, by which grey haze was once added to a clear picture."""

    def fitted(airlight: float) -> tuple[float, Floats]:
        room, added = airlight - clear, hazy - clear
        product, square = (
            cv2.GaussianBlur((other * room).sum(2), (0, 0), 2) for other in (added, room)
        )
        # Where the scene is as bright as the airlight, the pair is silent: guess a far sky.
        veil = (product + 0.003 * np.quantile(product / (square + 1e-4), 0.9)) / (square + 0.003)
        return float(np.square(veil[..., None] * room - added).mean()), veil

    _, veil = min(map(fitted, np.linspace(0.7, 1, 13).tolist()), key=lambda fit: fit[0])
    depth = -np.log1p(-veil.clip(0.01, 0.95))
    return (depth / np.median(depth)).astype(np.float32)


def in_haze(clear: Floats, depth: Floats, rng: Generator, *, tinted: bool) -> Veiled:
    """Return the picture in white fog or, if it is `tinted`, in dust or a blue dusk."""
    thinnest = 0.4 if tinted else rng.choice([0.05, 0.17], p=[0.15, 0.85])
    thickest = rng.choice([0.9, 2.4])
    if rng.random() < 0.12:  # smoke, which lies in patches
        depth = depth**0.4 * np.exp(rng.uniform(0.05, 0.4) * clouds(depth.shape, 5, rng))
    t = np.exp(-depth * np.float32(np.exp(rng.uniform(np.log(thinnest), np.log(thickest)))))
    if tinted:
        warmth = rng.uniform(0.15, 0.8) if rng.random() < 0.7 else -rng.uniform(0.1, 0.5)
        tint = np.exp(warmth * np.array([-1.1, rng.uniform(-0.3, 0.3), 0.5]))
        tint, level = tint / tint.max(), rng.uniform(0.35, 0.95)
        clear = clear * np.float32(level * tint ** rng.uniform(0.5, 1))  # the light is tinted too
    elif rng.random() < 0.7:  # bright haze, with the sun on the scene
        tint, level = np.ones(3), rng.uniform(0.75, 1)
    else:  # flat light: nothing is much brighter than the sky
        tint = 1 + rng.normal(0, 0.035) * np.array([1, 0, -1]) + rng.normal(0, 0.01, 3)
        tint, level = tint / tint.max(), rng.uniform(0.4, 0.95)
        clear = clear * np.float32(min(level * rng.uniform(0.85, 1.3), 1))
    hazy = clear * t[..., None] + np.float32(level * tint) * (1 - t[..., None])
    return Veiled(hazy, clear, t, level)


def at_night(clear: Floats, depth: Floats, rng: Generator, *, foggy: bool) -> Veiled:
    """Light a picture by lamps, or by a camera's own infrared. Fog makes their light glow."""
    height, width = clear.shape[:2]
    rows, columns = np.indices((height, width), np.float32) / np.float32(min(height, width))
    is_infrared = rng.random() < 0.4
    usual = np.ones(3) if is_infrared else _LAMPS[rng.integers(len(_LAMPS))]
    if is_infrared:
        clear = grey(clear) ** np.float32(rng.uniform(0.55, 1))
    ambient = np.float32(rng.uniform(0.03, 0.3) * np.array(usual) ** rng.random())
    light, glow, lamps = (np.zeros_like(clear) + share * ambient for share in (1, 1, 0))
    for index in range(rng.integers(1, 6)):
        is_own = is_infrared and index == 0  # the camera's, which is out of sight
        y, x = rng.uniform(0.3, 0.9) if is_own else rng.uniform(0, 0.7), rng.random()
        squared = (rows - y * rows[-1, 0]) ** 2 + (columns - x * columns[0, -1]) ** 2
        colour = usual if is_infrared or rng.random() < 0.7 else rng.uniform(0.1, 1, 3)
        colour = np.float32(colour / np.max(colour) * rng.uniform(0.3, 1))
        pool, halo = (
            rng.uniform(0.25, 0.7),
            rng.uniform(0.3, 0.7) if is_own else rng.uniform(0.04, 0.25),
        )
        light += colour * (1 + squared / pool**2)[..., None] ** -1.5
        glow += colour * (1 + squared / halo**2)[..., None] ** np.float32(-rng.uniform(0.6, 1.2))
        if not is_own:
            lamps += 3 * colour * (1 + squared / rng.uniform(0.005, 0.025) ** 2)[..., None] ** -2
    scene = clear * light / np.maximum(depth, 1)[..., None] ** np.float32(rng.uniform(0, 1.2))
    t = np.exp(-depth * np.float32(rng.uniform(0.55, 2) if foggy else 0))
    picture = scene * t[..., None] + np.minimum(glow, 1.2) * 0.8 * (1 - t[..., None]) + lamps
    return Veiled(np.clip(picture * np.float32(rng.uniform(0.6, 1.2)), 0, 1), scene, t, 0)


def with_glow(night: Floats, rng: Generator) -> Floats:
    """Put a real night in fog, which spreads its lights and dims all else."""
    lights = night * night
    glow = sum(cv2.GaussianBlur(lights, (0, 0), sigma * rng.uniform(0.7, 1.3)) for sigma in (3, 10))
    glow = glow + lights.mean((0, 1)) * 2 + 0.01
    glow *= rng.uniform(0.15, 0.45) / glow.mean()
    t = np.exp(-rng.uniform(0.6, 1.6) * np.exp(0.8 - 1.6 * heights(night)))[..., None]
    return np.clip(night * t + np.minimum(glow, 1) * (1 - t), 0, 1).astype(np.float32)
