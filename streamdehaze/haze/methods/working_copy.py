"""The copy of a frame, reduced or not, that the published methods work on."""

from collections.abc import Sequence
from typing import NamedTuple

from streamdehaze.haze.masking import repairs
from streamdehaze.kernels.exact.shrink import shrink
from streamdehaze.options.methods import Recipe, matting_scale
from streamdehaze.picture import Array, Box, Floats, Picture

_ILLUMINATION_SIDE = 135  # pixels on the short side; light is smooth, so more shows nothing new


class WorkingCopy(NamedTuple):
    """A frame as red, green and blue from 0 to 1, with its ignored regions painted over."""

    image: Floats  # (3, rows, columns)
    valid: Array | None  # False in ignored regions; None where there are none
    cell: int  # pixels of the frame a pixel, each way
    luma_weights: Floats

    @classmethod
    def of(
        cls, picture: Picture, recipe: Recipe, ignored: Sequence[Box], bands: int
    ) -> "WorkingCopy":
        """Reduce a picture as far as a recipe asks."""
        cell = _scale(recipe, picture)
        image, valid = shrink(picture, cell, bands), None
        if ignored:
            valid, targets, sources = repairs(image.shape[1:], cell, tuple(ignored))
            flat = image.reshape(3, -1)
            flat[:, targets] = flat[:, sources]
        return cls(image, valid, cell, picture.coding.luma)


def _scale(recipe: Recipe, picture: Picture) -> int:
    if recipe.refine == "matting":
        return max(recipe.scale or 1, matting_scale(picture.width, picture.height))
    if recipe.method == "lowlight" and recipe.illumination == "guided":
        return recipe.scale or max(
            round(min(picture.width, picture.height) / _ILLUMINATION_SIDE), 1
        )
    return recipe.scale or 1
