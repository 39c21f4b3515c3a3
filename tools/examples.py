"""The examples that the weather model is fitted to: real pictures, varied, and made-up weather."""

import math
import zlib
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from streamdehaze.haze.reading import GAUGE_SIDE, Reading
from streamdehaze.haze.scene import Scene
from streamdehaze.haze.survey import FEATURE_COUNT, FEATURE_SIDE
from streamdehaze.media.frames.arrays import array_picture
from streamdehaze.options.parsers import Colour
from streamdehaze.picture import BT601_LUMA, Array, Floats
from tools import variations, weather
from tools.street import BLUE_SKY, OVERCAST, View, as_bytes, street

KINDS = "clear", "clear-night", "fog", "night-fog", "dust"
UNKNOWN = math.nan
THICKEST_VEIL = 0.75  # that counts as a density of 1
SAMPLE_SIDE = 2 * GAUGE_SIDE

EXAMPLE = np.dtype(
    [
        ("features", np.float16, (2, FEATURE_SIDE, FEATURE_SIDE, FEATURE_COUNT)),  # plain, overlaid
        ("truth", np.float32, len(Reading._fields)),
        ("is_real", bool),  # whether its weather is
        ("is_paired", bool),  # whether it was cut from a pair
        ("scene", np.uint32),  # the same for all that come from one picture or webcam
        ("in_view", np.float32, 2),  # the luma of the airlight in view, and its brightest channel
        # Some pixels of made-up haze by day: their luma with and without it, and their veil.
        ("samples", np.float16, (3, SAMPLE_SIDE, SAMPLE_SIDE)),
    ]
)

_FAINT_VEIL, _PLAIN_VEIL = 0.14, 0.26  # between these, made-up haze starts to count as haze
_LEAST_DETAIL = 0.012  # mean step between pixels; a blanker picture looks the same in any weather
_HELD_OUT = 5  # one picture or webcam in so many
_STREETS = range(100, 112)  # seeds that no test uses
# Of the clear views, and of those that haze is put on. Nearly every real road in the folders is
# foggy, so the pairs' clear streets count for more than their number.
_PAIRED_SHARE, _PAIRED_SHARE_IN_HAZE = 0.25, 0.5

# The share of the examples that each way of making one gets.
_SHARES = {
    "clear": 0.275,
    "clear-night": 0.06,
    "fog": 0.17,
    "night-fog": 0.055,
    "dust": 0.04,
    "made-up fog": 0.27,
    "made-up dust": 0.025,
    "made-up night": 0.06,
    "made-up night fog": 0.045,
}


class _Made(NamedTuple):
    picture: Floats
    truth: Reading
    veiled: weather.Veiled | None = None


def scene_of(path: Path) -> int:
    """Return a number for a picture's scene. `webcam04_011` goes with all of its webcam's."""
    scene = path.stem.split("_")[0] if path.stem.startswith("webcam") else path.stem
    return zlib.crc32(scene.encode())


def is_held_out(path: Path) -> bool:
    """Tell whether a picture is kept for choosing."""
    return scene_of(path) % _HELD_OUT == 0


def surveyed(pixels: Array) -> tuple[Floats, Colour]:
    """Return a picture's features, and the airlight in view."""
    picture = array_picture(np.ascontiguousarray(pixels), "bgr")
    scene = Scene(picture, (), 1)
    scene.look(picture)
    airlight, _ = scene.measure(scene.quarters)
    scene.describe(scene.quarters, airlight, (0, 0, scene.columns, scene.rows))
    return scene.model.features, airlight


class Examples:
    """Makes examples from pictures that are sorted into `KINDS`, and from pairs.

    Args:
        pictures: the paths of each kind, and under "pairs" those of clear pictures whose hazy
            twins have the same name in a folder `hazy` beside theirs.
    """

    def __init__(self, pictures: dict[str, list[Path]]) -> None:
        self._paths = pictures
        self._stock = {kind: [cv2.imread(str(p)) for p in pictures[kind]] for kind in KINDS}
        self._stock["pairs"] = [_with_depth(path) for path in pictures["pairs"]]
        self._chances = {kind: _chances(paths) for kind, paths in pictures.items()}
        self._streets: list[View] = [
            street(seed=seed, time=seed, sky=BLUE_SKY if seed % 3 == 0 else OVERCAST)
            for seed in _STREETS
        ]
        self._sources: list[
            tuple[str, int]
        ] = []  # the kinds and scenes of the example in the making
        self.rng = np.random.default_rng(0)

    def make(self) -> tuple[np.void, Array]:
        """Return one `EXAMPLE`, and its picture as upright bytes."""
        rng, self._sources = self.rng, []
        way = rng.choice(list(_SHARES), p=list(_SHARES.values()))
        is_real = not way.startswith("made-up")
        picture, truth, veiled = self._real(way) if is_real else self._made_up(way)
        if "night" in way and rng.random() < 0.2:
            picture = variations.in_night_mode(picture, rng)
        upright = variations.filmed(picture, rng, 0.03 if "night" in way else 0.008)
        # A phone or a corridor camera stores its picture on its side.
        turns = rng.integers(1, 4) if rng.random() < 0.08 else 0
        pixels = np.rot90(upright, turns)
        # Twice the size, so that the picture is its own thumbnail.
        (plain, airlight), (overlaid, _) = (
            surveyed(cv2.resize(version, None, fx=2, fy=2, interpolation=cv2.INTER_NEAREST))
            for version in (pixels, variations.overlaid(pixels, rng))
        )
        samples = np.full(EXAMPLE["samples"].shape, UNKNOWN)
        if veiled:
            headroom = (veiled.level - max(airlight)) / max(1 - max(airlight), 0.05)
            truth = truth._replace(headroom=min(max(headroom, 0), 1))
            samples = np.rot90(_samples(veiled), turns, (1, 2))
        features = np.stack([plain, overlaid])[:, 1:-1, 1:-1]
        in_view = np.dot(airlight, BT601_LUMA), max(airlight)
        kind, scene = [*self._sources, ("street", 0)][0]
        fields = features, truth, is_real, kind == "pairs", scene, in_view, samples
        return np.array(fields, EXAMPLE)[()], upright

    def _crop(self, kind: str, tightest: float) -> Floats:
        chosen = self.rng.choice(len(self._stock[kind]), p=self._chances[kind])
        self._sources.append((kind, scene_of(self._paths[kind][chosen])))
        return variations.framed(self._stock[kind][chosen], self.rng, tightest)

    def _clear_view(self, tightest: float, paired_share: float) -> tuple[Floats, Floats]:
        """Return a clear picture and its depth."""
        rng = self.rng
        if rng.random() < 0.04:
            view, scale = self._streets[rng.integers(len(_STREETS))], rng.uniform(0.24, 0.47)
            picture, nearness = (
                cv2.resize(values, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
                for values in (as_bytes(view.clear[..., ::-1]), 45 / view.depth)
            )
            return picture.astype(np.float32) / 255, 1 / nearness
        if self._stock["pairs"] and rng.random() < paired_share:
            crop = self._crop("pairs", tightest)
            picture, depth = np.ascontiguousarray(crop[..., :3]).clip(0, 1), crop[..., 3]
            depth = depth.clip(0.05) ** np.float32(rng.choice([1, rng.uniform(0.7, 2.5)]))
            return variations.graded(picture, rng) if rng.random() < 0.5 else picture, depth
        picture = variations.graded(self._crop("clear", tightest), rng)
        if rng.random() < 0.15:
            picture = variations.with_plain_surface(picture, rng)
        if rng.random() < 0.08:
            picture = variations.under_a_blank_sky(picture, rng)
        return picture, weather.guessed_depth(picture, rng)

    def _real(self, kind: str) -> _Made:
        rng = self.rng
        if kind.startswith("clear"):
            if is_night := kind == "clear-night":
                picture = variations.graded(self._crop(kind, 0.4), rng)[..., rng.permutation(3)]
                if rng.random() < 0.35:
                    picture = variations.with_glare(np.ascontiguousarray(picture), rng)
            else:
                picture, _ = self._clear_view(rng.choice([0.35, 0.85]), _PAIRED_SHARE)
                if rng.random() < 0.2:  # evening, or a lamp's colour indoors
                    tint = rng.uniform(0.7, 1.1, 3) ** rng.random()
                    picture = picture * np.float32(rng.uniform(0.25, 0.9) * tint)
            if rng.random() < 0.25:
                picture = variations.with_lifted_blacks(picture, rng)
            return _Made(
                picture, Reading(0, UNKNOWN, UNKNOWN, is_night, UNKNOWN if is_night else 0, UNKNOWN)
            )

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
        return _Made(picture, Reading(1, UNKNOWN, 0, glow, cast, 1))

    def _made_up(self, way: str) -> _Made:
        rng = self.rng
        if way == "made-up night fog" and rng.random() < 0.35:
            night = variations.graded(self._crop("clear-night", 0.4), rng)[..., rng.permutation(3)]
            return _Made(weather.with_glow(night, rng), Reading(1, UNKNOWN, 0, 1, 1, 1))
        while True:
            self._sources = []
            clear, depth = self._clear_view(rng.choice([0.6, 0.9]), _PAIRED_SHARE_IN_HAZE)
            if np.abs(np.diff(clear[::2, :, 1])).mean() >= _LEAST_DETAIL:
                break
        if "night" in way:
            is_foggy = way.endswith("fog")
            veiled = weather.at_night(clear, depth, rng, foggy=is_foggy)
            picture = veiled.picture
            if rng.random() < 0.3:
                picture = variations.with_glare(picture, rng)
            if rng.random() < 0.4:
                picture = variations.with_lifted_blacks(picture, rng)
            density = min(veiled.far_veil / THICKEST_VEIL, 1) if is_foggy else UNKNOWN
            if_foggy = 1 if is_foggy else UNKNOWN
            return _Made(picture, Reading(is_foggy, density, 0, 1, if_foggy, if_foggy))
        is_tinted = way.endswith("dust")
        veiled = weather.in_haze(clear, depth, rng, tinted=is_tinted)
        confidence = np.interp(veiled.far_veil, [_FAINT_VEIL, _PLAIN_VEIL], [0, 1])
        density = min(veiled.far_veil / THICKEST_VEIL, 1)
        truth = Reading(confidence, density, UNKNOWN, 0, is_tinted, 0 if confidence else UNKNOWN)
        return _Made(veiled.picture, truth, veiled)


def _with_depth(path: Path) -> Floats:
    """Return a pair's clear picture, with its depth as a fourth channel on the same scale."""
    clear, hazy = (
        cv2.imread(str(path.parents[1] / side / path.name)).astype(np.float32)
        for side in ("clear", "hazy")
    )
    return np.dstack([clear, 255 * weather.depth_of_pair(hazy / 255, clear / 255)])


def _chances(paths: list[Path]) -> Floats:
    """Favour the pictures of small sources. A name such as `road_017` begins with its source."""
    sources = [path.stem.rpartition("_")[0] for path in paths]
    sizes = Counter(sources)
    weights = np.array([sizes[source] ** -0.3 for source in sources])
    return weights / weights.sum()


def _samples(veiled: weather.Veiled) -> Floats:
    lumas = (cv2.cvtColor(p.astype(np.float32), cv2.COLOR_BGR2GRAY) for p in veiled[:2])
    size = SAMPLE_SIDE, SAMPLE_SIDE
    return np.stack(
        [
            cv2.resize(values, size, interpolation=cv2.INTER_NEAREST_EXACT)
            for values in (*lumas, 1 - veiled.transmission)
        ]
    )
