"""The small view of a stream's frames that the default method and the haze reading work on."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from streamdehaze.haze.glimpse import Glimpse
from streamdehaze.haze.hdr import as_sdr
from streamdehaze.haze.masking import between_bars, repairs
from streamdehaze.haze.reading import Model
from streamdehaze.haze.survey import describe, survey
from streamdehaze.kernels.bands import in_bands
from streamdehaze.kernels.grid.maps import SCRATCH_MAPS, new_maps
from streamdehaze.kernels.grid.thumbnail import (
    QUARTER_MAPS,
    colour_matrix,
    new_lines,
    thumbnail_kernel,
)
from streamdehaze.kernels.padding import padded
from streamdehaze.options.parsers import Colour
from streamdehaze.picture import Box, Floats, Picture

_FEWEST_CELLS = 43  # on the short side, and under twice as many; haze is smooth
_SMALLEST_CELL = 4  # pixels, so that a quarter of one has chroma of its own
_GLIMPSE_ROWS, _GLIMPSE_COLUMNS = 12, 24  # at least


def cell_for(width: int, height: int) -> int:
    """Return the side of a grid's cells in pixels. A power of two keeps the kernels simple."""
    return max(1 << (min(width, height) // _FEWEST_CELLS).bit_length() >> 1, _SMALLEST_CELL)


class Survey(NamedTuple):
    """What one frame says of the things that change slowly."""

    airlight: Colour  # as it is in view
    noise: float  # the slope of blank areas
    picture_box: Box | None  # the cells between black bars, if there are any


class Scene:
    """The thumbnail and the working memory for frames of one size, layout and coding.

    For each frame call `glance` or `look`.
    """

    def __init__(self, picture: Picture, ignored: Sequence[Box], bands: int) -> None:
        self._key = _key(picture, ignored, bands)
        self.cell = cell_for(picture.width, picture.height)
        self.rows, self.columns = -(-picture.height // self.cell), -(-picture.width // self.cell)
        self.luma_weights = tuple(picture.coding.luma.tolist())
        self.quarters, self.scratch, self.sources = (
            new_maps(count, self.rows, self.columns) for count in (QUARTER_MAPS, SCRATCH_MAPS, 1)
        )
        self.model = Model()
        self._transfer = picture.coding.transfer
        self._kernel = thumbnail_kernel(picture.layout)
        self._matrix = colour_matrix(picture.coding)
        self._lines = [new_lines(self.quarters.shape[2], self.cell) for _ in range(bands)]
        self._findings = np.zeros(4, np.float32)
        self._is_whole = False

        pitch = self.quarters.shape[2]
        valid, targets, sources = repairs((self.rows, self.columns), self.cell, tuple(ignored))
        self._repairs = [
            cells // self.columns * pitch + cells % self.columns for cells in (targets, sources)
        ]
        self._row_step = max(self.rows // _GLIMPSE_ROWS, 1)
        column_step = max(self.columns // _GLIMPSE_COLUMNS, 1)
        sampled = np.s_[self._row_step // 2 :: self._row_step, column_step // 2 :: column_step]
        cells = np.arange(self.rows * pitch).reshape(self.rows, pitch)[:, : self.columns][sampled]
        self._glimpsed = cells[valid[sampled]] if valid[sampled].any() else cells.flatten()
        self.glimpse = Glimpse(len(self._glimpsed))

    def suits(self, picture: Picture, ignored: Sequence[Box], bands: int) -> bool:
        """Tell whether this scene was planned for such frames."""
        return self._key == _key(picture, ignored, bands)

    def glance(self, picture: Picture) -> None:
        """Renew `glimpse` alone, which takes a small part of the frame's rows."""
        self._shrink(padded(picture), 0, self._row_step // 2, self.rows, self._row_step)
        self.glimpse.take(self.quarters, self._glimpsed)
        self._is_whole = False

    def look(self, picture: Picture) -> None:
        """Renew the whole thumbnail, and `glimpse`."""
        in_bands(partial(self._shrink, padded(picture)), self.rows, len(self._lines))
        self.glimpse.take(self.quarters, self._glimpsed)
        self._is_whole = True
        targets, sources = self._repairs
        if len(targets):
            flat = self.quarters.reshape(QUARTER_MAPS, -1)
            flat[:, targets] = flat[:, sources]

    def complete(self, picture: Picture, picture_box: Box | None = None) -> None:
        """Finish the thumbnail, and repeat the edges of a box over the bars around it."""
        if not self._is_whole:
            self.look(picture)
        if picture_box:
            (left, top, right, bottom), maps = picture_box, self.quarters
            maps[:, :top], maps[:, bottom:] = maps[:, top, None], maps[:, bottom - 1, None]
            maps[..., :left], maps[..., right:] = maps[..., left, None], maps[..., right - 1, None]

    def box_of(self, survey: Survey) -> Box:
        """Return the cells that hold the picture."""
        return survey.picture_box or (0, 0, self.columns, self.rows)

    def survey(self, picture: Picture) -> Survey:
        """Measure the frame."""
        self.complete(picture)
        box = between_bars(self.quarters[4, :, : self.columns])
        self.complete(picture, box)
        return Survey(*self.measure(self.quarters), box)

    def as_shown(self, picture: Picture, survey: Survey) -> tuple[Floats, Colour]:
        """Return the thumbnail and its airlight as an ordinary display shows them.

        That is all that the model and the memory know.
        """
        self.complete(picture, survey.picture_box)
        if self._transfer == "sdr":
            return self.quarters, survey.airlight
        shown = new_maps(QUARTER_MAPS, self.rows, self.columns)
        colours = self.quarters.reshape(3, 4 * self.rows, -1)
        shown[:] = as_sdr(colours, self._transfer).reshape(shown.shape)
        return shown, self.measure(shown)[0]

    def measure(self, quarters: Floats) -> tuple[Colour, float]:
        """Return a thumbnail's airlight and noise."""
        plan = self.columns, self.luma_weights, self.scratch
        survey(quarters, *plan, self.sources, self._findings)
        red, green, blue, noise = self._findings.tolist()
        return (red, green, blue), noise

    def describe(self, quarters: Floats, airlight: Colour, box: Box) -> None:
        """Fill the model's features from a box of a thumbnail."""
        plan = self.columns, self.luma_weights, self.scratch
        describe(quarters, *plan, box, airlight, self.model.features)

    def _shrink(self, picture: Picture, band: int, start: int, stop: int, step: int = 1) -> None:
        plan = self.cell, self._matrix, self._lines[band], self.quarters
        self._kernel(picture.planes, picture.width, *plan, start, stop, step)


def _key(picture: Picture, ignored: Sequence[Box], bands: int) -> object:
    return picture.width, picture.height, picture.layout, picture.coding, tuple(ignored), bands
