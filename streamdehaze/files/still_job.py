"""One picture to one picture."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from streamdehaze.files.job import Job
from streamdehaze.media.failures import writing
from streamdehaze.media.frames.conversion import frame_of
from streamdehaze.media.frames.depth import FULL_DEPTH, fewest_bits
from streamdehaze.media.stills.reading import read_still
from streamdehaze.media.stills.samples import to_rgb
from streamdehaze.media.stills.still import Still
from streamdehaze.media.stills.writing import encode_still
from streamdehaze.media.writing.partial_file import PartialFile
from streamdehaze.options.declaration import subset
from streamdehaze.options.filter import FilterOptions
from streamdehaze.options.limits import STILL_PIXELS, check_pixels
from streamdehaze.options.parsers import resized
from streamdehaze.picture import Array
from streamdehaze.reports import Report

if TYPE_CHECKING:
    from streamdehaze.dehazer import Dehazer

_SHALLOW_BITS = 12  # few real pictures stay within a sixteenth of their range


def convert_still(job: Job) -> Report:
    """Do the job."""
    still = read_still(Path(job.source.target), job.warn)
    with ExitStack() as stack:
        file = job.claim_output(stack)
        assert file is not None
        return write_dehazed(job, still, file)


def write_dehazed(job: Job, still: Still, file: PartialFile) -> Report:
    """Dehaze a picture into the file that a job has claimed, and finish the job."""
    from streamdehaze.dehazer import Dehazer  # only now is numba imported

    # Unlike an array, a file states its depth, and every viewer shows it by that.
    if still.pixels.dtype == np.uint16 and 0 < (bits := fewest_bits(still.pixels)) <= _SHALLOW_BITS:
        job.warn(
            f"uses only {bits} of its 16 bits, so it counts as a dark picture; "
            f"if it is a {bits}-bit camera's, save it scaled to 16 bits"
        )
    dehazer = Dehazer(channel_order="rgb", bits=FULL_DEPTH, **subset(FilterOptions, job.options))
    pixels, metadata = _dehazed(still, dehazer), still.metadata
    if job.options.get("compare") == "side":
        pixels, metadata = np.hstack([still.pixels, pixels]), metadata.side_by_side()
    elif job.options.get("compare") == "split":
        half = pixels.shape[1] // 2
        pixels[:, :half] = still.pixels[:, :half]
    size = resized(job.options.get("size"), pixels.shape[1], pixels.shape[0])
    check_pixels(job.output.shown, *size, 2 * STILL_PIXELS)
    result = replace(still, pixels=pixels, metadata=metadata).resized(*size)
    with writing(job.output):
        file.partial.write_bytes(encode_still(result, Path(job.output.target), job.warn))
    job.count(dehazer.haze, 0.0)
    return job.finish()


def _dehazed(still: Still, dehazer: "Dehazer") -> Array:
    """Return the result, in the picture's own colour space."""
    space, original = still.metadata.colour_space, np.atleast_3d(still.pixels)
    if space.is_hdr:  # which only a frame's tags can tell the dehazer
        frame = frame_of(to_rgb(original), space)
        colours, pixels = 3 if still.channels > 2 else 1, original.copy()
        pixels[..., :colours] = dehazer.process(frame).to_ndarray()[..., :colours]
    else:
        pixels = space.through_display_gamma(original, dehazer.process)
    if (level := still.metadata.no_data_level) is not None:
        is_outside = (original == level).all(axis=2)
        pixels[is_outside] = original[is_outside]
    return pixels.reshape(still.pixels.shape)
