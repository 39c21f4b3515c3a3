"""One picture to one picture."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamdehaze.job_settings import resized
from streamdehaze.limits import STILL_PIXELS, check_pixels
from streamdehaze.media.faults import writing
from streamdehaze.media.stills import encode_still, read_still
from streamdehaze.pipeline.job import Job, new_dehazer
from streamdehaze.pipeline.report import Report


def convert_still(job: Job) -> Report:
    """Do the job."""
    still = read_still(Path(job.source.target), job.warn)
    with ExitStack() as stack:
        staged = job.stage(stack)
        assert staged is not None
        dehazer = new_dehazer(job.options, channel_order="rgb")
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
            staged.partial.write_bytes(encode_still(result, Path(job.output.target), job.warn))
        job.count(dehazer.haze, 0.0)
        return job.finish()
