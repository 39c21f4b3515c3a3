"""What the student should answer for each example, and what a wrong answer costs."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from streamdehaze.haze.methods.auto.fitting import MOST_VEIL, thickest_veil
from streamdehaze.picture import Array
from tools import teacher
from tools.examples import SAMPLE_SIDE
from tools.student import Answers

COSTS = torch.tensor([2.0, 3.0, 1.0, 0.5, 0.3, 1.0])  # of an error in each part of a `Reading`
# The costs of other errors, against those.
TEACHER_COST = 10.0  # in the teacher's features
PICTURE_COST = 2.0  # of a dehazed picture's error that is e times as large
VEIL_COST = 3.0  # in the gauge
STEADINESS = 4.0  # of an answer that an overlay changes

DOUBT = 0.02  # that a real picture's label is wrong
TEACHERS_SAY = 0.7  # in whether a real picture is hazy; its label has the rest
REAL_DENSITIES = 0.5, 0.88  # the least, for the real haze that the teacher finds thinnest, thickest
PALE_CHANCE, TAUGHT_CHANCE = 3.0, 4.0  # times as often, the palest clear and the taught are drawn
_MISTY = 0.25  # the teacher's confidence, above which a pair's clear picture is not taken for clear
_DARKEST = 3  # the feature that holds the dark channel
_UNSEEN_ERROR = 0.02  # of luma; so that nearly right pictures do not get all the attention


class Aims(NamedTuple):
    """One row for each example. NaN is unknown, and a number below 0 stands for a lower bound."""

    reading: Tensor
    veil: Tensor  # one for the whole gauge, where there are no samples
    components: Tensor
    in_view: Tensor  # as in `EXAMPLE`
    samples: Tensor


def aims_for(examples: Array, features: Tensor) -> Aims:
    """Combine the examples' truths with what the teacher saw in the first of them."""
    truth, is_real, is_paired, in_view, samples = (
        torch.from_numpy(examples[name].copy())
        for name in ("truth", "is_real", "is_paired", "in_view", "samples")
    )
    scenes, seen = torch.from_numpy(examples["scene"].astype(int)), len(features)
    confidence, density, _, glow, *_ = truth.T
    # The teacher judges real weather, and learns only from that: thin made-up haze looks too much
    # like a cheap camera's clear picture.
    real_truth = confidence.where(is_real & ~is_paired, torch.nan)
    lesson = teacher.lesson_from(features, real_truth[:seen], density[:seen], scenes[:seen])

    # Real haze has no truth. The teacher ranks it, and each rank gets a lower bound.
    is_ungraded = (confidence == 1) & density.isnan()
    judged = _mean_of_each_scene(lesson.density, is_ungraded, scenes)[is_ungraded]
    ranks = torch.searchsorted(judged.sort().values, judged) / len(judged)
    density[is_ungraded] = -torch.lerp(*torch.tensor(REAL_DENSITIES), ranks)

    # Many of the pairs' clear pictures hold real haze, which must not be learnt as clear air.
    is_misty = _mean_of_each_scene(lesson.confidence, is_paired & is_real, scenes) > _MISTY
    confidence[is_paired & is_misty & (confidence < 1)] = torch.nan
    confidence[:seen] += TEACHERS_SAY * is_real[:seen] * (lesson.confidence - confidence[:seen])

    veil = density.sign() * thickest_veil(density.abs(), glow.nan_to_num())
    veil[~samples[:, 0, 0, 0].isnan()] = torch.nan
    components = torch.full((len(truth), teacher.COMPONENTS), torch.nan)
    components[:seen] = lesson.components
    return Aims(truth, veil, components, in_view, samples)


def chances_of(examples: Array, taught: int) -> Tensor:
    """Return how often to draw each example.

    Clear pictures that are pale all over, as snow, cloud and bare roads are, are few and hard.
    So are clear nights.
    """
    darkest = torch.from_numpy(examples["features"][:, 0, ::4, ::4, _DARKEST].mean((1, 2))).float()
    is_clear = torch.from_numpy(examples["is_real"] & (examples["truth"][:, 0] == 0))
    chances = 1 + (PALE_CHANCE - 1) * is_clear * (darkest.argsort().argsort() / len(darkest))
    chances[is_clear & torch.from_numpy(examples["truth"][:, 3] == 1)] = PALE_CHANCE
    chances[:taught] *= TAUGHT_CHANCE
    return chances


def cost_of(answers: Answers, aims: Aims) -> Tensor:
    """Return the mean cost of a batch."""
    reading = _cross_entropy(answers.reading, aims.reading) @ COSTS
    even = _cross_entropy(answers.gauge, aims.veil[:, None, None].expand_as(answers.gauge))
    components = (answers.components - aims.components.nan_to_num()).square()
    components = components.mean(1) * ~aims.components[:, 0].isnan()
    return (
        reading.mean()
        + VEIL_COST * even.mean()
        + TEACHER_COST * components.mean()
        + _cost_of_dehazing(answers, aims).sum() / len(reading)
    )


def unsteadiness_of(answers: Answers, twins: int) -> Tensor:
    """Return how much an overlay changes the answers, where the last ones repeat the first."""
    reading, gauge = (
        (scores[:twins].sigmoid() - scores[-twins:].sigmoid()).square().mean(0)
        for scores in (answers.reading, answers.gauge)
    )
    return STEADINESS * (reading @ COSTS + 2 * VEIL_COST * gauge.mean())


def _mean_of_each_scene(verdicts: Tensor, is_counted: Tensor, scenes: Tensor) -> Tensor:
    """Return, for every example, the mean of the teacher's verdicts on others from its scene."""
    groups, is_counted = scenes.unique(return_inverse=True)[1], is_counted[: len(verdicts)]
    counted, their_groups = verdicts[is_counted], groups[: len(verdicts)][is_counted]
    means = torch.full((int(groups.max()) + 1,), counted.mean().item())
    return means.scatter_reduce(0, their_groups, counted, "mean", include_self=False)[groups]


def _cross_entropy(scores: Tensor, truth: Tensor) -> Tensor:
    is_known, aim = ~truth.isnan(), truth.nan_to_num()
    aim = DOUBT + aim.abs() * (1 - 2 * DOUBT)
    aim = torch.where(truth < 0, torch.maximum(aim, scores.detach().sigmoid()), aim)
    return functional.binary_cross_entropy_with_logits(scores, aim, reduction="none") * is_known


def _cost_of_dehazing(answers: Answers, aims: Aims) -> Tensor:
    """Dehaze the samples of made-up haze, so that errors in veil and airlight count as seen."""
    is_known = ~aims.samples[:, 0, 0, 0].isnan()
    hazy, clear, true_veil = aims.samples[is_known].float().unbind(1)
    level, brightest = aims.in_view[is_known].T
    headroom = answers.reading[is_known, 2].sigmoid()
    airlight = (level * (1 + headroom * (1 / brightest - 1)))[:, None, None]
    gauge = answers.gauge[is_known, None].sigmoid()
    gauge = functional.interpolate(gauge, SAMPLE_SIDE, mode="bilinear")[:, 0]
    veil = torch.minimum(gauge, 0.95 * hazy / airlight).clamp(max=MOST_VEIL)
    result = hazy + (hazy - airlight).clamp(max=0) * veil / (1 - veil)
    error = ((result - clear).square().mean((1, 2)) + _UNSEEN_ERROR**2).sqrt()
    return PICTURE_COST * error.log() + VEIL_COST * (gauge - true_veil).abs().mean((1, 2))
