"""A camera to a file, a picture or a server, or a file to a server, as it happens."""

import math
from contextlib import ExitStack, closing

from streamdehaze.errors import InputError
from streamdehaze.files.job import Job
from streamdehaze.files.still_job import write_dehazed
from streamdehaze.live.arrivals import PictureArrival, warm_up
from streamdehaze.live.camera import Camera
from streamdehaze.live.outputs.encoding import Encoding, OpenWriter, Publishing
from streamdehaze.live.outputs.output import Output
from streamdehaze.media.frames.conversion import ArrayMaker
from streamdehaze.media.reading.connection import Demand
from streamdehaze.media.stills.still import Still
from streamdehaze.reports import Report

_TICK = 0.1  # seconds between the caller's progress reports


def relay(job: Job) -> Report:
    """Do the job, until the source or the duration ends, or Ctrl-C."""
    options, to_server = job.options, job.output.kind == "url"
    open_writer: OpenWriter = lambda comparison, first: job.open_writer(  # noqa: E731
        comparison, first.frame, first.sound, live=True
    )
    output = Encoding(open_writer, options.get("compare"))
    if to_server:
        output = Publishing(job.output.shown, open_writer, options.get("compare"))
    start, duration = float(options.get("start", 0)), float(options.get("duration", math.inf))
    camera = Camera(job.source, options, [output], start=start, duration=duration, paced=to_server)
    camera.warn = job.warn
    with ExitStack() as stack:
        stack.callback(camera.dehazing.close)  # even if the camera is never started
        job.claim_output(stack)
        warm_up(options)
        camera.start()
        try:
            while not output.ended.wait(_TICK):
                camera.watch_the_time()
                job.frames = output.frames
                job.tick()
        except KeyboardInterrupt:
            if not (camera.is_live and output.frames):
                raise
        finally:
            output.queue.close(drain=False)
            camera.close()
        job.frames, job.total_haze, job.seconds = output.frames, output.total_haze, output.seconds
        if error := output.error or camera.error:
            if camera.is_live:  # what a camera has shown cannot be had again
                job.keep_partial()
            raise error
        job.close_memory(camera.dehazing.memory)
        if output.dropped:
            job.warn(f"{output.dropped} frames were dropped to keep up")
        return job.finish(dropped=output.dropped)


def snapshot(job: Job) -> Report:
    """Save a camera's first picture."""
    output = Output(math.inf, Demand(every_frame=True))
    camera = Camera(job.source, job.options, [output])
    camera.warn = job.warn
    with ExitStack() as stack:
        file = job.claim_output(stack)
        assert file is not None
        camera.start()
        with closing(camera):
            camera.wait_for_picture()
            first = output.queue.get()
        if not isinstance(first, PictureArrival):
            raise InputError(f"{job.source}: no picture arrived")
        pixels = ArrayMaker(first.info.orientation).array(first.frame, "rgb24")
        return write_dehazed(job, Still(pixels), file)
