"""The published methods as sets of defaults, and which options each can use."""

import math
from dataclasses import dataclass, replace
from typing import Any

from streamdehaze.options.declaration import refuse, subset
from streamdehaze.options.filter import FilterOptions, MethodOptions
from streamdehaze.options.parsers import Colour
from streamdehaze.options.spelling import option_name, setting

MATTING_PIXELS = 2_200_000  # larger pictures are solved at a reduced size; 1080p is not
_REAL_TIME_PIXELS = 1_000_000


@dataclass(frozen=True)
class Recipe:
    """A published method with every option settled. The defaults are He, Sun and Tang's."""

    method: str
    patch: int = 15
    omega: float = 0.95
    t_min: float = 0.1
    airlight: str | Colour = "brightest"
    refine: str = "guided"
    radius: int = 30
    eps: float = 1e-4
    scale: int | None = None  # None: chosen by the size of the frame
    sky_tolerance: float = 0.0
    tone: str = "none"
    illumination: str = "guided"


def matting_scale(width: int, height: int) -> int:
    """Return the least scale at which a picture has no more than `MATTING_PIXELS`."""
    return math.ceil(math.sqrt(width * height / MATTING_PIXELS))


_DEFAULTS = {
    "classic": Recipe("classic"),
    "matting": Recipe("matting", refine="matting"),
    "wavelet": Recipe("wavelet", refine="matting", airlight="local"),
    "lowlight": Recipe("lowlight", t_min=0.15, radius=60, eps=1e-3),
}
_ONLY_FOR_HAZE = ("omega", "airlight", "refine", "sky_tolerance")


def recipe_for(options: FilterOptions) -> Recipe | None:
    """Return the recipe for checked options, or None for "auto". No option goes unused."""
    method = options["method"]
    given: dict[str, Any] = dict(subset(MethodOptions, options))
    if method == "auto":
        advice = f"try {setting('method', 'classic')}"
        refuse(given, tuple(given), f"method 'auto', which tunes itself; {advice}")
        return None
    refuse(options, ("relight",), f"method {method!r}; try {option_name('tone')}")
    refuse(options, ("denoise",), f"method {method!r}, which is as it was published")
    recipe = replace(_DEFAULTS[method], **given)
    if method == "lowlight":
        refuse(given, _ONLY_FOR_HAZE, "method 'lowlight'")
        if recipe.illumination != "guided":
            refuse(given, ("radius", "eps"), f"illumination {recipe.illumination!r}")
    else:
        refuse(given, ("illumination",), f"method {method!r}")
        unused = {"none": ("radius", "eps"), "matting": ("radius",), "guided": ()}[recipe.refine]
        refuse(given, unused, f"refine {recipe.refine!r}")
    return recipe


def speed_notice(options: FilterOptions, width: int, height: int) -> str | None:
    """Return what to say before a video, if its method cannot keep up with one."""
    recipe = recipe_for(options)
    if recipe is None:
        return None
    if recipe.refine == "matting":
        return "soft matting cannot run in real time: expect about a second for each 0.2 megapixels"
    is_reduced = (
        recipe.method == "lowlight" and recipe.illumination == "guided" and not recipe.scale
    )
    if not is_reduced and width * height / (recipe.scale or 1) ** 2 > _REAL_TIME_PIXELS:
        advice = f"{setting('scale', 4)} is faster"
        return f"{recipe.method} is unlikely to run in real time at this size; {advice}"
    return None
