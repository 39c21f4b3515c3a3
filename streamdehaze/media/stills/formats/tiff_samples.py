"""Turn the samples of a TIFF, in any of its types and colour models, into grey or RGB."""

import numpy as np
from tifffile import EXTRASAMPLE, PHOTOMETRIC, TiffPage

from streamdehaze.media.stills.metadata import Metadata
from streamdehaze.media.stills.other_colours import from_cmyk, from_lab
from streamdehaze.media.stills.refusal import Refusal
from streamdehaze.media.stills.samples import full_range, unpremultiplied
from streamdehaze.media.stills.still import Still
from streamdehaze.picture import Array
from streamdehaze.reports import Warn

_COLOUR_CHANNELS: dict[int, int] = {
    PHOTOMETRIC.MINISWHITE: 1,
    PHOTOMETRIC.MINISBLACK: 1,
    PHOTOMETRIC.PALETTE: 1,
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.YCBCR: 3,  # which the JPEG decoder has converted
    PHOTOMETRIC.CIELAB: 3,
    PHOTOMETRIC.ICCLAB: 3,
    PHOTOMETRIC.SEPARATED: 4,
}
_ALPHAS = EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA
_CMYK_INKS = 1  # the tag InkSet's value
_OVERSHOOT = 0.05  # beyond 0 and 1, which filters and resizing leave in floats
_MOST_OUTSIDE = 0.1  # of the floats; with more beyond that, they are on some other scale


def still_of(samples: Array, page: TiffPage, metadata: Metadata, warn: Warn) -> Still:
    """Return the picture in a page's samples, which are rows, columns and channels."""
    model, channels = page.photometric, samples.shape[2]
    if "PhotometricInterpretation" not in page.tags and page.bitspersample > 1:
        model = PHOTOMETRIC.RGB if channels > 2 else PHOTOMETRIC.MINISBLACK
    elif model in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR) and channels == 1:
        model = PHOTOMETRIC.MINISBLACK
    count = _COLOUR_CHANNELS.get(model)
    has_other_inks = count == 4 and page.tags.valueof("InkSet", _CMYK_INKS) != _CMYK_INKS
    if count is None or channels < count or has_other_inks:
        name = getattr(model, "name", model)
        raise Refusal(f"a TIFF whose {channels} channels are of the kind {name} is not supported")

    # A fourth channel that is not described is alpha by custom.
    kinds = page.extrasamples or [EXTRASAMPLE.UNASSALPHA] * (channels == 4)
    alphas = [(count + i, kind) for i, kind in enumerate(kinds) if kind in _ALPHAS]
    alphas = [alpha for alpha in alphas if alpha[0] < channels][:1]
    if channels > count + len(alphas):
        metadata.cannot_keep(f"{channels - count - len(alphas)} of its {channels} channels")
        samples = samples[..., [*range(count), *(index for index, _ in alphas)]]

    if model == PHOTOMETRIC.PALETTE:
        return Still(_from_palette(samples, page), metadata)
    pixels, bits = _unsigned(samples, page, warn)
    if model == PHOTOMETRIC.MINISWHITE:
        pixels[..., 0] = ~pixels[..., 0]
    if alphas and alphas[0][1] == EXTRASAMPLE.ASSOCALPHA:
        pixels = unpremultiplied(pixels)
    if model == PHOTOMETRIC.SEPARATED:
        pixels = np.dstack(
            [from_cmyk(pixels[..., :4], metadata.icc_profile, warn), pixels[..., 4:]]
        )
        metadata.icc_profile = None
    elif model in (PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB):
        pixels[..., :3] = from_lab(pixels[..., :3], warn, is_signed=model == PHOTOMETRIC.CIELAB)
        metadata.icc_profile = None
    return Still(pixels[..., 0] if pixels.shape[2] == 1 else pixels, metadata, bits)


def _from_palette(samples: Array, page: TiffPage) -> Array:
    if page.colormap is None or samples.dtype.kind not in "bu":
        raise ValueError("its palette is missing")
    palette = np.asarray(page.colormap, np.uint16).reshape(3, -1).T
    if palette.max() < 256:  # against the specification, but common
        palette = palette.astype(np.uint8)
    elif not (palette % 257).any() or not (palette % 256).any():
        palette = (palette >> 8).astype(np.uint8)
    indices = samples.view(np.uint8) if samples.dtype.kind == "b" else samples
    colours: Array = palette[indices[..., 0]]
    if samples.shape[2] == 1:
        return colours
    alpha = indices[..., 1] * (np.iinfo(palette.dtype).max / (2**page.bitspersample - 1))
    return np.dstack([colours, alpha.round().astype(palette.dtype)])


def _unsigned(samples: Array, page: TiffPage, warn: Warn) -> tuple[Array, int]:
    """Return 8 or 16 bits over their whole range, and how many of them the samples had."""
    kind = samples.dtype.kind
    if kind == "f":
        return _from_floats(samples, page, warn), 16
    if kind not in "bui":
        raise Refusal("a TIFF of complex numbers is not supported")
    if kind == "i" and samples.min() < 0:
        raise Refusal("a TIFF with negative samples is not supported; scale them from 0 up first")
    # Channels of different depths, such as 5, 6 and 5 bits, come widened to their type.
    bits = page.bitspersample if isinstance(page.bitspersample, int) else 8 * samples.itemsize
    if bits > 16 and samples.max() < 2**16:  # 16 bits in a wider type, as array libraries save them
        bits = 16
    elif bits > 16:
        warn(f"16 of its {bits} bits are kept")
    if kind == "i" or (bits == 16 and samples.itemsize > 2):  # viewers differ on these
        warn(f"its {samples.dtype.name} samples are taken to run from 0 to {2**bits - 1}")
    return full_range(samples.view(f"u{samples.itemsize}"), bits), min(bits, 16)


def _from_floats(samples: Array, page: TiffPage, warn: Warn) -> Array:
    result = np.empty(samples.shape, np.uint16)
    outside, least, greatest = 0, np.inf, -np.inf
    no_data = page.nodata if "GDAL_NODATA" in page.tags else np.nan
    for target, stored in zip(result, samples, strict=True):
        row = np.where(np.isfinite(stored) & (stored != no_data), stored, 0).astype(np.float64)
        outside += int(np.sum((row < -_OVERSHOOT) | (row > 1 + _OVERSHOOT)))
        least, greatest = min(least, row.min()), max(greatest, row.max())
        target[...] = row.clip(0, 1) * 65535 + 0.5
    if outside > _MOST_OUTSIDE * samples.size:
        raise Refusal(
            f"a float TIFF must run from 0 to 1, but this one runs from {least:g} to {greatest:g}; "
            "divide it by its white level"
        )
    warn("its floats become 16 bits" + ", and those beyond 0 and 1 are clipped" * bool(outside))
    return result
