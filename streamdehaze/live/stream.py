"""Dehazed frames, one at a time, for a program's own loop."""

import math
import os
import time
import weakref
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Literal, Self, Unpack

from streamdehaze.live.frame import Frame, FrameMaker
from streamdehaze.live.meter import Meter
from streamdehaze.media.addresses import Source, check_camera_name, source_address
from streamdehaze.options.declaration import checked, declared, parsed, refuse
from streamdehaze.options.jobs import RecordOptions, StreamOptions
from streamdehaze.options.methods import recipe_for
from streamdehaze.options.parsers import choice, switch
from streamdehaze.reports import Recording, Statistics

if TYPE_CHECKING:
    from streamdehaze.dehazer import Dehazer
    from streamdehaze.live.archive import Archive, Recorder
    from streamdehaze.live.camera import Camera

_TICK = 0.25  # seconds
_ONLY_FOR_RECORDING = tuple(declared(RecordOptions).keys() - declared(StreamOptions).keys())


class Stream:
    """An iterator of `Frame`s and a context manager. `stream` makes one."""

    def __init__(
        self,
        camera: "Camera",
        channel_order: str,
        archive: "Archive | None" = None,
        recorder: "Recorder | None" = None,
    ) -> None:
        self._camera, self._output = camera, camera.outputs[0]
        self._archive, self._recorder = archive, recorder
        self._frames, self._delivered = FrameMaker(channel_order), Meter()
        self._delay = 0.0
        self._is_stopped = False
        weakref.finalize(self, camera.stop)  # a stream that is merely dropped still hangs up
        weakref.finalize(self, camera.dehazing.close)
        if archive:
            weakref.finalize(self, archive.stop)

    @property
    def dehazer(self) -> "Dehazer":
        """The stream's `Dehazer`, for setting `strength` or reading `transmission`."""
        return self._camera.dehazing.dehazer

    @property
    def is_live(self) -> bool:
        """Whether the source is a camera, whose frames may be dropped, or a file."""
        return self._camera.is_live

    @property
    def statistics(self) -> Statistics:
        """Counts and rates so far. Safe to read from any thread."""
        return Statistics(
            frames=self._delivered.count,
            dropped=self._output.dropped,
            reconnects=self._camera.reconnects,
            connected=self._camera.is_connected,
            fps=self._delivered.rate,
            delay=self._delay,
        )

    @property
    def recording(self) -> Recording | None:
        """What has been recorded so far, with any error; None unless `record` was given."""
        return self._recorder.report() if self._recorder else None

    def stop(self) -> None:
        """End the iteration. Safe from any thread, even while the camera is lost."""
        self._is_stopped = True
        self._output.queue.close(drain=False)
        self._camera.stop()

    def close(self) -> None:
        """Stop, save any `memory`, and wait until the source is let go. `with` does this."""
        self.stop()
        self._camera.close()
        if self._archive:
            self._archive.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Frame:
        from streamdehaze.live.arrivals import PictureArrival

        if self._recorder:  # whose failure would otherwise show only to those who ask
            self._recorder.log_failures()
        queue = self._output.queue
        while not isinstance(item := queue.get(_TICK), PictureArrival):
            if item is None and queue.is_spent:
                self._camera.dehazing.close()
                if self._camera.error and not self._is_stopped:
                    raise self._camera.error
                raise StopIteration
            self._camera.watch_the_time()
        if self._recorder:
            frame = self._frames.frame_of(item)
        else:
            frame = self._frames.unshared_frame_of(item, self.dehazer)
        self._delivered.tick()
        self._delay = time.monotonic() - item.decoded_at
        return frame


def stream(
    source: Source,
    *,
    channel_order: Literal["bgr", "rgb"] = "bgr",
    wait: bool = False,
    record: str | os.PathLike[str] | None = None,
    name: str | None = None,
    **options: Unpack[RecordOptions],
) -> Stream:
    """Open a file, a webcam or a URL, and iterate over its dehazed frames.

    A camera gives its newest frame, however slow the loop, and is reconnected when it is lost.
    A file gives every frame.

    Args:
        source: a path, a webcam's number or a URL.
        channel_order: of the frames' arrays.
        wait: keep trying a camera that is not up yet, instead of raising `InputError`.
        record: a folder in which every frame is recorded too, over the same connection.
        name: the camera's name in those files; by default made from its address.
        **options: `memory`, a file as for `Dehazer`; the filter and camera options; and with
            `record` those of the function `record`.

    Returns:
        A `Stream`. Close it, or use it in a `with` block.

    Raises:
        OptionError: an option is not valid.
        InputError: the source cannot be opened; `AuthenticationError` if it refuses the password.
        OutputError: the folder, or that of `memory`, cannot be written to.

    Example:
        >>> with stream("samples/foggy.mp4") as frames:
        ...     first = next(frames)
        >>> first.image.shape, first.haze > 0.5
        ((540, 960, 3), True)
    """
    # Imported here, because cv2.imshow hangs if av was imported before cv2.
    from streamdehaze.live.archive import Archive, check_recordable
    from streamdehaze.live.arrivals import warm_up
    from streamdehaze.live.camera import Camera
    from streamdehaze.live.outputs.output import Output
    from streamdehaze.media.reading.connection import Demand

    settings, address = checked(RecordOptions, options), source_address(source)
    recipe_for(settings)
    parsed("channel_order", choice("bgr", "rgb"), channel_order)
    patient = parsed("wait", switch, wait)
    outputs, archive, recorder = [Output(0, Demand(every_frame=True))], None, None
    if record is None:
        given = {key for key, value in {**options, "name": name}.items() if value is not None}
        refuse(
            given, ("name", *_ONLY_FOR_RECORDING), "a stream that is given no folder to record in"
        )
        if address.is_camera:
            warm_up(settings, array_order=channel_order)
    else:
        check_recordable(address, settings)
        label = address.label if name is None else check_camera_name(name)
        archive = Archive(Path(record))
        recorder = archive.recorder(label, settings)
        outputs += recorder.outputs()
    duration = float(settings.get("duration", math.inf))
    camera = Camera(
        address, settings, outputs, duration=duration, patient=patient, channel_order=channel_order
    )
    frames = Stream(camera, channel_order, archive, recorder)
    if archive:
        archive.start()
    camera.start()
    try:
        if not (patient and address.is_camera):
            camera.wait_for_picture()
    except BaseException:
        frames.close()
        raise
    return frames
