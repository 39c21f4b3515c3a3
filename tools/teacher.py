"""What a large pretrained network makes of the examples, for the small one to learn from.

It is DINOv2 (Oquab et al., 2023; Apache-2.0), which is downloaded from Hugging Face on first use.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from streamdehaze.picture import Array

NAME = "facebook/dinov2-small"
PICTURE_SIZE = 168, 126  # about a thumbnail's, in whole patches of 14 pixels
COMPONENTS = 96  # of its features, that the student predicts

_LAYERS = 3, 6, 9, 12  # the early ones see texture and contrast, the late ones things
_MEAN, _SPREAD = torch.tensor([[0.485, 0.456, 0.406], [0.229, 0.224, 0.225]])  # of its inputs
_BATCH = 16
_FOLDS = 5
_PROBE_COMPONENTS = 384
_PROBE_DECAY = 0.01


class Lesson(NamedTuple):
    """One row for each example that the teacher saw."""

    components: Tensor
    confidence: Tensor  # that there is haze
    density: Tensor  # as it would be in made-up haze that looks alike


def features_of(pictures: Array) -> Tensor:
    """Return the pooled features of BGR bytes of `PICTURE_SIZE`."""
    from transformers import AutoModel

    network, rows = AutoModel.from_pretrained(NAME).eval().bfloat16(), []
    with torch.no_grad():
        for start in range(0, len(pictures), _BATCH):
            rgb = torch.from_numpy(np.array(pictures[start : start + _BATCH, ..., ::-1])) / 255
            images = ((rgb - _MEAN) / _SPREAD).permute(0, 3, 1, 2).bfloat16()
            seen = network(images, output_hidden_states=True)
            means = [seen.hidden_states[layer][:, 1:].float().mean(1) for layer in _LAYERS]
            rows.append(torch.cat([*means, seen.pooler_output.float()], 1))
    return torch.cat(rows)


def lesson_from(features: Tensor, confidence: Tensor, density: Tensor, scenes: Tensor) -> Lesson:
    """Reduce the features, and probe them for the weather. NaN marks a truth that is unknown."""
    features = (features - features.mean(0)) / features.std(0)
    components = features @ torch.linalg.eigh(features.T @ features)[1].flip(1)
    components = components[:, :_PROBE_COMPONENTS] / components[:, :COMPONENTS].std()
    # Halfway to equal variances, or the first few would be all that is learnt.
    evened = components[:, :COMPONENTS] / components[:, :COMPONENTS].std(0).sqrt()
    probed = (_probed(components, truth, scenes) for truth in (confidence, density))
    return Lesson(evened / evened.std(), *probed)


def _probed(inputs: Tensor, truth: Tensor, scenes: Tensor) -> Tensor:
    """Judge each example by a probe that has not seen its scene, so that wrong labels show."""
    verdicts = torch.empty(len(truth))
    for fold in range(_FOLDS):
        is_judged = scenes % _FOLDS == fold
        is_fitted = ~is_judged & ~truth.isnan()
        probe = _logistic_regression(inputs[is_fitted], truth[is_fitted])
        verdicts[is_judged] = probe(inputs[is_judged])[:, 0].detach().sigmoid()
    return verdicts


def _logistic_regression(inputs: Tensor, truth: Tensor) -> torch.nn.Linear:
    probe = torch.nn.Linear(inputs.shape[1], 1)
    optimiser = torch.optim.LBFGS(probe.parameters(), max_iter=80, line_search_fn="strong_wolfe")

    def cost() -> Tensor:
        optimiser.zero_grad()
        total = functional.binary_cross_entropy_with_logits(probe(inputs)[:, 0], truth)
        total = total + _PROBE_DECAY * probe.weight.square().sum() / 10
        total.backward()
        return total

    optimiser.step(cost)
    return probe
