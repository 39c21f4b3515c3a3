"""One camera of a site, with its recording, its viewers and its restream."""

from pathlib import Path
from typing import NamedTuple

from streamdehaze.live.archive import Recorder
from streamdehaze.live.arrivals import PictureArrival
from streamdehaze.live.audience import Audience
from streamdehaze.live.camera import Camera
from streamdehaze.live.outputs.broadcast import Broadcast
from streamdehaze.live.outputs.encoding import Publishing
from streamdehaze.live.outputs.output import Output
from streamdehaze.live.outputs.player import Player
from streamdehaze.live.state import CameraState, state_of
from streamdehaze.media.frames.comparison import Comparison
from streamdehaze.media.writing.destination import Destination
from streamdehaze.media.writing.writer import Writer
from streamdehaze.memory_file import make_folder
from streamdehaze.site.site_check import viewers_options
from streamdehaze.site.site_file import CameraPlan


class Member(NamedTuple):
    """One camera of a site, and its outputs."""

    name: str
    camera: Camera
    player: Player
    broadcast: Broadcast
    recorder: Recorder | None
    publishing: Publishing | None
    audience: Audience

    def state(self) -> CameraState:
        """Look at the camera and all its outputs."""
        streams = {"stream": self.broadcast, "publish": self.publishing}
        return state_of(self.player, streams, self.recorder)

    @property
    def is_up(self) -> bool:
        """Whether pictures are coming."""
        return self.state().is_up

    def problems(self) -> list[str]:
        """Say what is wrong with the camera or any of its outputs."""
        return list(map(str, self.state().problems))


def make_member(plan: CameraPlan, recorder: Recorder | None) -> Member:
    """Join a camera to its outputs. Nothing runs until the camera is started."""
    player, broadcast = (
        Player("rgb", on_demand=True),
        Broadcast(plan.name, viewers_options(plan)),
    )
    outputs: list[Output] = [player, broadcast]
    publishing = None
    if recorder:
        outputs += recorder.outputs
    if server := plan.publish:

        def open_writer(_comparison: Comparison, first: PictureArrival) -> Writer:
            destination, frame = Destination.server(server, plan.options), first.dehazed().frame
            return Writer(destination, frame, first.info, plan.options, camera.warn, first.sound)

        publishing = Publishing(server.shown, open_writer, patient=True)
        outputs.append(publishing)
    if "memory" in plan.options:
        make_folder(Path(plan.options["memory"]).parent)
    camera = Camera(plan.source, plan.options, outputs, patient=True, paced=True)
    return Member(plan.name, camera, player, broadcast, recorder, publishing, Audience())
