"""Run a method on one picture, keeping each stage's picture and time."""

import copy
import time
from dataclasses import dataclass

import numpy as np

from streamdehaze.haze.estimate import Estimate, Stages, correct
from streamdehaze.haze.estimator import Estimator
from streamdehaze.haze.memory.view_memory import ViewMemory
from streamdehaze.media.frames.arrays import array_picture
from streamdehaze.media.frames.orientation import Orientation
from streamdehaze.media.stills.samples import to_8_bits
from streamdehaze.options.filter import FilterOptions
from streamdehaze.options.methods import recipe_for
from streamdehaze.options.parsers import Colour
from streamdehaze.picture import Array

_MARK = 255, 40, 40
_WARM_UP = 48  # pixels a side, enough to load every kernel before the clock runs


@dataclass(frozen=True)
class Panel:
    """A picture for the sheet: RGB integers, or a map from 0 to 1."""

    key: str  # its file's name
    title: str
    pixels: Array


@dataclass(frozen=True)
class Inspection:
    """What one method did."""

    panels: list[Panel]
    seconds: dict[str, float]  # by stage, in order
    haze: float


def inspect(pixels: Array, options: FilterOptions, memory: ViewMemory | None = None) -> Inspection:
    """Dehaze an RGB picture, on one thread. A memory has its say, but learns nothing."""
    _run(pixels[:_WARM_UP, :_WARM_UP].copy(), options | {"strength": 1.0})
    result, estimate, seconds, estimator = _run(pixels, options, memory)
    title = "Result"
    if estimate is None:  # the stages are still worth seeing
        _, estimate, _, estimator = _run(pixels, options | {"strength": 1.0}, memory)
        title = "Result: untouched (maps are for strength 1)"
    assert estimate is not None and estimator.airlight is not None
    panels = [
        Panel("input", f"Input, haze {estimator.haze:.2f}", pixels),
        *_stages(pixels, estimate, estimator.airlight, options),
    ]
    return Inspection([*panels, Panel("result", title, result)], seconds, estimator.haze)


def _run(
    pixels: Array, options: FilterOptions, memory: ViewMemory | None = None
) -> tuple[Array, Estimate | None, dict[str, float], Estimator]:
    seconds: dict[str, float] = {}
    result, memory = pixels.copy(), copy.deepcopy(memory)
    source, target = array_picture(pixels, "rgb"), array_picture(result, "rgb")
    ignored = Orientation().stored_boxes(options["ignore"], source.width, source.height)
    last = time.perf_counter()

    def lap(stage: str) -> None:
        nonlocal last
        started, last = last, time.perf_counter()
        seconds[stage] = last - started

    estimator = Estimator(recipe_for(options), options.get("relight", 1.0), lap, memory)
    estimate = estimator.estimate(source, ignored, 0.0, options["strength"], 1)
    if estimate is not None:
        correct(estimate, source, target, ignored, 1)
        lap("recovery")
    return result, estimate, seconds, estimator


def _stages(
    pixels: Array, estimate: Estimate, airlight: Colour, options: FilterOptions
) -> list[Panel]:
    refined, stages = estimate.transmission(), estimate.stages()
    if options["method"] == "lowlight":
        return [
            Panel("bright-channel", "Bright channel", stages.prior),
            Panel("coarse", "Coarse illumination", stages.coarse),
            Panel("refined", "Refined illumination", refined),
        ]
    depth = -np.log(refined)
    colour = ", ".join(f"{value:.2f}" for value in airlight)
    return [
        Panel("dark-channel", "Dark channel", stages.prior),
        Panel("airlight", f"Airlight {colour}, from the red", _marked(pixels, stages)),
        Panel("coarse", "Coarse transmission", stages.coarse),
        Panel("refined", "Refined transmission", refined),
        Panel("depth", "Relative depth (white is far)", depth / max(float(depth.max()), 1e-6)),
    ]


def _marked(pixels: Array, stages: Stages) -> Array:
    (height, width), (rows, columns) = pixels.shape[:2], stages.prior.shape
    marked = to_8_bits(pixels).copy()
    reach = max(height // rows // 2, height // 150) + 1  # a lone pixel must survive shrinking
    for row, column in zip(*np.unravel_index(stages.sources, (rows, columns)), strict=True):
        y, x = int((row + 0.5) * height / rows), int((column + 0.5) * width / columns)
        marked[max(y - reach, 0) : y + reach, max(x - reach, 0) : x + reach] = _MARK
    return marked
