"""Many cameras in one process, each with its recording, its viewers and its restream."""

import logging
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from streamdehaze.live.archive import Archive, Recorder, check_recordable
from streamdehaze.live.arrivals import PictureArrival, warm_up
from streamdehaze.live.camera import Camera
from streamdehaze.live.outputs.broadcast import Broadcast
from streamdehaze.live.outputs.encoding import Publishing
from streamdehaze.live.outputs.output import Output, ThreadedOutput
from streamdehaze.live.outputs.player import Player
from streamdehaze.live.retention import Limits
from streamdehaze.live.site_file import CameraPlan, SitePlan, naming_camera
from streamdehaze.media.containers import CONTAINERS
from streamdehaze.media.frames.comparison import Comparison
from streamdehaze.media.writing.destination import Destination
from streamdehaze.media.writing.encoders import choose_encoder
from streamdehaze.media.writing.writer import Writer
from streamdehaze.options.declaration import subset
from streamdehaze.options.jobs import EncoderOptions
from streamdehaze.options.methods import recipe_for

_FEW_CAMERAS = 8  # with more, the frames that waited for the kernels would take gigabytes

_log = logging.getLogger(__name__)


class Member(NamedTuple):
    """One camera of a site, and its outputs."""

    name: str
    camera: Camera
    player: Player
    broadcast: Broadcast
    recorder: Recorder | None
    publishing: Publishing | None

    @property
    def is_up(self) -> bool:
        """Whether pictures are coming."""
        return self.camera.is_connected and not self.player.has_ended

    def problems(self) -> list[str]:
        """Say what is wrong with the camera or its recording."""
        problems = []
        if not self.is_up:
            usual = "it has ended" if self.player.has_ended else "no picture has come yet"
            problems.append(str(self.camera.problem or self.player.error or usual))
        if self.recorder and (problem := self.recorder.problem):
            problems.append(f"recording fails: {problem}")
        return problems

    def status(self) -> dict[str, Any]:
        """Return the state of things, fit for JSON."""
        recording = None
        if self.recorder:
            is_copying = self.recorder.segments.is_copying
            recording = (
                "failing" if self.recorder.problem else "copying" if is_copying else "encoding"
            )
        return self.player.status() | {
            "name": self.name,
            "recording": recording,
            "problems": self.problems(),
        }


def check_site(plan: SitePlan) -> None:
    """Refuse at once what would fail when frames come."""
    for camera in plan.cameras:
        with naming_camera(camera.name):
            recipe_for(camera.options)
            choose_encoder(CONTAINERS["mpegts"], _for_viewers(camera))
            if camera.publish:
                choose_encoder(
                    Destination.server(camera.publish, camera.options).kind, camera.options
                )
            if camera.folder:
                check_recordable(camera.source, camera.recording_options)


class Site:
    """Runs a plan from `start` until `close`."""

    def __init__(self, plan: SitePlan) -> None:
        self._archives: dict[tuple[Path, Limits], Archive] = {}
        self._running = ExitStack()
        self._reported: list[BaseException] = []
        self.members = [self._member(camera) for camera in plan.cameras]

    @property
    def folders(self) -> list[Path]:
        """Where it records."""
        return sorted({folder for folder, _ in self._archives})

    def start(self) -> None:
        """Connect every camera. One that is down is waited for."""
        if len(self.members) > _FEW_CAMERAS:
            warm_up({})
        for archive in self._archives.values():
            archive.start()
            self._running.callback(archive.close)
        for member in self.members:
            member.camera.start()
            self._running.callback(member.camera.close)

    def report_failures(self) -> None:
        """Log, once each, what has ended a camera or an output for good. Call it now and then."""
        for member in self.members:
            outputs = [o for o in member.camera.outputs if isinstance(o, ThreadedOutput)]
            for error in member.camera.error, *(output.error for output in outputs):
                if error is not None and error not in self._reported:
                    self._reported.append(error)
                    _log.error("%s: %s; this will not be tried again", member.name, error)

    def close(self) -> None:
        """Close the files, and hang up."""
        for member in self.members:  # all stop before any is waited for
            member.camera.stop()
        self._running.close()

    def _member(self, plan: CameraPlan) -> Member:
        player, broadcast = Player("rgb", on_demand=True), Broadcast(plan.name, _for_viewers(plan))
        outputs: list[Output] = [player, broadcast]
        recorder = publishing = None
        if plan.folder:
            place = plan.folder, Limits.of(plan.recording_options)
            if place not in self._archives:
                self._archives[place] = Archive(*place)
            recorder = self._archives[place].recorder(plan.name, plan.recording_options)
            outputs += recorder.outputs
        if server := plan.publish:

            def open_writer(_comparison: Comparison, first: PictureArrival) -> Writer:
                destination, frame = Destination.server(server, plan.options), first.dehazed().frame
                return Writer(
                    destination, frame, first.info, plan.options, camera.warn, first.sound
                )

            publishing = Publishing(server.shown, open_writer, patient=True)
            outputs.append(publishing)
        camera = Camera(plan.source, plan.options, outputs, patient=True, paced=True)
        return Member(plan.name, camera, player, broadcast, recorder, publishing)


def _for_viewers(plan: CameraPlan) -> EncoderOptions:
    """`stream.ts` is always H.264, whatever is recorded, though it may come from hardware."""
    options = subset(EncoderOptions, plan.options)
    if choose_encoder(CONTAINERS["matroska"], options).codec.canonical_name == "h264":
        return options
    return {"size": options["size"]} if "size" in options else {}
