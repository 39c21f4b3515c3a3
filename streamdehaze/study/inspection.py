"""Run a method on one picture, keeping each stage's picture and time."""

import time
from dataclasses import dataclass

import numpy as np

from streamdehaze.haze.estimate import Estimate
from streamdehaze.haze.estimator import Estimator
from streamdehaze.kernels.apply import apply
from streamdehaze.media.arrays import array_picture
from streamdehaze.media.orientation import Orientation
from streamdehaze.media.stills import to_8_bits
from streamdehaze.picture import Array
from streamdehaze.recipes import recipe_for
from streamdehaze.settings import FilterOptions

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


def inspect(pixels: Array, options: FilterOptions) -> Inspection:
    """Dehaze an RGB picture, on one thread."""
    _run(pixels[:_WARM_UP, :_WARM_UP].copy(), options | {"strength": 1})
    result, estimate, seconds, haze = _run(pixels, options)
    title = "Result"
    if estimate is None:  # the stages are still worth seeing
        _, estimate, _, _ = _run(pixels, options | {"strength": 1})
        title = "Result: untouched (maps are for strength 1)"
    assert estimate is not None
    panels = [
        Panel("input", f"Input, haze {haze:.2f}", pixels),
        *_stages(pixels, estimate, options),
    ]
    return Inspection([*panels, Panel("result", title, result)], seconds, haze)


def _run(
    pixels: Array, options: FilterOptions
) -> tuple[Array, Estimate | None, dict[str, float], float]:
    seconds: dict[str, float] = {}
    result = pixels.copy()
    source, target = array_picture(pixels, "rgb"), array_picture(result, "rgb")
    ignored = Orientation().stored_boxes(options["ignore"], source.width, source.height)
    last = time.perf_counter()

    def lap(stage: str) -> None:
        nonlocal last
        started, last = last, time.perf_counter()
        seconds[stage] = last - started

    estimator = Estimator(recipe_for(options), lap)
    estimate = estimator.estimate(source, ignored, 0.0, options["strength"], 1)
    if estimate is not None:
        apply(estimate.correction, source, target, ignored)
        lap("recovery")
    return result, estimate, seconds, estimator.haze


def _stages(pixels: Array, estimate: Estimate, options: FilterOptions) -> list[Panel]:
    refined = estimate.transmission()
    if options["method"] == "lowlight":
        return [
            Panel("bright-channel", "Bright channel", estimate.prior),
            Panel("coarse", "Coarse illumination", estimate.coarse),
            Panel("refined", "Refined illumination", refined),
        ]
    depth = -np.log(refined)
    colour = ", ".join(f"{value:.2f}" for value in estimate.correction.airlight)
    return [
        Panel("dark-channel", "Dark channel", estimate.prior),
        Panel("airlight", f"Airlight {colour}, from the red", _marked(pixels, estimate)),
        Panel("coarse", "Coarse transmission", estimate.coarse),
        Panel("refined", "Refined transmission", refined),
        Panel("depth", "Relative depth (white is far)", depth / max(float(depth.max()), 1e-6)),
    ]


def _marked(pixels: Array, estimate: Estimate) -> Array:
    (height, width), (rows, columns) = pixels.shape[:2], estimate.prior.shape
    marked = to_8_bits(pixels).copy()
    reach = max(height // rows // 2, height // 150) + 1  # a lone pixel must survive shrinking
    for row, column in zip(*np.unravel_index(estimate.sources, (rows, columns)), strict=True):
        y, x = int((row + 0.5) * height / rows), int((column + 0.5) * width / columns)
        marked[max(y - reach, 0) : y + reach, max(x - reach, 0) : x + reach] = _MARK
    return marked
