"""The examples that the weather model is fitted to: real pictures, varied, and made-up weather."""

import math
import zlib
from pathlib import Path

import cv2
import numpy as np

from streamdehaze.haze.reading import Model, Reading
from streamdehaze.haze.scene import Scene
from streamdehaze.media.frames.arrays import array_picture
from streamdehaze.picture import Array, Floats
from tools import variations, weather
from tools.street import BLUE_SKY, OVERCAST, View, as_bytes, street

KINDS = "clear", "clear-night", "fog", "night-fog", "dust"
UNKNOWN = math.nan
AT_LEAST_THICK = -0.72  # for real haze, whose density is not known; the sign marks a lower bound
THICKEST_VEIL = 0.75  # that counts as a density of 1

_FAINT_VEIL, _PLAIN_VEIL = 0.09, 0.2  # between these, made-up haze starts to count as haze
_LEAST_DETAIL = 0.012  # mean step between pixels; a blanker picture looks the same in any weather
_HELD_OUT = 5  # one picture or webcam in so many
_STREETS = range(100, 112)  # seeds that no test uses

# The share of the examples that each way of making one gets.
_SHARES = {
    "clear": 0.29,
    "clear-night": 0.055,
    "fog": 0.19,
    "night-fog": 0.055,
    "dust": 0.045,
    "made-up fog": 0.23,
    "made-up dust": 0.025,
    "made-up night": 0.065,
    "made-up night fog": 0.045,
}


def is_held_out(path: Path) -> bool:
    """Tell whether a picture is kept for choosing. `webcam04_011` goes with all of its webcam's."""
    scene = path.stem.split("_")[0] if path.stem.startswith("webcam") else path.stem
    return zlib.crc32(scene.encode()) % _HELD_OUT == 0


def surveyed(pixels: Array) -> tuple[Model, float]:
    """Return a model that holds a picture's features, and the brightest channel of its airlight."""
    picture = array_picture(np.ascontiguousarray(pixels), "bgr")
    scene = Scene(picture, (), 1)
    scene.look(picture)
    return scene.model, max(scene.measure(scene.quarters)[0])


class Examples:
    """Makes examples from pictures that are sorted into `KINDS`."""

    def __init__(self, pictures: dict[str, list[Path]]) -> None:
        self._stock = {kind: [cv2.imread(str(p)) for p in pictures[kind]] for kind in KINDS}
        self._streets: list[View] = [
            street(seed=seed, time=seed, sky=BLUE_SKY if seed % 3 == 0 else OVERCAST)
            for seed in _STREETS
        ]
        self.rng = np.random.default_rng(0)

    def make(self) -> tuple[Floats, Reading]:
        """Return one example's features, plain and with an overlay, and the right reading."""
        rng = self.rng
        way = rng.choice(list(_SHARES), p=list(_SHARES.values()))
        picture, truth = self._made_up(way) if way.startswith("made-up") else self._real(way)
        pixels = variations.filmed(picture, rng, 0.025 if "night" in way else 0.008)
        # Twice the size, so that the picture is its own thumbnail.
        (plain, in_view), (overlaid, _) = (
            surveyed(cv2.resize(version, None, fx=2, fy=2, interpolation=cv2.INTER_NEAREST))
            for version in (pixels, variations.overlaid(pixels, rng))
        )
        if truth.headroom > 0:  # so far it holds the true airlight's level
            headroom = (truth.headroom - in_view) / max(1 - in_view, 0.05)
            truth = truth._replace(headroom=min(max(headroom, 0), 1))
        return np.stack([plain.features, overlaid.features])[:, 1:-1, 1:-1], truth

    def _crop(self, kind: str, tightest: float) -> Floats:
        stock = self._stock[kind]
        return variations.framed(stock[self.rng.integers(len(stock))], self.rng, tightest)

    def _clear_view(self, tightest: float) -> tuple[Floats, Floats]:
        """Return a clear picture and its depth."""
        rng = self.rng
        if rng.random() < 0.05:
            view, scale = self._streets[rng.integers(len(_STREETS))], rng.uniform(0.24, 0.47)
            picture, nearness = (
                cv2.resize(values, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
                for values in (as_bytes(view.clear[..., ::-1]), 45 / view.depth)
            )
            return picture.astype(np.float32) / 255, 1 / nearness
        picture = variations.graded(self._crop("clear", tightest), rng)
        if rng.random() < 0.15:
            picture = variations.with_plain_surface(picture, rng)
        if rng.random() < 0.08:
            picture = variations.under_a_blank_sky(picture, rng)
        return picture, weather.guessed_depth(picture, rng)

    def _real(self, kind: str) -> tuple[Floats, Reading]:
        rng = self.rng
        if kind.startswith("clear"):
            is_night = kind == "clear-night"
            picture = (
                self._crop(kind, 0.4) if is_night else self._clear_view(rng.choice([0.35, 0.85]))[0]
            )
            if is_night:
                picture = variations.graded(picture, rng)[..., rng.permutation(3)]
            elif rng.random() < 0.15:  # evening, or a lamp's colour indoors
                picture = picture * np.float32(rng.uniform(0.25, 0.9) * rng.uniform(0.7, 1.1, 3))
            if rng.random() < 0.25:
                picture = variations.with_lifted_blacks(picture, rng)
            return picture, Reading(0, 0, UNKNOWN, is_night, UNKNOWN if is_night else 0)

        picture = self._crop(kind, 0.7)
        glow, cast = float(kind == "night-fog"), UNKNOWN if kind == "fog" else 1
        if kind == "fog" or rng.random() < 0.7:
            picture = variations.graded(picture, rng)
        if kind == "night-fog" and rng.random() < 0.4:  # other lamps
            picture = picture[..., rng.permutation(3)]
        if kind == "fog" and rng.random() < 0.15:  # dusk
            blue = np.exp(rng.uniform(-0.2, 0.4) * np.array([0.5, 0, -0.8]))
            picture, glow, cast = picture * np.float32(rng.uniform(0.3, 0.75) * blue), UNKNOWN, 1
        if kind != "night-fog" and rng.random() < 0.3:
            picture = variations.behind_near_things(picture, self._crop("clear", 0.3), rng)
        return picture, Reading(1, AT_LEAST_THICK, 0, glow, cast)

    def _made_up(self, way: str) -> tuple[Floats, Reading]:
        rng = self.rng
        if way == "made-up night fog" and rng.random() < 0.35:
            night = variations.graded(self._crop("clear-night", 0.4), rng)[..., rng.permutation(3)]
            return weather.with_glow(night, rng), Reading(1, AT_LEAST_THICK, 0, 1, 1)
        clear, depth = self._clear_view(0.6)
        while np.abs(np.diff(clear[::2, :, 1])).mean() < _LEAST_DETAIL:
            clear, depth = self._clear_view(0.6)
        if "night" in way:
            is_foggy = way.endswith("fog")
            picture, veil, _ = weather.at_night(clear, depth, rng, foggy=is_foggy)
            if rng.random() < 0.4:
                picture = variations.with_lifted_blacks(picture, rng)
            density = min(veil / THICKEST_VEIL, 1)
            return picture, Reading(is_foggy, density, 0, 1, 1 if is_foggy else UNKNOWN)
        is_tinted = way.endswith("dust")
        picture, veil, level = weather.in_haze(clear, depth, rng, tinted=is_tinted)
        confidence = np.interp(veil, [_FAINT_VEIL, _PLAIN_VEIL], [0, 1])
        return picture, Reading(confidence, min(veil / THICKEST_VEIL, 1), level, 0, is_tinted)
