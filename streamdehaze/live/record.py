"""Record cameras, unattended, to segments in a folder."""

import logging
import math
import os
import threading
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from streamdehaze.errors import OptionError
from streamdehaze.media.addresses import (
    Address,
    Source,
    check_camera_name,
    free_name,
    source_address,
)
from streamdehaze.options.declaration import checked
from streamdehaze.options.jobs import RecordOptions
from streamdehaze.reports import Recording

if TYPE_CHECKING:
    from streamdehaze.live.archive import Recorder

_TICK = 0.1  # seconds

_log = logging.getLogger(__name__)


def record(
    sources: Source | Iterable[Source] | Mapping[str, Source],
    folder: str | os.PathLike[str],
    *,
    stop: threading.Event | None = None,
    **options: Unpack[RecordOptions],
) -> list[Recording]:
    """Record dehazed cameras as MP4 segments, until `stop` is set, `duration` ends, or Ctrl-C.

    A camera that is down is waited for. One that fails for good, as by a wrong password, leaves
    the others running.

    Args:
        sources: one camera, several, or a mapping from the names for their files to cameras.
        folder: where the segments go. It is made if it is missing.
        stop: set it from another thread to close the files and return.
        **options: `segment`, `duration`, `keep_original`, `copy_clear`, `max_age`, `max_size`,
            `min_free`, `memory` (a folder, with a file for each camera's name), and the filter,
            camera and encoding options.

    Returns:
        A `Recording` for each camera, in order. It holds the error of one that failed.

    Raises:
        OptionError: an option or a camera's name is not valid.
        OutputError: the folder, or that of `memory`, cannot be written to.
        InputError: every camera failed without recording anything. This is the first one's error.

    Example:
        >>> [gate] = record({"gate": "samples/foggy.mp4"}, "recordings", segment=1, duration=2)
        >>> gate.segments, gate.frames
        (2, 50)
    """
    # Imported here, because cv2.imshow hangs if av was imported before cv2.
    from streamdehaze.live.archive import Archive, check_recordable
    from streamdehaze.live.camera import Camera
    from streamdehaze.memory_file import file_in, make_folder

    settings, addresses = checked(RecordOptions, options), _named(sources)
    for address in addresses.values():
        check_recordable(address, settings)
    if memories := settings.get("memory"):
        make_folder(Path(memories))
    archive = Archive(Path(folder))
    recorders = [archive.recorder(name, settings) for name in addresses]
    duration = float(settings.get("duration", math.inf))
    with ExitStack() as stack:
        cameras = []
        for (name, address), recorder in zip(addresses.items(), recorders, strict=True):
            own = settings | {"memory": file_in(memories, name)} if memories else settings
            cameras.append(
                Camera(address, own, recorder.outputs(), duration=duration, patient=True)
            )
            stack.callback(cameras[-1].dehazing.close)  # even if a later camera's file is refused
        archive.start()
        stack.callback(archive.close)
        for camera in cameras:
            camera.start()
            stack.callback(camera.close)
        for camera in cameras:  # all stop before any is waited for
            stack.callback(camera.stop)
        _supervise(recorders, stop or threading.Event())
    results = [recorder.report() for recorder in recorders]
    errors = [result.error for result in results if result.error and not result.segments]
    if len(errors) == len(results) and not (stop and stop.is_set()):
        raise errors[0]
    return results


def _named(sources: Source | Iterable[Source] | Mapping[str, Source]) -> dict[str, Address]:
    cameras: dict[str, Address] = {}
    if isinstance(sources, Mapping):
        cameras = {
            check_camera_name(name): source_address(source) for name, source in sources.items()
        }
    else:
        for source in [sources] if isinstance(sources, str | int | os.PathLike) else sources:
            address = source_address(source)
            cameras[free_name(address.label, cameras)] = address
    if not cameras:
        raise OptionError("name at least one camera")
    return cameras


def _supervise(recorders: list["Recorder"], stop: threading.Event) -> None:
    from streamdehaze.live.outputs.output import in_words

    running = list(recorders)
    while running and not stop.wait(_TICK):
        for recorder in running.copy():
            recorder.segments.camera.watch_the_time()
            if recorder.segments.ended.is_set():
                running.remove(recorder)
                if running and (error := recorder.report().error):
                    _log.error("%s; the other cameras carry on", in_words(error))
            elif not recorder.segments.error:  # but its originals may have failed
                recorder.log_failures()
