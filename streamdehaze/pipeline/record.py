"""Record cameras, unattended, to segments in a folder."""

import logging
import os
import tempfile
import threading
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from streamdehaze.errors import OptionError
from streamdehaze.job_settings import RecordOptions
from streamdehaze.media.address import CAMERA_NAME, Address, Source, free_name, source_address
from streamdehaze.media.faults import writing
from streamdehaze.options import checked
from streamdehaze.pipeline.report import Recording
from streamdehaze.recipes import recipe_for

if TYPE_CHECKING:
    from streamdehaze.pipeline.recorder import Recorder

_TICK = 0.1  # seconds
_PRUNE_INTERVAL = 60.0  # seconds; also whenever a segment closes

_log = logging.getLogger(__name__)


def record(
    sources: Source | Iterable[Source] | Mapping[str, Source],
    folder: str | os.PathLike[str],
    *,
    stop: threading.Event | None = None,
    **options: Unpack[RecordOptions],
) -> list[Recording]:
    """Record dehazed cameras as MP4 segments, until `stop` is set, `duration` ends, or Ctrl-C.

    Args:
        sources: one camera, several, or a mapping from the names for their files to cameras.
        folder: made if it is missing.

    A camera that is down is waited for. One that fails for good, as by a wrong password, leaves
    the others running and has the error in its `Recording`; if all fail so, the first is raised.
    """
    # Imported here, because cv2.imshow hangs if av was imported before cv2.
    from streamdehaze.media.codecs import choose_encoder
    from streamdehaze.pipeline.recorder import Recorder

    settings, cameras, place = checked(RecordOptions, options), _named(sources), Path(folder)
    choose_encoder("mp4", settings)
    for address in cameras.values():
        if settings["keep_original"] and not address.is_camera:
            raise OptionError(
                f"{address}: keep_original is for cameras; a file is its own original"
            )
    recipe_for(settings)
    with writing(place):
        place.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=place).close()

    closed = threading.Event()
    recorders: list[Recorder] = []
    try:
        for name, address in cameras.items():
            recorders.append(Recorder(name, address, place, settings, closed.set))
        _supervise(recorders, place, settings, stop or threading.Event(), closed)
    finally:
        for recorder in recorders:
            recorder.stop()
        for recorder in recorders:
            recorder.thread.join()
    _prune(recorders, place, settings)
    results = [recorder.result() for recorder in recorders]
    errors = [result.error for result in results if result.error and not result.segments]
    if len(errors) == len(results) and not (stop and stop.is_set()):
        raise errors[0]
    return results


def _named(sources: Source | Iterable[Source] | Mapping[str, Source]) -> dict[str, Address]:
    cameras: dict[str, Address] = {}
    if isinstance(sources, Mapping):
        if not all(isinstance(name, str) and CAMERA_NAME.fullmatch(name) for name in sources):
            raise OptionError("a camera's name holds only letters, digits, '_', '-' and '.'")
        cameras = {name: source_address(source) for name, source in sources.items()}
    else:
        for source in [sources] if isinstance(sources, str | int | os.PathLike) else sources:
            address = source_address(source)
            cameras[free_name(address.label, cameras)] = address
    if not cameras:
        raise OptionError("name at least one camera")
    return cameras


def _supervise(
    recorders: list["Recorder"],
    folder: Path,
    options: Any,
    stop: threading.Event,
    closed: threading.Event,
) -> None:
    running, prune_at = list(recorders), 0.0
    while running and not stop.wait(_TICK):
        for recorder in running.copy():
            recorder.tick()
            if not recorder.thread.is_alive():
                running.remove(recorder)
                if running and (error := recorder.result().error):
                    _log.error("%s; the other cameras carry on", error)
        if closed.is_set() or time.monotonic() >= prune_at:
            closed.clear()
            prune_at = time.monotonic() + _PRUNE_INTERVAL
            _prune(recorders, folder, options)


def _prune(recorders: list["Recorder"], folder: Path, options: Any) -> None:
    from streamdehaze.media.segments import prune

    busy = {path for recorder in recorders for path in recorder.busy_paths()}
    names = [recorder.name for recorder in recorders]
    prune(folder, names, options.get("max_age"), options.get("max_size"), busy)
