"""The options of the filter, which every function and command that dehazes accepts."""

from collections.abc import Sequence
from typing import Annotated, Literal, TypedDict

from streamdehaze.options.declaration import Option
from streamdehaze.options.parsers import Colour, Region, choice, colour, integer, number, regions

Strength = float | Literal["auto"]

METHODS = ("auto", "classic", "matting", "wavelet", "lowlight")

_EXPERT = "Options of the published methods"


def _one_of(help_text: str, *words: str) -> Option:
    return Option(choice(*words), help_text, f"[{'|'.join(words)}]", section=_EXPERT)


class MethodOptions(TypedDict, total=False):
    """Options that override a published method's defaults."""

    patch: Annotated[
        int,
        Option(integer(1, 999), "Side of the dark channel's window.", "PIXELS", section=_EXPERT),
    ]
    omega: Annotated[
        float, Option(number(0, 1), "Share of the haze to remove.", "0..1", section=_EXPERT)
    ]
    t_min: Annotated[
        float,
        Option(number(0.001, 1), "Least transmission or illumination.", "0..1", section=_EXPERT),
    ]
    airlight: Annotated[
        Literal["brightest", "mean", "max", "local"] | Colour,
        Option(
            choice("brightest", "mean", "max", "local", otherwise=colour),
            "How to find the airlight, or its colour from 0 to 1.",
            "[brightest|mean|max|local|R,G,B]",
            section=_EXPERT,
        ),
    ]
    refine: Annotated[
        Literal["none", "guided", "matting"],
        _one_of("How to fit the transmission to edges.", "none", "guided", "matting"),
    ]
    radius: Annotated[
        int, Option(integer(1, 9999), "Radius of the guided filter.", "PIXELS", section=_EXPERT)
    ]
    eps: Annotated[
        float,
        Option(number(1e-8, 100), "Regularisation of the refinement.", "NUMBER", section=_EXPERT),
    ]
    scale: Annotated[
        int, Option(integer(1, 256), "Estimate at 1/N of the size.", "N", section=_EXPERT)
    ]
    sky_tolerance: Annotated[
        float,
        Option(number(0, 1), "Spare colours this close to the airlight.", "0..1", section=_EXPERT),
    ]
    tone: Annotated[
        Literal["none", "contrast", "levels", "equalize"],
        _one_of("How to brighten the result.", "none", "contrast", "levels", "equalize"),
    ]
    illumination: Annotated[
        Literal["guided", "fusion", "fusion-refined"],
        _one_of("How lowlight finds the illumination.", "guided", "fusion", "fusion-refined"),
    ]


class FilterOptions(MethodOptions, total=False):
    """Everything that shapes the dehazing of a frame."""

    strength: Annotated[
        Strength,
        Option(
            choice("auto", otherwise=number(0, 1)),
            "From 0 (untouched) to 1, or auto to follow the haze.",
            "[auto|0..1]",
            default="auto",
        ),
    ]
    method: Annotated[
        Literal["auto", "classic", "matting", "wavelet", "lowlight"],
        Option(
            choice(*METHODS),
            "auto needs no tuning; the others are published methods.",
            f"[{'|'.join(METHODS)}]",
            default="auto",
        ),
    ]
    relight: Annotated[
        float,
        Option(
            number(0, 1),
            "How much of the light that dehazing takes is given back: 1 by default, "
            "0 for the physical estimate. For method auto.",
            "0..1",
        ),
    ]
    denoise: Annotated[
        Strength,
        Option(
            choice("auto", otherwise=number(0, 1)),
            "How hard hazy video is cleaned of noise: auto by default, "
            "as noise and gain require, or from 0 (never) to 1. For method auto.",
            "[auto|0..1]",
        ),
    ]
    ignore: Annotated[
        Sequence[Region],
        Option(
            regions,
            "Leave this region untouched and out of the estimate. Repeatable.",
            "X,Y,W,H",
            default=(),
            repeatable=True,
        ),
    ]
    threads: Annotated[
        int,
        Option(
            integer(1, 256),
            "Threads that share one large frame; by default the cores, up to 4.",
            "N",
        ),
    ]
