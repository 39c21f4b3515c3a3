"""Many cameras in one process, each with its recording, its viewers and its restream."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from streamdehaze.errors import DehazeError, OptionError, OutputError
from streamdehaze.live.archive import check_recordable
from streamdehaze.live.outputs.output import IS_STUCK
from streamdehaze.live.outputs.passing import check_passable
from streamdehaze.live.state import Problem
from streamdehaze.media.containers import CONTAINERS
from streamdehaze.media.writing.destination import Destination
from streamdehaze.media.writing.encoders import choose_encoder
from streamdehaze.options.methods import recipe_for
from streamdehaze.options.spelling import option_name
from streamdehaze.site.archives import Archives
from streamdehaze.site.changes import Changes, Running
from streamdehaze.site.member import Member, make_member
from streamdehaze.site.mqtt import Reporter
from streamdehaze.site.site_check import try_viewers_encoder, viewers_options
from streamdehaze.site.site_file import CameraPlan, SitePlan, naming_camera

_log = logging.getLogger(__name__)


def check_site(plan: SitePlan) -> None:
    """Refuse at once what would fail when frames come."""
    if (rtsp_port := plan.server.get("rtsp_port")) and rtsp_port == plan.server["port"]:
        raise OptionError(f"{option_name('rtsp_port')} must differ from {option_name('port')}")
    if "mqtt" in plan.server:
        Reporter(plan.server["mqtt"])  # which checks the address, and connects to nothing
    for camera in plan.cameras:
        with naming_camera(camera.name):
            recipe_for(camera.options)
            choose_encoder(CONTAINERS["mpegts"], viewers_options(camera))
            if camera.publish:
                choose_encoder(
                    Destination.server(camera.publish, camera.options).kind, camera.options
                )
            if camera.pass_clear:
                check_passable("pass_clear", camera.source, camera.options)
            if camera.folder:
                check_recordable(camera.source, camera.recording_options)


class Ports(NamedTuple):
    """Where a site listens. Unlike the plan's, none is 0."""

    web: int
    rtsp: int | None = None


class Site:
    """Runs a plan from `start` until `close`.

    A reload replaces `plan` and `members`, each as a whole, so any thread may read them.

    Args:
        place: what MQTT knows the site by after a restart, even if all its cameras have changed.
    """

    def __init__(self, plan: SitePlan, ports: Ports | None = None, place: str = "") -> None:
        self.plan = plan
        self.ports = ports or Ports(plan.server["port"], plan.server.get("rtsp_port"))
        self.refusal: str | None = None  # why the last reload was refused, until one is not
        self.on_new_plan: Callable[[], object] = lambda: None  # called in the reload's thread
        self._place, self._archives = place, Archives()
        self._reporters: dict[str, Reporter] = {}  # one or none, by its address
        self._reported: set[tuple[str, Problem]] = set()
        self._changing, self._is_closed = threading.Lock(), False
        self._running = {camera.name: self._make(camera) for camera in plan.cameras}
        self._list_members()

    def find(self, name: str) -> Member | None:
        """Return the camera that has a name now."""
        return next((member for member in self.members if member.name == name), None)

    @property
    def token(self) -> str | None:
        """What viewers must give now."""
        return self.plan.server.get("token")

    @property
    def folders(self) -> list[Path]:
        """Where it records."""
        return self._archives.folders

    def start(self) -> None:
        """Connect every camera. One that is down is waited for."""
        self._archives.keep_limits(self.plan.cameras)
        for running in self._running.values():
            _start(running)
        for member, camera in zip(self.members, self.plan.cameras, strict=True):
            try:
                try_viewers_encoder(camera)  # or all would seem well until somebody watches
            except OutputError as error:
                member.feed.problem = str(error).removeprefix("stream.ts: ")
                _log.error("%s: %s", member.name, error)
        self._tell_broker()

    def changes_for(self, plan: SitePlan) -> Changes:
        """Tell which cameras another plan would touch."""
        return Changes.between(self._running, plan)

    def change(self, plan: SitePlan, changes: Changes) -> None:
        """Run another plan from now on. If that fails half-way, go back to the old, and raise."""
        with self._changing:
            if self._is_closed:
                raise DehazeError("the site is closing")
            old_plan = self.plan
            try:
                self._follow(plan, changes)
            except Exception:
                self._follow(old_plan, self.changes_for(old_plan))
                raise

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
        self._is_closed = True
        for member in self.members:  # now, since a reload may be waiting for a stalled camera
            member.camera.stop()
        with self._changing, ExitStack() as closing:
            closing.callback(self._archives.close)
            for running in self._running.values():
                camera = running.member.camera
                camera.stop()  # all stop before any is waited for
                # Even one that was never started has its memory's file.
                closing.callback(camera.close if running.is_started else camera.dehazing.close)
            for reporter in self._reporters.values():
                closing.callback(reporter.close)

    def _follow(self, plan: SitePlan, changes: Changes) -> None:
        self.plan = plan
        self.on_new_plan()
        self._replace_cameras(changes)
        self._tell_broker()
        self._archives.keep_limits(plan.cameras)  # last, since deleting cannot be undone

    def _replace_cameras(self, changes: Changes) -> None:
        """Close cameras side by side, so that a stalled one holds up only its own successor."""
        leaving = [self._running[camera.name] for camera in changes.removed + changes.restarted]
        waiting = changes.restarted + changes.added
        with ThreadPoolExecutor(len(leaving) or 1, "streamdehaze closing") as threads:
            closing = {}
            for old in leaving:
                old.is_stopped = True
                closing[threads.submit(old.member.camera.close)] = old.plan
            for camera in changes.removed:
                del self._running[camera.name]
            self._list_members()
            while waiting or closing:
                for camera in waiting.copy():
                    if not any(_clash(camera, old_plan) for old_plan in closing.values()):
                        waiting.remove(camera)
                        self._add(camera)
                for closed in wait(closing, return_when=FIRST_COMPLETED).done:
                    closed.result()
                    del closing[closed]

    def _add(self, camera: CameraPlan) -> None:
        new, old = self._make(camera), self._running.get(camera.name)
        if old and old.would_be_refused(camera):
            new.refusals = old.refusals + 1
        _start(new)
        self._running[camera.name] = new
        self._list_members()

    def _make(self, camera: CameraPlan) -> Running:
        return Running(make_member(camera, self._archives.recorder(camera)), camera)

    def _list_members(self) -> None:
        names = (camera.name for camera in self.plan.cameras)
        members = [self._running[name].member for name in names if name in self._running]
        for member in members:
            member.audience.most = self.plan.server["max_viewers"]
        self.members = members

    def _tell_broker(self) -> None:
        address = self.plan.server.get("mqtt")
        for former in [other for other in self._reporters if other != address]:
            self._reporters.pop(former).close()
        if address in self._reporters:
            self._reporters[address].follow(self.members)
        elif address:
            reporter = Reporter(address, self._place)
            reporter.start(self.members)
            self._reporters[address] = reporter


def _start(running: Running) -> None:
    camera = running.member.camera
    try:
        camera.start()
    except Exception:  # as when the system has no more threads
        camera.stop()
        camera.dehazing.close()
        raise
    running.is_started = True


def _clash(new: CameraPlan, old: CameraPlan) -> bool:
    """Tell whether two cameras need the same files, device or restream."""
    has_same_restream = new.publish is not None and new.publish == old.publish
    return new.name == old.name or new.source == old.source or has_same_restream
