"""From a blocky transmission to maps (a, b) that follow the picture's edges."""

import numpy as np

from streamdehaze.haze.methods.guided_filter import guided_maps
from streamdehaze.haze.methods.matting import bilateral, soft_matting
from streamdehaze.options.methods import Recipe
from streamdehaze.picture import Floats


def fixed(transmission: Floats) -> Floats:
    """Return the maps for a transmission that does not depend on the guide."""
    return np.stack([np.zeros_like(transmission), transmission])


def patch_at(recipe: Recipe, cell: int) -> int:
    """Return the patch for a picture at 1/`cell` size. A scaled one is odd, to stay centred."""
    return recipe.patch if cell == 1 else recipe.patch // cell | 1


def refine(image: Floats, guide: Floats, coarse: Floats, recipe: Recipe, cell: int) -> Floats:
    """Return (a, b) by the recipe's refinement, for a picture at 1/`cell` size."""
    if recipe.refine == "guided":
        return guided_maps(guide, coarse, max(round(recipe.radius / cell), 1), recipe.eps)
    if recipe.refine == "none":
        return fixed(coarse)
    solved = bilateral(soft_matting(image, coarse, recipe.eps))
    if cell == (2 if recipe.method == "wavelet" else 1):
        return fixed(solved)
    return guided_maps(guide, solved, 1, recipe.eps)  # so that it is enlarged along the edges
