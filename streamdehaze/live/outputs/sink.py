"""What a `Switch` hands its packets to."""

import enum
import math

from streamdehaze.live.arrivals import ChosenPacket, PictureArrival
from streamdehaze.live.outputs.encoder_settings import EncoderSettings, Shape
from streamdehaze.live.outputs.output import ThreadedOutput
from streamdehaze.media.reading.connection import CameraPacket
from streamdehaze.media.writing.sound_track import SoundFormat


class Need(enum.IntEnum):
    """What a sink asks of the encoder for one frame. Of several sinks, the greatest need holds."""

    NOTHING = 0
    KEYFRAME = 1
    NEW_ENCODER = 2  # whose packets refer to no earlier ones, whatever its codec and its options


class Sink:
    """Takes the camera's packets in clear air, if it `may_pass`, and otherwise ours.

    Its methods are called in the switch's thread, which they must never hold up.
    """

    patience: float  # seconds that a frame may wait for the encoder

    def __init__(self, settings: EncoderSettings, *, may_pass: bool) -> None:
        self.settings, self.may_pass = settings, may_pass
        # The switch keeps these.
        self.is_passed = False  # whether it is getting the camera's own packets
        self.is_leaving = False  # whether that is to end at the first chance
        self.passed_from = self.passed_until = -math.inf  # the times of those packets
        self.missed = 0  # frames that were dropped on their way to its encoder

    @property
    def is_active(self) -> bool:
        """Whether anything is to be encoded for it."""
        raise NotImplementedError

    @property
    def needs_keyframe(self) -> bool:
        """Whether it cannot wait for the camera's next keyframe."""
        return False

    @property
    def has_failed(self) -> bool:
        """Whether it has stopped for good."""
        return False

    def attach(self, switch: ThreadedOutput) -> None:
        """Begin. The switch calls this before the camera connects."""

    def can_pass(self, keyframe: CameraPacket, picture: PictureArrival) -> bool:
        """Tell whether it can take the camera's packets from here on. If not, it logs why."""
        raise NotImplementedError

    def see(self, picture: PictureArrival) -> None:
        """Note a decoded frame, whether or not it will be encoded."""

    def shape(self, picture: PictureArrival) -> Shape:
        """Return what a frame is to be made to fit."""
        raise NotImplementedError

    def sound_format(self, cameras: SoundFormat) -> SoundFormat | None:
        """Return what the camera's sound is to be made to fit, or None if it is not wanted."""
        return cameras

    def need(self, picture: PictureArrival) -> Need:
        """Say how a frame must be encoded. It is asked once for each."""
        raise NotImplementedError

    def give(self, item: ChosenPacket) -> None:
        """Take a packet."""
        raise NotImplementedError

    def fail(self, error: Exception) -> None:
        """Learn that its encoder, or `give`, has failed."""
        raise NotImplementedError

    def interrupt(self) -> None:
        """Learn that the camera was lost."""

    def tick(self) -> None:
        """Do what is due by the clock. It is called a few times a second."""

    def end(self, error: Exception | None) -> None:
        """Learn that no more will come, and why."""

    def join(self) -> None:
        """Wait until all is done, after `end`."""
