"""Fit the model behind the haze reading. It needs the `fit` extra.

    python -m tools.fit_reading FOLDER [--pairs FOLDER] [--choose]

FOLDER holds pictures in `clear/`, `clear-night/`, `fog/`, `night-fog/` and `dust/`. The pairs are
scenes in `clear/`, and with synthetic haze under the same names in `hazy/`. With --choose, one
scene in five is left out of the fit and scored, which is how to compare changes to the model.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import cv2
import numpy as np
import torch

from streamdehaze.haze import reading
from streamdehaze.picture import Array
from tools import teacher
from tools.examples import EXAMPLE, KINDS, Examples, is_held_out, surveyed
from tools.lessons import Aims, aims_for, chances_of, cost_of, unsteadiness_of
from tools.student import Student

BATCH, TWINS = 64, 12  # examples a step, and those of them that also come with their twin
CHUNK = 500  # examples that a process makes at a time
DECAY = 0.1  # of the weights, in AdamW


def fit(examples: Array, aims: Aims, chances: torch.Tensor, steps: int) -> Student:
    """Fit with AdamW and a one-cycle schedule."""
    network, features = Student().to(memory_format=torch.channels_last), examples["features"]
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.004, steps, pct_start=0.1)
    for chosen in chances.multinomial(steps * BATCH, replacement=True).view(steps, BATCH):
        overlaid = torch.rand(BATCH) < 0.25
        chosen = torch.cat([chosen, chosen[:TWINS]])
        overlaid = torch.cat([overlaid, ~overlaid[:TWINS]])
        images = torch.from_numpy(features[chosen.numpy(), overlaid.long().numpy()]).bfloat16()
        wanted = Aims(*(aim[chosen] for aim in aims))
        if torch.rand(()) < 0.5:
            images, wanted = images.flip(2), wanted._replace(samples=wanted.samples.flip(3))
        with torch.autocast("cpu", torch.bfloat16):
            answers = network(images.permute(0, 3, 1, 2))
        optimiser.zero_grad()
        (cost_of(answers, wanted) + unsteadiness_of(answers, TWINS)).backward()
        optimiser.step()
        schedule.step()
    return network.eval()


def make_examples(
    pictures: dict[str, list[Path]], count: int, taught: int, seed: int
) -> tuple[Array, Array]:
    """Return an array of `EXAMPLE`, and the pictures of the first few for the teacher."""
    examples, shown = np.empty(count - count % CHUNK, EXAMPLE), []
    starts = range(0, len(examples), CHUNK)
    with ProcessPoolExecutor(initializer=_stock_up, initargs=[pictures]) as pool:
        for start, chunk in zip(starts, pool.map(partial(_chunk, seed), starts), strict=True):
            examples[start : start + CHUNK] = chunk[0]
            shown += chunk[1][: max(taught - start, 0)]
    return examples, np.stack(shown)


def _stock_up(pictures: dict[str, list[Path]]) -> None:
    global _examples
    cv2.setNumThreads(1)
    _examples = Examples(pictures)


def _chunk(*seed: int) -> tuple[Array, list[Array]]:
    _examples.rng = np.random.default_rng(seed)
    examples, pictures = zip(*(_examples.make() for _ in range(CHUNK)), strict=True)
    shrunk = [cv2.resize(p, teacher.PICTURE_SIZE, interpolation=cv2.INTER_AREA) for p in pictures]
    return np.array(list(examples), EXAMPLE), shrunk


def report(pictures: dict[str, list[Path]], weights: Path) -> None:
    """Print how many pictures of each kind the product's own model takes for hazy."""
    model = reading.Model(weights)
    for kind in KINDS:
        readings = []
        for path in pictures[kind]:
            model.features[:] = surveyed(cv2.imread(str(path)))[0]
            readings.append(model.read()[0])
        hazy, mean = sum(verdict.confidence > 0.5 for verdict in readings), np.mean(readings, 0)
        print(f"{kind}: {hazy} of {len(readings)} hazy; mean reading {mean.round(2)}")


def main() -> None:
    """Make the examples, show some to the teacher, then fit, write and score the weights."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--pairs", type=Path)
    parser.add_argument("--choose", action="store_true")
    parser.add_argument("--examples", type=int, default=70_000)
    parser.add_argument("--taught", type=int, default=18_000)
    parser.add_argument("--steps", type=int, default=20_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=reading.WEIGHTS_FILE)
    args = parser.parse_args()
    torch.manual_seed(args.seed)

    fitted = scored = {kind: sorted((args.folder / kind).iterdir()) for kind in KINDS}
    fitted["pairs"] = sorted((args.pairs / "clear").iterdir()) if args.pairs else []
    if args.choose:
        fitted, scored = (
            {kind: [p for p in paths if is_held_out(p) == side] for kind, paths in scored.items()}
            for side in (False, True)
        )
    examples, shown = make_examples(fitted, args.examples, args.taught, args.seed)
    aims = aims_for(examples, teacher.features_of(shown))
    network = fit(examples, aims, chances_of(examples, len(shown)), args.steps)
    np.savez_compressed(args.output, *map(np.float16, network.layers()))
    report(scored, args.output)


if __name__ == "__main__":
    main()
