"""One picture to one picture."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamdehaze.files.job import Job
from streamdehaze.media.failures import writing
from streamdehaze.media.stills.still import Still, encode_still, read_still
from streamdehaze.media.writing.partial_file import PartialFile
from streamdehaze.options.declaration import subset
from streamdehaze.options.filter import FilterOptions
from streamdehaze.options.limits import STILL_PIXELS, check_pixels
from streamdehaze.options.parsers import resized
from streamdehaze.reports import Report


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

    dehazer = Dehazer(channel_order="rgb", **subset(FilterOptions, job.options))
    pixels = dehazer.process(still.pixels)
    if job.options.get("compare") == "side":
        pixels = np.hstack([still.pixels, pixels])
    elif job.options.get("compare") == "split":
        half = pixels.shape[1] // 2
        pixels[:, :half] = still.pixels[:, :half]
    size = resized(job.options.get("size"), pixels.shape[1], pixels.shape[0])
    check_pixels(job.output.shown, *size, 2 * STILL_PIXELS)
    result = replace(still, pixels=pixels).resized(*size)
    with writing(job.output):
        file.partial.write_bytes(encode_still(result, Path(job.output.target), job.warn))
    job.count(dehazer.haze, 0.0)
    return job.finish()
