"""A folder of recordings: the outputs that fill it, and the thread that keeps it within limits."""

import tempfile
import threading
import time
from pathlib import Path

from streamdehaze.errors import InputError, OptionError
from streamdehaze.live.outputs.originals import Originals
from streamdehaze.live.outputs.segments import Segments
from streamdehaze.live.retention import Limits, prune
from streamdehaze.media.addresses import Address
from streamdehaze.media.containers import CONTAINERS
from streamdehaze.media.failures import writing
from streamdehaze.media.writing.encoders import choose_encoder
from streamdehaze.options.declaration import refuse
from streamdehaze.options.jobs import RecordOptions
from streamdehaze.options.methods import recipe_for
from streamdehaze.reports import Recording

_LOOK = 2.0  # seconds between looks at the free space
_PRUNE = 60.0  # seconds between looks at the files, besides whenever a segment closes


def check_recordable(address: Address, options: RecordOptions) -> None:
    """Refuse at once what would fail when the first frame comes."""
    recipe_for(options)
    choose_encoder(CONTAINERS["mp4"], options)
    if options["keep_original"] and not address.is_camera:
        raise OptionError(f"{address}: keep_original is for cameras; a file is its own original")
    if options["copy_clear"]:
        if not address.is_camera:
            raise OptionError(f"{address}: copy_clear is for cameras")
        if options["method"] != "auto" or options["strength"] != "auto":
            raise OptionError("copy_clear needs method and strength 'auto', which spare clear air")
        refuse(options, ("size",), "copy_clear, which stores the camera's own size")


class Recorder:
    """The outputs that record one camera."""

    def __init__(self, name: str, segments: Segments, originals: Originals | None) -> None:
        self.name, self.segments = name, segments
        self.outputs: list[Segments | Originals] = [segments, *filter(None, [originals])]

    @property
    def problem(self) -> str | None:
        """Why it is not recording just now, if its disk or its encoder is to blame."""
        problems = (output.error or output.run.problem for output in self.outputs)
        return next((str(problem) for problem in problems if problem), None)

    @property
    def bytes_written(self) -> int:
        """The size of all the files that it has made."""
        return sum(output.run.bytes_written for output in self.outputs)

    def report(self) -> Recording:
        """Sum up what has been recorded so far."""
        camera, run = self.segments.camera, self.segments.run
        errors = [
            camera.error,
            *(o.error for o in self.outputs),
            *(o.run.error for o in self.outputs),
        ]
        if camera.first_time is None and self.segments.ended.is_set():
            errors.append(InputError(f"{camera.address}: no picture arrived"))
        return Recording(
            name=self.name,
            source=camera.address.shown,
            segments=run.segments,
            frames=run.frames,
            duration=self.segments.seconds,
            dropped=self.segments.dropped,
            reconnects=camera.reconnects,
            error=next((error for error in errors if isinstance(error, Exception)), None),
        )


class Archive:
    """Cameras that share a folder and its limits. The folder is made if it is missing."""

    def __init__(self, folder: Path, limits: Limits) -> None:
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        self.folder, self._limits = folder, limits
        self._recorders: list[Recorder] = []
        self._changed, self._is_closing = threading.Event(), False
        self._thread = threading.Thread(
            target=self._run, name="streamdehaze retention", daemon=True
        )

    def recorder(self, name: str, options: RecordOptions) -> Recorder:
        """Return the outputs for one more camera."""
        changed, originals = self._changed.set, None
        if options["keep_original"]:
            originals = Originals(name, self.folder, float(options["segment"]), changed)
        self._recorders.append(
            Recorder(name, Segments(name, self.folder, options, changed), originals)
        )
        return self._recorders[-1]

    def start(self) -> None:
        """Begin to enforce the limits."""
        self._thread.start()

    def stop(self) -> None:
        """Enforce them a last time."""
        self._is_closing = True
        self._changed.set()

    def close(self) -> None:
        """Stop, and wait for that. Call it once the cameras are closed."""
        self.stop()
        self._thread.join()

    def _run(self) -> None:
        due = 0.0
        while True:
            is_last = self._is_closing
            if (
                is_last
                or self._changed.is_set()
                or time.monotonic() >= due
                or self._limits.lacking(self.folder)
            ):
                self._changed.clear()
                due = time.monotonic() + _PRUNE
                runs = [output.run for recorder in self._recorders for output in recorder.outputs]
                busy = {path for run in runs for path in run.busy_paths()}
                prune(self.folder, {run.name for run in runs}, self._limits, busy)
            if is_last:
                return
            if not self._is_closing:
                self._changed.wait(_LOOK)
