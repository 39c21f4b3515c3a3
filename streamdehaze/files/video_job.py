"""A file or a pipe to a file or a pipe: decoding, dehazing and encoding overlap."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from functools import partial

import av

from streamdehaze.errors import DehazeError
from streamdehaze.files.job import Job
from streamdehaze.files.threads import Threads, interruptibly
from streamdehaze.media.frames.comparison import Comparison
from streamdehaze.media.pyav import exact
from streamdehaze.media.reading.any_file import open_file
from streamdehaze.media.reading.video_file import Item, Reader
from streamdehaze.media.stills.metadata import Metadata
from streamdehaze.memory_file import MemoryFile
from streamdehaze.options.declaration import subset
from streamdehaze.options.filter import FilterOptions
from streamdehaze.options.spelling import option_name
from streamdehaze.reports import Report

_BUNDLE = 64  # packets that may travel with one frame
_GRACE, _HURRIED_GRACE = 5.0, 0.2  # seconds for a stage that is blocked or compiling


def transcode(job: Job) -> Report:
    """Do the job. Every frame comes out."""
    opening = partial(
        open_file,
        job.source,
        start=float(job.options.get("start", 0)),
        duration=float(job.options["duration"]) if "duration" in job.options else None,
        fps=job.options.get("fps"),
        warn=job.warn,
    )
    reader = interruptibly(opening) if job.source.kind == "pipe" else opening()
    threads = Threads(last_may_block=job.output.kind == "pipe")
    with ExitStack() as stack:
        # Closing the file under a thread that is still reading it would crash.
        stack.callback(lambda: threads.stop(0) and reader.close())
        job.claim_output(stack)
        memory = None
        if "memory" in job.options:
            memory = stack.enter_context(closing(MemoryFile(job.options["memory"])))
        job.total = reader.total_frames
        if "camera_size" in job.options:
            job.warn(f"it is no webcam, so {option_name('camera_size')} is not used")
        comparison = Comparison(reader.info, job.options.get("compare"))
        writer = job.open_writer(
            comparison, reader.first, reader if isinstance(reader, Reader) else None
        )
        stack.callback(lambda: writer.abandon() if threads.last_has_ended else None)

        def dehaze(bundles: Iterable[list[Item]]) -> Iterator[tuple[list[Item], float]]:
            # Imported in this thread, so that decoding need not wait for numba to load.
            from streamdehaze.dehazer import Dehazer, dehazed_or_same, remembering

            dehazer = Dehazer(fps=float(reader.info.rate), **subset(FilterOptions, job.options))
            remembering(dehazer, memory)
            for bundle in bundles:
                if isinstance(frame := bundle[-1], av.VideoFrame):
                    result = comparison(frame, dehazed_or_same(dehazer, frame))
                    bundle[-1] = writer.side_data.carry(frame, result)
                if job.options.get("compare") == "side" and isinstance(bundle[0], Metadata):
                    bundle[0] = bundle[0].side_by_side()
                yield bundle, dehazer.haze

        def encode(bundles: Iterable[tuple[list[Item], float]]) -> None:
            for bundle, haze in bundles:
                if isinstance(frame := bundle[-1], av.VideoFrame):
                    job.count(
                        haze, float(((frame.pts or 0) + frame.duration) * exact(frame.time_base))
                    )
                for item in bundle:
                    writer.write(item)
            writer.close()

        try:
            decoded = threads.source("decode", _bundled(reader.items()))
            results = threads.source("dehaze", dehaze(decoded))
            threads.start("encode", lambda: encode(results))
            threads.wait(job.tick)
        except KeyboardInterrupt:
            threads.stop(_HURRIED_GRACE)
            if job.frames and threads.last_has_ended:
                writer.close(hurry=True)
                job.keep_partial()
            raise
        except BaseException as error:
            threads.stop(_GRACE)
            is_unexpected = error in threads.errors and not isinstance(error, DehazeError)
            if is_unexpected and job.frames and threads.last_has_ended:
                with suppress(Exception):  # which must not hide the first error
                    writer.close()
                    job.keep_partial()
            raise

        threads.stop(_GRACE)
        job.close_memory(memory)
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
