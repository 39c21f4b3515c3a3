"""A site's folders of recordings, and their limits, which may change while the cameras run."""

from collections.abc import Iterable
from pathlib import Path

from streamdehaze.archive import keeper
from streamdehaze.archive.limits import Limits
from streamdehaze.live.archive import Archive, Recorder
from streamdehaze.site.site_file import CameraPlan


def without_limits(camera: CameraPlan) -> CameraPlan:
    """Return what a camera itself needs of its plan. Its limits concern only the keeper."""
    options = camera.recording_options.copy()
    for name in Limits._fields:
        options.pop(name, None)  # type: ignore[misc]
    return camera._replace(recording_options=options)


class Archives:
    """One archive for each folder. Nothing is deleted before `keep_limits` is called."""

    def __init__(self) -> None:
        self._archives: dict[Path, Archive] = {}  # replaced whole, since other threads read it
        self._started: set[Path] = set()

    @property
    def folders(self) -> list[Path]:
        """Where it records."""
        return sorted(self._archives)

    def recorder(self, camera: CameraPlan) -> Recorder | None:
        """Return the outputs that record a camera. Those that it had before must be closed."""
        if (folder := camera.folder) is None:
            return None
        if folder not in self._archives:
            self._archives = self._archives | {folder: Archive(folder)}
        return self._archives[folder].recorder(
            camera.name, without_limits(camera).recording_options
        )

    def keep_limits(self, cameras: Iterable[CameraPlan]) -> None:
        """Enforce these cameras' limits from now on, and leave all other files alone."""
        limits: dict[Path, dict[str, Limits]] = {folder: {} for folder in self._archives}
        for camera in cameras:
            if camera.folder and camera.folder in limits:
                limits[camera.folder][camera.name] = Limits.of(camera.recording_options)
        changed = [f for f, archive in self._archives.items() if not archive.keeps(limits[f])]
        # A round that saw half of the change could take one camera's files for another's sake.
        with keeper.paused(h for folder in changed for h in self._archives[folder].holdings):
            for folder in changed:
                self._archives[folder].set_limits(limits[folder])
        for folder, archive in self._archives.items():
            if limits[folder] and folder not in self._started:
                archive.start()
                self._started.add(folder)
            elif not limits[folder] and folder in self._started:
                archive.close()
                self._started.remove(folder)
        self._archives = {folder: self._archives[folder] for folder in self._started}

    def close(self) -> None:
        """Enforce the limits a last time. Call it once the cameras are closed."""
        while self._started:
            self._archives[self._started.pop()].close(stay=True)
        for archive in self._archives.values():
            archive.leave()
