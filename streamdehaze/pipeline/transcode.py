"""A file or a pipe to a file or a pipe: decoding, dehazing and encoding overlap."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import partial

import av

from streamdehaze.media.reader import Item, Reader
from streamdehaze.pipeline.job import Job, View, dehazed, end_of, new_dehazer, open_file
from streamdehaze.pipeline.report import Report
from streamdehaze.pipeline.stages import Stages, interruptibly

_BUNDLE = 64  # packets that may travel with one frame
_GRACE, _HURRIED_GRACE = 5.0, 0.2  # seconds for a stage that is blocked or compiling


def transcode(job: Job) -> Report:
    """Do the job. Every frame comes out."""
    opening = partial(open_file, job.source, job.options)
    reader = interruptibly(opening) if job.source.kind == "pipe" else opening()
    stages = Stages(last_may_block=job.output.kind == "pipe")
    with ExitStack() as stack:
        # Closing the file under a thread that is still reading it would crash.
        stack.callback(lambda: stages.stop(0) and reader.close())
        job.stage(stack)
        job.total = reader.total_frames
        for warning in reader.warnings:
            job.warn(warning)
        view = View(reader.info, job.options.get("compare"))
        writer = job.open_writer(view, reader.first, reader if isinstance(reader, Reader) else None)
        stack.callback(lambda: writer.abandon() if stages.last_has_ended else None)

        def dehaze(bundles: Iterable[list[Item]]) -> Iterator[tuple[list[Item], float]]:
            dehazer = new_dehazer(job.options, fps=float(reader.info.rate))
            for bundle in bundles:
                if isinstance(frame := bundle[-1], av.VideoFrame):
                    bundle[-1] = view(frame, dehazed(dehazer, frame))
                yield bundle, dehazer.haze

        def encode(bundles: Iterable[tuple[list[Item], float]]) -> None:
            for bundle, haze in bundles:
                if isinstance(frame := bundle[-1], av.VideoFrame):
                    job.count(haze, end_of(frame))
                for item in bundle:
                    writer.write(item)
            writer.close()

        try:
            decoded = stages.source("decode", _bundled(reader.items()))
            results = stages.source("dehaze", dehaze(decoded))
            stages.start("encode", lambda: encode(results))
            stages.wait(job.tick)
        except KeyboardInterrupt:
            stages.stop(_HURRIED_GRACE)
            if job.frames and stages.last_has_ended:
                writer.close(hurry=True)
                job.keep_partial()
            raise
        except BaseException:
            stages.stop(_GRACE)
            raise

        stages.stop(_GRACE)
        if damage := reader.damage.describe():
            job.warn(damage)
        return job.finish(damaged=bool(damage), missing=reader.damage.missing_seconds)


def _bundled(items: Iterable[Item]) -> Iterator[list[Item]]:
    """Group packets with the frame after them, so that a queue's length counts frames."""
    bundle: list[Item] = []
    for item in items:
        bundle.append(item)
        if isinstance(item, av.VideoFrame) or len(bundle) == _BUNDLE:
            yield bundle
            bundle = []
    if bundle:
        yield bundle
