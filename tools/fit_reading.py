"""Fit the model behind the haze reading. It needs the `fit` extra.

    python -m tools.fit_reading FOLDER [--choose]

FOLDER holds pictures in `clear/`, `clear-night/`, `fog/`, `night-fog/` and `dust/`. With --choose,
one in five is left out of the fit and scored, which is how to compare changes to the model.
"""

import argparse
import copy
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import cv2
import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from streamdehaze.haze import reading
from streamdehaze.haze.survey import FEATURE_COUNT, FEATURE_SIDE
from streamdehaze.kernels.grid.network import CHANNEL_GROUP
from streamdehaze.picture import Floats
from tools.examples import KINDS, Examples, is_held_out, surveyed

BATCH, TWINS = 64, 12  # examples a step, and those of them that also come with their twin
CHUNK = 500  # examples that a process makes at a time
DECAY = 0.1  # of the weights, in AdamW
DROPOUT = 0.05  # of the summary
DOUBT = 0.02  # that a real picture's label is wrong
COSTS = torch.tensor([1.0, 3.0, 1.0, 0.3, 0.3])  # of an error in each part of a `Reading`
STEADINESS = 4.0  # the cost of a verdict that an overlay changes


class Network(nn.Module):
    """`reading._judge`, with batch normalisation that is folded into the weights afterwards."""

    def __init__(self) -> None:
        super().__init__()
        widths = [FEATURE_COUNT, *(channels for channels, _ in reading.CONVOLUTIONS)]
        self.stages = nn.ModuleList(
            nn.Sequential(nn.Conv2d(inputs, channels, 3, stride, 1), nn.BatchNorm2d(channels))
            for inputs, (channels, stride) in zip(widths, reading.CONVOLUTIONS, strict=False)
        )
        self.hidden = nn.Linear(2 * sum(widths[1:]), reading.HIDDEN)
        self.last = nn.Linear(reading.HIDDEN, len(reading.Reading._fields))

    def forward(self, images: Tensor) -> Tensor:
        """Return the scores, before they are squeezed into 0 to 1."""
        summary = []
        for stage in self.stages:
            images = stage(images).relu()
            summary += [images.mean((2, 3)), functional.adaptive_max_pool2d(images, 1).flatten(1)]
        return self.last(
            self.hidden(functional.dropout(torch.cat(summary, 1), DROPOUT, self.training)).relu()
        )

    def layers(self) -> list[Floats]:
        """Return the weights as the product reads them."""
        network, layers = copy.deepcopy(self).eval(), []
        for stage in network.stages:
            fused = nn.utils.fuse_conv_bn_eval(*stage)
            layers.append((fused.weight.permute(2, 3, 1, 0).flatten(0, 2), fused.bias))
        layers += [(dense.weight.T, dense.bias) for dense in (network.hidden, network.last)]
        arrays = [torch.vstack(layer).detach().numpy() for layer in layers]
        return [np.pad(array, [(0, 0), (0, -array.shape[1] % CHANNEL_GROUP)]) for array in arrays]


def errors_of(scores: Tensor, truth: Tensor) -> Tensor:
    """Return each example's cost. In a truth, NaN is unknown, and below 0 is a lower bound."""
    is_known, aim = ~truth.isnan(), truth.nan_to_num()
    aim = torch.where(aim < 0, torch.maximum(-aim, scores.detach().sigmoid()), aim)
    aim = DOUBT + aim * (1 - 2 * DOUBT)
    errors = functional.binary_cross_entropy_with_logits(scores, aim, reduction="none")
    return (errors * is_known) @ COSTS


def unsteadiness_of(scores: Tensor) -> Tensor:
    """Return how much an overlay changes the verdicts, in a batch that ends with twins."""
    return (scores[:TWINS].sigmoid() - scores[BATCH:].sigmoid()).square().mean(0) @ COSTS


def fit(features: Tensor, truths: Tensor, steps: int) -> Network:
    """Fit with AdamW and a one-cycle schedule."""
    network = Network().to(memory_format=torch.channels_last)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.004, steps, pct_start=0.1)
    for _ in range(steps):
        chosen, overlaid = torch.randint(len(truths), (BATCH,)), torch.rand(BATCH) < 0.25
        chosen = torch.cat([chosen, chosen[:TWINS]])
        overlaid = torch.cat([overlaid, ~overlaid[:TWINS]])
        images = features[chosen, overlaid.long()].permute(0, 3, 1, 2).bfloat16()
        with torch.autocast("cpu", torch.bfloat16):
            scores = network(images.flip(3) if torch.rand(()) < 0.5 else images).float()
        optimiser.zero_grad()
        errors = errors_of(scores, truths[chosen])
        (errors.mean() + STEADINESS * unsteadiness_of(scores)).backward()
        optimiser.step()
        schedule.step()
    return network.eval()


def make_examples(pictures: dict[str, list[Path]], count: int, seed: int) -> tuple[Tensor, Tensor]:
    """Return features, as (examples, plain and overlaid, rows, columns, features), and truths."""
    count -= count % CHUNK
    features = np.empty((count, 2, FEATURE_SIDE, FEATURE_SIDE, FEATURE_COUNT), np.float16)
    truths = np.empty((count, len(reading.Reading._fields)), np.float32)
    starts = range(0, count, CHUNK)
    with ProcessPoolExecutor(initializer=_stock_up, initargs=[pictures]) as pool:
        for start, chunk in zip(starts, pool.map(partial(_chunk, seed), starts), strict=True):
            features[start : start + CHUNK], truths[start : start + CHUNK] = chunk
    return torch.from_numpy(features), torch.from_numpy(truths)


def _stock_up(pictures: dict[str, list[Path]]) -> None:
    global _examples
    cv2.setNumThreads(1)
    _examples = Examples(pictures)


def _chunk(*seed: int) -> tuple[Floats, Floats]:
    _examples.rng = np.random.default_rng(seed)
    features, truths = zip(*(_examples.make() for _ in range(CHUNK)), strict=True)
    return np.float16(features), np.float32(truths)


def report(pictures: dict[str, list[Path]], weights: Path) -> None:
    """Print how many pictures of each kind the product's own model takes for hazy."""
    model = reading.Model(weights)
    for kind, paths in pictures.items():
        readings = []
        for path in paths:
            model.features[:] = surveyed(cv2.imread(str(path)))[0].features
            readings.append(model.read())
        hazy = sum(verdict.confidence > 0.5 for verdict in readings)
        print(f"{kind}: {hazy} of {len(paths)} hazy; mean reading {np.mean(readings, 0).round(2)}")


def main() -> None:
    """Make the examples, then fit, write and score the weights."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--choose", action="store_true")
    parser.add_argument("--examples", type=int, default=70_000)
    parser.add_argument("--steps", type=int, default=14_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=reading.WEIGHTS_FILE)
    args = parser.parse_args()
    torch.manual_seed(args.seed)

    fitted = scored = {kind: sorted((args.folder / kind).iterdir()) for kind in KINDS}
    if args.choose:
        fitted, scored = (
            {kind: [p for p in paths if is_held_out(p) == side] for kind, paths in scored.items()}
            for side in (False, True)
        )
    network = fit(*make_examples(fitted, args.examples, args.seed), args.steps)
    np.savez_compressed(args.output, *map(np.float16, network.layers()))
    report(scored, args.output)


if __name__ == "__main__":
    main()
