"""A folder of recordings: the outputs that fill it, and the thread that keeps it within limits."""

import logging
import tempfile
import threading
from collections.abc import Mapping
from pathlib import Path

from streamdehaze.archive import keeper
from streamdehaze.archive.holding import Holding
from streamdehaze.archive.limits import Limits
from streamdehaze.errors import InputError, OptionError
from streamdehaze.live.outputs.originals import Originals
from streamdehaze.live.outputs.output import Output
from streamdehaze.live.outputs.passing import check_passable
from streamdehaze.live.outputs.segments import Segments
from streamdehaze.live.outputs.switch import Switch
from streamdehaze.media.addresses import Address
from streamdehaze.media.containers import CONTAINERS
from streamdehaze.media.failures import writing
from streamdehaze.media.writing.encoders import choose_encoder
from streamdehaze.options.jobs import RecordOptions
from streamdehaze.options.methods import recipe_for
from streamdehaze.options.spelling import option_name
from streamdehaze.reports import Recording

_LOOK = 1.0  # seconds between looks at the free space

_log = logging.getLogger(__name__)


def check_recordable(address: Address, options: RecordOptions) -> None:
    """Refuse at once what would fail when the first frame comes."""
    recipe_for(options)
    choose_encoder(CONTAINERS["mp4"], options)
    keep_original = option_name("keep_original")
    if options["keep_original"] and not address.is_camera:
        raise OptionError(f"{address}: {keep_original} is for cameras; a file is its own original")
    if options["copy_clear"]:
        check_passable("copy_clear", address, options)


def make_archive_folder(folder: Path) -> None:
    """Make a folder if it is missing, and raise `OutputError` unless files can be made in it."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()


class Recorder:
    """The outputs that record one camera."""

    def __init__(self, holding: Holding, segments: Segments, originals: Originals | None) -> None:
        self.name, self.holding, self.segments = holding.name, holding, segments
        self.originals = originals
        self.writers: list[Segments | Originals] = [segments, *filter(None, [originals])]
        self._failed: list[Segments | Originals] = []
        holding.continue_with([output.run for output in self.writers])

    def outputs(self) -> list[Output]:
        """Return what to attach to a camera that has no streams to share an encoder with."""
        switch = Switch(self.name, self.segments.options, [self.segments])
        return [switch, *filter(None, [self.originals])]

    def log_failures(self) -> None:
        """Log, once each, what has ended an output for good. Call it now and then."""
        for output in self.writers:
            if output.error and output not in self._failed:
                self._failed.append(output)
                _log.error("%s: recording has stopped: %s", self.name, output.trouble())

    @property
    def bytes_written(self) -> int:
        """The size of all the files that it has made."""
        return sum(output.run.bytes_written for output in self.writers)

    def report(self) -> Recording:
        """Sum up what has been recorded so far."""
        camera, run = self.segments.camera, self.segments.run
        errors = [
            camera.error,
            *(o.error for o in self.writers),
            *(o.run.error for o in self.writers),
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
    """Cameras that share a folder. The folder is made if it is missing.

    The keeper of its disk does the deleting, in the thread of whichever archive calls on it.
    """

    def __init__(self, folder: Path) -> None:
        make_archive_folder(folder)
        self.folder = folder
        self.holdings: list[Holding] = []  # replaced whole, since its thread reads it
        self._changed, self._is_closing = threading.Event(), False
        self._stays = False  # in its keeper's care, after its thread has ended
        self._thread = threading.Thread(
            target=self._run, name="streamdehaze retention", daemon=True
        )

    def recorder(self, name: str, options: RecordOptions) -> Recorder:
        """Return the outputs for a camera. One that was here before keeps its holding."""
        changed, originals = self._changed.set, None
        if options["keep_original"]:
            originals = Originals(name, self.folder, float(options["segment"]), changed)
        holding = next((other for other in self.holdings if other.name == name), None)
        if holding is None:
            holding = Holding(name, self.folder, Limits(), group=self)
            self._limit(holding, Limits.of(options))
            keeper.join(holding)
            self.holdings = [*self.holdings, holding]
        return Recorder(holding, Segments(name, self.folder, options, changed), originals)

    def keeps(self, limits: Mapping[str, Limits]) -> bool:
        """Tell whether `set_limits` would change nothing."""
        return all(
            holding.name in limits and holding.limits.means(limits[holding.name])
            for holding in self.holdings
        )

    def set_limits(self, limits: Mapping[str, Limits]) -> None:
        """Give cameras limits by name, and let go of the others. Its keeper must be paused."""
        keeper.leave(holding for holding in self.holdings if holding.name not in limits)
        self.holdings = [holding for holding in self.holdings if holding.name in limits]
        for holding in self.holdings:
            self._limit(holding, limits[holding.name])
        self._changed.set()

    def start(self) -> None:
        """Begin to enforce the limits."""
        self._thread.start()

    def stop(self) -> None:
        """Enforce them a last time."""
        self._is_closing = True
        self._changed.set()

    def close(self, *, stay: bool = False) -> None:
        """Stop, and wait for that. Call it once the cameras are closed.

        Of several that close in turn, each should `stay` until all have, and only then `leave`.
        Or else the last would give up its own files for the floor, though the others' are older.
        """
        self._stays = stay
        self.stop()
        self._thread.join()

    def leave(self) -> None:
        """Take its files out of the keeper's reach."""
        keeper.leave(self.holdings)

    def _limit(self, holding: Holding, limits: Limits) -> None:
        given = {warning for other in self.holdings for warning in other.limits.warnings()}
        for warning in limits.warnings():
            if warning not in given:
                _log.warning("%s", warning)
        holding.set_limits(limits, group=(self, limits))

    def _run(self) -> None:
        has_changed = True
        while not self._is_closing:
            keeper.look(self.holdings, has_changed=has_changed)
            if has_changed := self._changed.wait(_LOOK):
                self._changed.clear()
        keeper.look(self.holdings, has_changed=True)
        if not self._stays:
            self.leave()
