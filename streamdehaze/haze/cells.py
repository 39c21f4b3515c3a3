"""What the default method knows of each cell of the grid, inside a traced kernel."""

from typing import NamedTuple

from streamdehaze.kernels.grid.maps import Grid
from streamdehaze.kernels.grid.thumbnail import QUARTER_MAPS
from streamdehaze.kernels.simd.tracing import Buffer
from streamdehaze.kernels.simd.values import Number, larger, smaller

Triple = tuple[Number, Number, Number]  # red, green and blue

_FAINTEST_CHANNEL = 0.3  # of the airlight's brightest; a fainter one says little about the haze


class Cells(NamedTuple):
    """Maps with values from 0 to 1."""

    colour: Triple  # the mean
    least: Triple  # the least of each channel among the cell's quarters
    luma: Number
    slope: Number  # luma's steepest step between quarters, or on to the next cell's
    twist: Number  # the part of luma that no plane fits: fine detail, and noise

    @classmethod
    def of(
        cls, grid: Grid, quarters: Buffer, luma_weights: Triple, removed: Number = 0.0
    ) -> "Cells":
        """Sum up a thumbnail, less what denoising has `removed` from each cell's mean.

        The steps keep their noise, so that a faint thing gets the same gain with or without it.
        """
        maps = grid.given(quarters, QUARTER_MAPS)
        channels = maps[:4], maps[4:8], maps[8:]
        lumas = [luma_of(colour, luma_weights) for colour in zip(*channels, strict=True)]
        *kept, top_left, top_right, bottom_left, bottom_right = grid.store(
            *(sum(channel) * 0.25 - removed for channel in channels),
            *(smaller(*channel) for channel in channels),
            *lumas,
        )
        steps = [
            top_left - top_right,
            bottom_left - bottom_right,
            top_left - bottom_left,
            top_right - bottom_right,
            top_right - top_left.across(1),
            bottom_left - top_left.down(1),
        ]
        luma, slope, twist = grid.store(
            (top_left + top_right + bottom_left + bottom_right) * 0.25 - removed,
            larger(*map(abs, steps)),
            abs(steps[0] - steps[1]),
        )
        return cls((kept[0], kept[1], kept[2]), (kept[3], kept[4], kept[5]), luma, slope, twist)

    def darkest(self, airlight: Triple) -> Number:
        """Return the darkest channel as a share of the airlight's: 1 in pure haze.

        Dust leaves next to no blue, so a channel that is too faint is raised on both sides.
        """
        floor = _FAINTEST_CHANNEL * larger(*airlight)
        return smaller(
            *(
                (least + larger(floor - light, 0)) * (1.0 / larger(light, floor))
                for least, light in zip(self.least, airlight, strict=True)
            )
        )


def luma_of(colour: Triple, weights: Triple) -> Number:
    """Return the luma of a colour, or of a map of colours."""
    return colour[0] * weights[0] + colour[1] * weights[1] + colour[2] * weights[2]
