"""The published methods' airlight: the colour that the haze fades everything to."""

from typing import NamedTuple

import numpy as np

from streamdehaze.haze.survey import DIMMEST
from streamdehaze.picture import Array, Floats

_CLASSIC_SHARE = 0.001  # He, Sun and Tang
NEAR_AIRLIGHT = 0.8  # of the global airlight; see `local_airlight`


class Airlight(NamedTuple):
    """A colour, and the pixels that it came from."""

    colour: Floats
    sources: Array  # flat indices into the map that was searched


def per_channel(colour: Floats) -> Floats:
    """Return a colour shaped to combine with a (3, rows, columns) image."""
    return colour.reshape(3, 1, 1)


def classic_airlight(image: Floats, dark: Floats, valid: Array | None, rule: str) -> Airlight:
    """Choose among the 0.1% of pixels with the highest dark channel: "brightest", "mean", "max"."""
    sources = _highest(dark, valid, _CLASSIC_SHARE)
    colours = image.reshape(3, -1)[:, sources]
    if rule == "brightest":
        colour = colours[:, colours.sum(axis=0).argmax()]
    else:
        colour = colours.mean(axis=1) if rule == "mean" else colours.max(axis=1)
    return Airlight(np.maximum(colour, DIMMEST), sources)


def local_airlight(airlight: Floats, dark: Floats) -> Floats:
    """Return an airlight that grows with depth (Singh, 2016), as (3, rows, columns).

    The source has `A(x) ∝ 1 − exp(−depth)`, which with β = 1 is `1 − t` and falls to 0 in the
    foreground. Here the same term runs from 80% of the global airlight to all of it where the
    dark channel, `(1 − t) / omega`, is that of pure haze.
    """
    far = np.minimum(dark, 1)
    return per_channel(airlight) * (NEAR_AIRLIGHT + (1 - NEAR_AIRLIGHT) * far)


def _highest(values: Floats, valid: Array | None, share: float) -> Array:
    flat = (values if valid is None else np.where(valid, values, -1)).ravel()
    count = max(int(share * (flat.size if valid is None else valid.sum())), 1)
    # A sample's threshold, set loosely, spares sorting a full-size picture.
    step = flat.size // 50_000 * 2 + 1
    sample = flat[::step]
    rank = min(count if step == 1 else 4 * count // step + 1, sample.size)
    candidates = np.flatnonzero(flat >= np.partition(sample, -rank)[-rank])
    if len(candidates) == count:
        return candidates
    if len(candidates) < count:
        candidates = np.arange(flat.size)
    return candidates[np.argpartition(flat[candidates], -count)[-count:]]
