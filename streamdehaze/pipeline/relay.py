"""A camera to a file or a server, or a file to a server, as it happens."""

import contextlib
import logging
import time
from contextlib import ExitStack

import av

from streamdehaze.errors import DehazeError, OutputError
from streamdehaze.media.faults import WriteFailure
from streamdehaze.media.sequence import SequenceWriter
from streamdehaze.media.writer import Writer
from streamdehaze.pipeline.feed import Arrival, Feed, back_off
from streamdehaze.pipeline.job import Job, View, dehazed, end_of, new_dehazer, shift, warm_up
from streamdehaze.pipeline.report import Report
from streamdehaze.pipeline.stages import Stages

_SERVER_BACKLOG, _FILE_BACKLOG = 0.3, 2.0  # seconds that a frame may wait for the encoder

_log = logging.getLogger(__name__)


def relay(job: Job) -> Report:
    """Do the job, until the source or the duration ends, or Ctrl-C."""
    with ExitStack() as stack:
        job.stage(stack)
        warm_up(job.options)
        backlog = _SERVER_BACKLOG if job.output.kind == "url" else _FILE_BACKLOG
        feed = Feed(job.source, job.options, backlog=backlog, sound=True)
        stack.callback(feed.close)
        feed.wait_for_picture()
        stages = Stages()
        worker = _Relay(job, feed, stages)
        stack.callback(worker.abandon)
        try:
            stages.start("relay", worker.run)
            stages.wait(worker.tick)
        except KeyboardInterrupt:
            if not (feed.is_live and job.frames):
                raise
        except DehazeError:  # what a camera has shown cannot be had again
            if feed.is_live:
                with contextlib.suppress(OutputError):
                    worker.close()
                job.keep_partial()
            raise
        finally:
            feed.stop()
            stages.stop(0)
        worker.close()
        if feed.dropped:
            job.warn(f"{feed.dropped} frames were dropped to keep up")
        return job.finish(dropped=feed.dropped)


class _Relay:
    def __init__(self, job: Job, feed: Feed, stages: Stages) -> None:
        self._job, self._feed, self._stopping = job, feed, stages.stopping
        self._dehazer = new_dehazer(job.options)
        self._duration = float(job.options.get("duration", "inf"))
        self._began = time.monotonic()
        self._view: View | None = None
        self._writer: Writer | SequenceWriter | None = None
        self._origin = 0.0  # of the output, on the feed's clock
        self._first: float | None = None
        self._waits, self._retry_at = back_off(), 0.0

    def run(self) -> None:
        for arrival in filter(None, self._feed):
            frame = arrival.frame
            if isinstance(frame, av.VideoFrame):
                self._first = frame.time if self._first is None else self._first
                position = frame.time - self._first
                if position >= self._duration - 1e-6:
                    return
                if not self._feed.is_live and self._job.output.kind == "url":
                    self._stopping.wait(self._began + position - time.monotonic())
            try:
                self._pass_on(arrival)
            except OutputError as error:
                self._recover(error)

    def tick(self) -> None:
        self._job.tick()
        is_lost = self._feed.is_live and not self._feed.connected
        if is_lost and time.monotonic() > self._began + self._duration:
            self._feed.stop(drain=True)  # no frame will come to say that time is up

    def close(self) -> None:
        if self._writer and self._job.output.kind == "url":
            with contextlib.suppress(OutputError):  # nothing is lost if the server left first
                self._writer.close()
        elif self._writer:
            self._writer.close()

    def abandon(self) -> None:
        if self._writer:
            self._writer.abandon()
        self._writer = None

    def _pass_on(self, arrival: Arrival) -> None:
        frame, job = arrival.frame, self._job
        if isinstance(frame, av.VideoFrame):
            self._view = self._view or View(arrival.info, job.options.get("compare"))
            if self._writer is None and time.monotonic() >= self._retry_at:
                self._writer = job.open_writer(self._view, frame, arrival.sound, live=True)
                self._origin = frame.time
                if self._retry_at:
                    _log.warning("%s: is back", job.output)
                self._waits, self._retry_at = back_off(), 0.0
            if self._writer:
                frame = self._view(frame, dehazed(self._dehazer, frame))
                job.count(self._dehazer.haze, end_of(frame) - (self._first or 0))
        if self._writer and shift(frame, self._origin):
            self._writer.write(frame)

    def _recover(self, error: OutputError) -> None:
        """A server that has worked once is tried again for as long as it takes."""
        if (
            self._job.output.kind != "url"
            or not self._job.frames
            or not isinstance(error, WriteFailure)
        ):
            raise error
        if not self._retry_at:
            _log.warning("%s; reconnecting", error)
        self.abandon()
        self._retry_at = time.monotonic() + next(self._waits)
