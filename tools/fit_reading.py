"""Fit the model behind the haze reading, and score it on scenes left out of the fit.

    python -m tools.fit_reading --pairs FOLDER... --clear FOLDER... --hazy FOLDER...

Each example is dehazed with a grid of settings and compared with its truth. The model learns to
choose the settings with the least error, so it is fitted to the result, not to a label.
"""

import argparse
import itertools
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator

from streamdehaze.haze import auto, reading
from streamdehaze.haze.airlight import robust_airlight
from streamdehaze.haze.scene import Scene, Thumbnail, thumbnail_cell
from streamdehaze.kernels.apply import apply
from streamdehaze.kernels.shrink import shrink
from streamdehaze.media.arrays import array_picture
from streamdehaze.picture import Floats
from tools import variations

STRENGTHS = np.linspace(0, 1, 8)
HEADROOMS = np.linspace(0, 1, 4)
PLACES = 384  # kept of each example
HIDDEN = 20, 20, 32
DECAY = 0.03  # of the weights, in AdamW
MEMBERS = 3
HELD_OUT = 4  # one scene in so many
TYPICAL_FOG = 0.88  # the strength that hazy pictures without a truth are taken to need
SSIM_LEVELS = 100  # the error that a loss of all structural similarity counts as
HEADROOM_COST = 1.5  # levels; with less to gain, the airlight in view is the safer one
STEADINESS = 250.0  # the cost of a verdict that an overlay changes, per squared unit


class Example(NamedTuple):
    """One picture's features, plain and with an overlay, and the error of each setting."""

    places: Floats  # (2, places, features)
    whole: Floats  # (2, features)
    errors: Floats  # (strengths, headrooms), in 8-bit levels


def survey(picture: Floats) -> tuple[Scene, Floats]:
    """Return a picture's scene and airlight."""
    view = array_picture(picture, "bgr")
    cell = thumbnail_cell(view.width, view.height)
    scene = Scene.of(Thumbnail(shrink(view, cell), None, cell, view.coding.luma))
    return scene, robust_airlight(scene.without_white_things()).colour


def dehazed(picture: Floats, seen: tuple[Scene, Floats], *setting: float) -> Floats:
    """Dehaze with a strength and a headroom."""
    (scene, airlight), (strength, headroom), result = seen, map(float, setting), picture.copy()
    if strength:
        airlight = auto.raised(airlight, headroom)
        _, coarse = auto.coarse_transmission(scene, airlight, strength)
        correction = auto.correction_for(scene, airlight, strength, coarse)
        apply(correction, array_picture(picture, "bgr"), array_picture(result, "bgr"))
    return result


def error(result: Floats, truth: Floats) -> float:
    """Return the RMS error in 8-bit levels, plus a cost for lost structure."""
    x, y = (cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) for image in (result, truth))
    mx, my, xy, squares = (cv2.blur(m, (5, 5)) for m in (x, y, x * y, x * x + y * y))
    alike = (2 * mx * my + 1e-4) * (2 * (xy - mx * my) + 9e-4)
    similarity = np.mean(alike / ((mx**2 + my**2 + 1e-4) * (squares - mx**2 - my**2 + 9e-4)))
    return 255 * cv2.norm(result, truth) / np.sqrt(truth.size) + SSIM_LEVELS * (1 - similarity)


def errors_of_pair(picture: Floats, truth: Floats) -> Floats:
    """Try every setting."""
    seen = survey(picture)
    grid = [[error(dehazed(picture, seen, s, h), truth) for h in HEADROOMS] for s in STRENGTHS]
    return grid + HEADROOM_COST * HEADROOMS


def errors_around(strength: float, headroom: float) -> Floats:
    """Stand in for trying every setting, where the right one is known."""
    excess = (STRENGTHS - strength)[:, None]
    # In fog, too little leaves far things hidden, while too much changes little that is near.
    off = np.maximum(excess * (20 if strength else 45), -excess * 55)
    return off + (15 if strength else 0) * np.abs(HEADROOMS - headroom)


def features(picture: Floats) -> tuple[Floats, Floats]:
    """Return what the model sees of a picture."""
    scene, airlight = survey(picture)
    return reading.features(scene.without_white_things(), airlight)


def example(picture: Floats, errors: Floats, rng: Generator) -> Example:
    """Measure a picture's features."""
    noise = rng.normal(0, rng.uniform(0, 0.004), picture.shape[:2])[..., None]
    picture = np.clip(picture + noise, 0, 1).astype(np.float32)
    both = [features(p) for p in (picture, variations.overlaid(picture, rng))]
    spots = (rng.permutation(PLACES) + rng.random(PLACES)) / PLACES  # even, and alike in both
    places = np.stack([places[:, (spots * places.shape[1]).astype(int)].T for places, _ in both])
    return Example(places, np.stack([whole for _, whole in both]), np.float32(errors))


def pictures(folder: Path, held_out: bool) -> Iterator[tuple[Path, Floats]]:
    """Yield a folder's pictures on one side of the split. `7_light` and `7` are one scene."""
    for path in sorted(folder.iterdir()):
        scene = path.stem.removesuffix("_light").removesuffix("_heavy")
        if (zlib.crc32(scene.encode()) % HELD_OUT == 0) == held_out:
            yield path, load(path)


def load(path: Path) -> Floats:
    """Read a picture as float BGR."""
    return cv2.imread(str(path)).astype(np.float32) / 255


def pairs(folder: Path, held_out: bool) -> list[list[Floats]]:
    """Return [hazy, clear] for each picture in a folder that has `hazy/` and `clear/`."""
    truths = {path.stem: path for path in (folder / "clear").iterdir()}
    return [[hazy, load(truths[path.stem])] for path, hazy in pictures(folder / "hazy", held_out)]


def paired_examples(folders: list[Path], count: int, rng: Generator) -> Iterator[Example]:
    """Yield crops of pairs. A large set counts for more, but not in proportion."""
    sets = [pairs(folder, held_out=False) for folder in folders]
    shares = np.sqrt([len(scenes) for scenes in sets])
    for index in rng.choice(len(sets), count, p=shares / shares.sum()) if sets else ():
        picture, truth = variations.framed(sets[index][rng.integers(len(sets[index]))], rng, 0.8)
        yield example(picture, errors_of_pair(picture, truth), rng)


def crops(folders: list[Path], count: int, tightest: float, rng: Generator) -> Iterator[Floats]:
    """Yield random crops of the pictures that are not held out."""
    stock = [picture for folder in folders for _, picture in pictures(folder, held_out=False)]
    for index in rng.integers(len(stock), size=count) if stock else ():
        yield variations.framed([stock[index]], rng, tightest)[0]


def clear_examples(folders: list[Path], count: int, rng: Generator) -> Iterator[Example]:
    """Yield clear pictures by day and by night."""
    for picture in crops(folders, count, 0.4, rng):
        picture = variations.graded(picture, rng)
        picture = variations.with_road(picture, rng) if rng.random() < 0.2 else picture
        picture = variations.at_night(picture, rng) if rng.random() < 0.12 else picture
        yield example(variations.filmed(picture, rng), errors_around(0, 0), rng)


def fogged_examples(folders: list[Path], count: int, rng: Generator) -> Iterator[Example]:
    """Yield clear pictures in fog of our own making, whose depth and airlight are known."""
    for picture in crops(folders, count, 0.4, rng):
        picture, veil, level = variations.fogged(variations.graded(picture, rng), rng)
        picture = variations.filmed(picture, rng)
        in_view = float(survey(picture)[1].max())
        headroom = np.clip((level - in_view) / max(1 - in_view, 0.05), 0, 1)
        yield example(picture, errors_around(min(veil / auto.THICKEST_VEIL, 1), headroom), rng)


def hazy_examples(folders: list[Path], count: int, rng: Generator) -> Iterator[Example]:
    """Yield pictures of real haze."""
    for picture in crops(folders, count, 0.6, rng):
        picture = variations.filmed(picture, rng) * rng.uniform(0.7, 1.1)
        yield example(picture, errors_around(TYPICAL_FOG, 0), rng)


def slopes(errors: Floats, verdicts: Floats) -> Floats:
    """Return how each example's interpolated error changes with its two settings."""
    steps = np.array(errors.shape[1:]) - 1
    position = np.minimum(verdicts * steps, steps - 1e-3)
    (i, j), (u, v) = position.astype(int).T, (position % 1).T
    (e00, e01), (e10, e11) = (
        [errors[np.arange(len(i)), i + di, j + dj] for dj in (0, 1)] for di in (0, 1)
    )
    along = (e10 - e00) * (1 - v) + (e11 - e01) * v, (e01 - e00) * (1 - u) + (e11 - e10) * u
    return np.stack(along, axis=1) * steps


def gradients(weights: reading.Weights, batch: Example) -> reading.Weights:
    """Back-propagate the error, and the difference that overlays make, through the model."""
    w1, b1, w2, b2, w3, b3, w4, b4 = weights
    count = 2 * len(batch.errors)
    inputs = batch.places.reshape(-1, w1.shape[1])
    h1 = np.maximum(inputs @ w1.T + b1, 0)
    h2 = np.maximum(h1 @ w2.T + b2, 0)
    roots = np.sqrt(h2.reshape(count, -1, len(b2)).mean(1) + reading.SUMMARY_FLOOR)
    summary = np.hstack([roots, batch.whole.reshape(count, -1)])
    h3 = np.maximum(summary @ w3.T + b3, 0)
    verdicts = 0.5 + 0.5 * np.tanh((h3 @ w4.T + b4) / 2)
    twins = verdicts.reshape(-1, 2, 2)[:, ::-1].reshape(-1, 2)
    pull = slopes(batch.errors.repeat(2, axis=0), verdicts) + STEADINESS * (verdicts - twins)
    d4 = (pull * verdicts * (1 - verdicts) / count).astype(np.float32)
    d3 = d4 @ w4 * (h3 > 0)
    places = len(h2) // count
    d2 = ((d3 @ w3)[:, : len(b2)] / (2 * roots * places)).repeat(places, axis=0) * (h2 > 0)
    d1 = d2 @ w2 * (h1 > 0)
    layers = (d1, inputs), (d2, h1), (d3, summary), (d4, h3)
    return [part for delta, given in layers for part in (delta.T @ given, delta.sum(axis=0))]


def fit(data: Example, steps: int, rng: Generator) -> reading.Weights:
    """Fit the weights with AdamW and a cosine schedule."""
    first, second, third = HIDDEN
    shapes = (first, data.places.shape[-1]), (second, first), (third, second + 3), (2, third)
    weights = []
    for rows, columns in shapes:
        matrix = rng.normal(0, (2 / columns) ** 0.5, (rows, columns)).astype(np.float32)
        weights += [matrix, np.zeros(rows, np.float32)]
    weights[1] -= weights[0] @ data.places[:, 0].mean(axis=(0, 1))  # bend where the data lies
    moments = [[np.zeros_like(w), np.zeros_like(w)] for w in weights]
    for step in range(1, steps + 1):
        rate = float(0.005 * min(step / 200, 1) * (1 + np.cos(np.pi * step / steps)))
        chosen, start = rng.integers(len(data.errors), size=48), rng.integers(PLACES // 2)
        places = data.places[chosen, :, start : start + PLACES // 2]
        batch = Example(places, data.whole[chosen], data.errors[chosen])
        for weight, slope, moment in zip(weights, gradients(weights, batch), moments, strict=True):
            moment[0] += 0.1 * (slope - moment[0])
            moment[1] += 0.01 * (slope**2 - moment[1])
            weight -= rate * (moment[0] / (np.sqrt(moment[1]) + 1e-8) + DECAY * weight)
    return weights


def report(args: argparse.Namespace, members: list[reading.Weights]) -> None:
    """Print each folder's mean PSNR and reading, for fitted and held-out scenes."""

    def score(picture: Floats, truth: Floats) -> tuple[float, float]:
        seen = survey(picture)
        haze, headroom = reading.read_haze(seen[0].without_white_things(), seen[1], members)
        result = dehazed(picture, seen, auto.strength_for(haze), headroom)
        return min(cv2.PSNR(result, truth, 1), 40), haze

    for folder in args.pairs + args.clear + args.hazy:
        for held_out in False, True:
            if folder in args.pairs:
                scenes = pairs(folder, held_out)
            else:
                scenes = [[picture, picture] for _, picture in pictures(folder, held_out)]
            if scenes:
                psnr, haze = np.mean([score(*scene) for scene in scenes], axis=0)
                side = "held out" if held_out else "fitted"
                print(f"{folder.name}, {len(scenes)} {side}: {psnr:.1f} dB, reading {haze:.2f}")


def main() -> None:
    """Fit, write and score the weights."""
    parser = argparse.ArgumentParser(description=__doc__)
    folders = {"type": Path, "nargs": "+", "default": [], "metavar": "FOLDER"}
    parser.add_argument("--pairs", **folders, help="folders with hazy/ and clear/, named alike")
    parser.add_argument("--clear", **folders, required=True, help="pictures with no haze")
    parser.add_argument("--hazy", **folders, help="pictures in real haze, with no truth")
    parser.add_argument("--examples", type=int, default=18_000)
    parser.add_argument("--steps", type=int, default=25_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=reading.WEIGHTS_FILE)
    args = parser.parse_args()
    rng = np.random.default_rng(args.seed)
    examples = itertools.chain(
        paired_examples(args.pairs, int(0.36 * args.examples), rng),
        clear_examples(args.clear, int(0.34 * args.examples), rng),
        fogged_examples(args.clear, int(0.24 * args.examples), rng),
        hazy_examples(args.hazy, int(0.06 * args.examples), rng),
    )
    data = Example(*map(np.stack, zip(*examples, strict=True)))
    members = [fit(data, args.steps, rng) for _ in range(MEMBERS)]
    np.savez_compressed(args.output, *map(np.float16, zip(*members, strict=True)))
    report(args, reading.load_members(args.output))


if __name__ == "__main__":
    main()
