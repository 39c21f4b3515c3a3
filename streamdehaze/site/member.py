"""One camera of a site, with its recording, its viewers and its restream."""

from pathlib import Path
from typing import NamedTuple

from streamdehaze.live.archive import Recorder
from streamdehaze.live.audience import Audience
from streamdehaze.live.camera import Camera
from streamdehaze.live.outputs.broadcast import Broadcast
from streamdehaze.live.outputs.encoder_settings import EncoderSettings
from streamdehaze.live.outputs.output import Output
from streamdehaze.live.outputs.player import Player
from streamdehaze.live.outputs.relay import Relay
from streamdehaze.live.outputs.sink import Sink
from streamdehaze.live.outputs.switch import switches_for
from streamdehaze.live.state import CameraState, state_of
from streamdehaze.media.containers import CONTAINERS
from streamdehaze.media.writing.destination import Destination
from streamdehaze.memory_file import make_folder
from streamdehaze.site.site_check import viewers_options
from streamdehaze.site.site_file import CameraPlan


class Member(NamedTuple):
    """One camera of a site, and its outputs."""

    name: str
    camera: Camera
    player: Player
    feed: Broadcast
    recorder: Recorder | None
    publishing: Relay | None
    audience: Audience

    def state(self) -> CameraState:
        """Look at the camera and all its outputs."""
        return state_of(self.player, self.feed, self.publishing, self.recorder)

    @property
    def is_up(self) -> bool:
        """Whether pictures are coming."""
        return self.state().is_up

    def problems(self) -> list[str]:
        """Say what is wrong with the camera or any of its outputs."""
        return list(map(str, self.state().problems))


def make_member(plan: CameraPlan, recorder: Recorder | None) -> Member:
    """Join a camera to its outputs. Nothing runs until the camera is started."""
    name, options = plan.name, plan.options
    player, publishing = Player("rgb", on_demand=True), None
    settings = EncoderSettings.of(CONTAINERS["mpegts"], viewers_options(plan))
    feeds = [Broadcast(name, settings, may_pass=plan.pass_clear)]
    if plan.publish:
        server = Destination.server(plan.publish, options)
        if not (own := EncoderSettings.of(server.kind, options)).matches(settings):
            feeds.append(Broadcast(name, own, may_pass=plan.pass_clear))
        publishing = Relay(feeds[-1], server)
    sinks: list[Sink] = [*feeds, *([recorder.segments] if recorder else [])]
    switches = switches_for(name, options, sinks, limited=feeds if plan.pass_clear else ())
    others = [publishing, recorder.originals if recorder else None]
    outputs: list[Output] = [player, *switches, *filter(None, others)]
    if "memory" in options:
        make_folder(Path(options["memory"]).parent)
    camera = Camera(plan.source, options, outputs, patient=True, paced=True)
    return Member(name, camera, player, feeds[0], recorder, publishing, Audience())
