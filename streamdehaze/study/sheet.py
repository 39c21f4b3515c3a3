"""Draw labelled panels on one sheet, and save pictures."""

import math
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from streamdehaze.media.failures import writing
from streamdehaze.media.stills.samples import to_8_bits
from streamdehaze.media.stills.still import Still
from streamdehaze.media.stills.writing import encode_still
from streamdehaze.media.writing.partial_file import PartialFile
from streamdehaze.picture import Array
from streamdehaze.study.inspection import Panel

_PANEL = 480, 560  # the box that each picture fits in
_LABEL, _GAP = 30, 8
_PAPER, _INK = (20, 23, 27), (232, 235, 239)


def as_pixels(panel: Panel) -> Array:
    """Return a panel's picture as integers. A map gets 16 bits."""
    if panel.pixels.dtype.kind != "f":
        return panel.pixels
    levels: Array = (panel.pixels.clip(0, 1) * 65535).round().astype(np.uint16)
    return levels


def draw(panels: list[Panel]) -> Array:
    """Return the panels in rows, each in the shape of the first."""
    height, width = panels[0].pixels.shape[:2]
    scale = min(_PANEL[0] / width, _PANEL[1] / height)
    size = max(round(width * scale), 1), max(round(height * scale), 1)
    columns = math.ceil(len(panels) / math.ceil(len(panels) / 4))
    rows, pitch = (
        math.ceil(len(panels) / columns),
        (max(size[0], 320) + _GAP, size[1] + _LABEL + _GAP),
    )
    sheet = Image.new("RGB", (columns * pitch[0] + _GAP, rows * pitch[1] + _GAP), _PAPER)
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(15)
    for index, panel in enumerate(panels):
        left, top = _GAP + index % columns * pitch[0], _GAP + index // columns * pitch[1]
        pen.text((left, top + 6), panel.title, _INK, font)
        picture = Image.fromarray(to_8_bits(as_pixels(panel))).resize(
            size, Image.Resampling.BILINEAR
        )
        sheet.paste(picture, (left, top + _LABEL))
    return np.array(sheet)


def save(pixels: Array, path: Path, source: Path, *, overwrite: bool) -> None:
    """Write a picture, whole or not at all."""
    with PartialFile(path, overwrite=overwrite, source=source) as staged, writing(path):
        staged.partial.write_bytes(encode_still(Still(pixels), path))
        staged.finish()
