"""Many cameras in one process, each with its recording, its viewers and its restream."""

import logging
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from streamdehaze.archive.limits import Limits
from streamdehaze.errors import OutputError
from streamdehaze.live.archive import Archive, check_recordable
from streamdehaze.live.arrivals import warm_up
from streamdehaze.live.outputs.output import IS_STUCK
from streamdehaze.live.state import Problem
from streamdehaze.media.containers import CONTAINERS
from streamdehaze.media.writing.destination import Destination
from streamdehaze.media.writing.encoders import choose_encoder
from streamdehaze.options.methods import recipe_for
from streamdehaze.site.member import Member, make_member
from streamdehaze.site.site_check import try_viewers_encoder, viewers_options
from streamdehaze.site.site_file import CameraPlan, SitePlan, naming_camera

_FEW_CAMERAS = 8  # with more, the frames that waited for the kernels would take gigabytes

_log = logging.getLogger(__name__)


def check_site(plan: SitePlan) -> None:
    """Refuse at once what would fail when frames come."""
    for camera in plan.cameras:
        with naming_camera(camera.name):
            recipe_for(camera.options)
            choose_encoder(CONTAINERS["mpegts"], viewers_options(camera))
            if camera.publish:
                choose_encoder(
                    Destination.server(camera.publish, camera.options).kind, camera.options
                )
            if camera.folder:
                check_recordable(camera.source, camera.recording_options)


class Ports(NamedTuple):
    """Where a site listens. Unlike the plan's, none is 0."""

    web: int
    rtsp: int | None = None


class Site:
    """Runs a plan from `start` until `close`.

    A reload replaces `plan` and `members`, each as a whole, so any thread may read them.
    """

    def __init__(self, plan: SitePlan, ports: Ports | None = None) -> None:
        self.plan = plan
        self.ports = ports or Ports(plan.server["port"], plan.server.get("rtsp_port"))
        self.refusal: str | None = None  # why the last reload was refused, until one is not
        self._archives: dict[tuple[Path, Limits], Archive] = {}
        self._running = ExitStack()
        self._reported: set[tuple[str, Problem]] = set()
        self.members = [self._member(camera) for camera in plan.cameras]

    def find(self, name: str) -> Member | None:
        """Return the camera that has a name now."""
        return next((member for member in self.members if member.name == name), None)

    @property
    def folders(self) -> list[Path]:
        """Where it records."""
        return sorted({folder for folder, _ in self._archives})

    def start(self) -> None:
        """Connect every camera. One that is down is waited for."""
        if len(self.members) > _FEW_CAMERAS:
            for camera in self.plan.cameras:
                warm_up(camera.options)
        for archive in self._archives.values():
            self._running.callback(archive.leave)
        for archive in self._archives.values():
            archive.start()
            self._running.callback(archive.close, stay=True)
        for member in self.members:
            member.camera.start()
            self._running.callback(member.camera.close)
        for member, camera in zip(self.members, self.plan.cameras, strict=True):
            try:
                try_viewers_encoder(camera)  # or all would seem well until somebody watches
            except OutputError as error:
                member.broadcast.problem = str(error).removeprefix("stream.ts: ")
                _log.error("%s: %s", member.name, error)

    def report_failures(self) -> None:
        """Log, once each, the problems that no part is trying to mend. Call it now and then.

        The others are logged by the part that keeps trying, as is their end.
        """
        found = [
            (member.name, problem)
            for member in self.members
            for problem in member.state().problems
            if problem.is_final or problem.cause == IS_STUCK
        ]
        for name, problem in found:
            if (name, problem) not in self._reported:
                _log.error("%s: %s", name, problem)
        self._reported = set(found)

    def close(self) -> None:
        """Close the files, and hang up."""
        for member in self.members:  # all stop before any is waited for
            member.camera.stop()
        self._running.close()
        for member in self.members:  # even one that was never started has its file
            member.camera.dehazing.close()

    def _member(self, plan: CameraPlan) -> Member:
        recorder = None
        if plan.folder:
            place = plan.folder, Limits.of(plan.recording_options)
            if place not in self._archives:
                self._archives[place] = Archive(plan.folder)
            recorder = self._archives[place].recorder(plan.name, plan.recording_options)
        member = make_member(plan, recorder)
        member.audience.most = self.plan.server["max_viewers"]
        return member
