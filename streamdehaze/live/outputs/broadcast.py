"""A camera's feed: the stream that RTSP, `stream.ts` and `publish` all send on."""

import contextlib
import logging
import math
import time
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Literal

import av

from streamdehaze.errors import DehazeError
from streamdehaze.live.arrivals import ChosenPacket, PictureArrival
from streamdehaze.live.outputs.encoder_settings import EncoderSettings, Shape
from streamdehaze.live.outputs.output import ThreadedOutput, in_words
from streamdehaze.live.outputs.passing import obstacle_to_passing
from streamdehaze.live.outputs.programme import Programme
from streamdehaze.live.outputs.sink import Need, Sink
from streamdehaze.live.outputs.stream_clock import PAUSE
from streamdehaze.live.outputs.viewers import Viewer, Viewers
from streamdehaze.media.frames.retiming import Retimer
from streamdehaze.media.packets import last_picture
from streamdehaze.media.reading.connection import CameraPacket
from streamdehaze.media.writing.live_encoder import LiveEncoder
from streamdehaze.media.writing.sound_track import SoundFormat
from streamdehaze.options.spelling import option_name
from streamdehaze.reports import Warnings, say_nothing

# All in seconds.
_RETRY = 5.0  # between trials of an encoder that has failed, while nobody watches
# A filler ends passing until the camera's next keyframe, so a passed stream is left silent for as
# long as recorders are sure to bear.
_PASSED_PAUSE = 2.5

_MILLISECOND = Fraction(1, 1000)

_log = logging.getLogger(__name__)


class Broadcast(Sink):
    """A `Feed`. Nothing is encoded for it while it has no viewers.

    A new viewer is given the packets since the camera's last keyframe if those are being passed,
    and otherwise has a keyframe made.

    A recorder hangs up on a stream that falls silent, so a pause is filled with the last picture.
    That would mislead once the camera is lost or long overdue, so then the filler is black. Fillers
    have an encoder of their own, since a recording that shares the switch's must not get them.
    """

    patience = 0.3

    def __init__(self, name: str, settings: EncoderSettings, *, may_pass: bool = False) -> None:
        super().__init__(settings._replace(is_switched=may_pass), may_pass=may_pass)
        self.frames = 0  # that were encoded for its viewers
        self.problem: str | None = None  # why its encoder has failed, until one works again
        self.error: Exception | None = None  # what ended it
        self._name, self._warn = name, Warnings(name)
        self._viewers, self._retimer = Viewers(), Retimer()
        self._switch: ThreadedOutput | None = None
        self._programme: Programme | None = None
        self._filler: LiveEncoder | None = None
        self._repeated: av.VideoFrame | None = None  # by the filler
        self._latest: PictureArrival | None = None  # kept even while nobody watches
        self._is_broken = True  # whether only a keyframe can follow what was last sent
        self._was_passed = False  # whether that was the camera's own
        # By `time.monotonic`: since when viewers have had no picture of the camera's.
        self._picture_at = self._failed_at = -math.inf

    @property
    def is_available(self) -> bool:
        """Whether a new viewer would get anything."""
        if self._switch is None or self._switch.queue.is_closed:
            return False
        return self._switch.camera.is_connected or (self.is_active and bool(self._programme))

    @property
    def is_active(self) -> bool:
        """Whether anybody is watching."""
        return bool(self._viewers)

    @property
    def mode(self) -> Literal["passed", "dehazed"] | None:
        """What its viewers get, or a new one would. None while the camera is lost."""
        if self._switch is None or not self._switch.camera.is_connected:
            return None
        return "passed" if self.is_passed else "dehazed"

    @property
    def needs_keyframe(self) -> bool:
        """Whether a viewer has nothing to go on from."""
        return self.is_active and (self._is_broken or self._viewers.await_keyframe)

    @property
    def dropped(self) -> int:
        """How many frames its viewers have missed."""
        return self.missed

    @contextlib.contextmanager
    def subscribe(self, notify: Callable[[], object]) -> Iterator[Viewer]:
        """Add a viewer for as long as the block lasts. `notify` may be called in any thread."""
        if not (self.is_active or self.is_passed):
            self._picture_at = time.monotonic()
        with self._viewers.joined(notify) as viewer:
            yield viewer

    def trouble(self) -> str | None:
        """Say why it does not work."""
        return (self._switch and self._switch.trouble()) or self.problem

    def attach(self, switch: ThreadedOutput) -> None:
        """Begin."""
        self._switch = switch

    def can_pass(self, keyframe: CameraPacket, picture: PictureArrival) -> bool:
        """Only what a decoder can follow across a switch is passed."""
        model = self.shape(picture).model
        obstacle = obstacle_to_passing(keyframe, picture, model, self.settings)
        if not (obstacle or self.is_passed or keyframe.is_idr()):
            obstacle = (
                "passing can only begin at an IDR frame, and it sends keyframes that are none"
            )
        if obstacle:
            self._warn(
                f"its streams are encoded in spite of {option_name('pass_clear')}: {obstacle}"
            )
        return obstacle is None

    def see(self, picture: PictureArrival) -> None:
        """Keep the latest picture to fill silences with, and begin anew if nobody would notice."""
        self._latest = picture
        if self._programme and self.shape(picture).key != Shape(picture, False).key:
            self._end_unwatched_programme()

    def shape(self, picture: PictureArrival) -> Shape:
        """A stream keeps the size that it began with."""
        return Shape(self._programme.model if self._programme else picture, is_for_mp4=False)

    def sound_format(self, cameras: SoundFormat) -> SoundFormat | None:
        """And the tracks."""
        return self._programme.model.sound if self._programme else cameras

    def need(self, picture: PictureArrival) -> Need:
        """Ask for a keyframe for a new viewer, and after whatever else was sent."""
        self._picture_at = time.monotonic()
        self._begin_programme(picture, picture.decoded_at)
        self._is_broken |= self._was_passed
        return Need.KEYFRAME if self.needs_keyframe else Need.NOTHING

    def give(self, item: ChosenPacket) -> None:
        """Send a packet to the viewers."""
        if not item.is_video:
            if self._programme:
                self._programme.send_sound(item)
            return
        is_keyframe = item.packet.is_keyframe and (not item.is_passed or item.is_idr())
        if self._latest is None or (self._is_broken and not is_keyframe):
            return
        programme = self._begin_programme(self._latest, self._latest.decoded_at)
        self._stop_filling()
        self._is_broken, self._was_passed = False, item.is_passed
        self._picture_at = time.monotonic()
        moment = programme.clock.picture(item.packet.decoding_time, item.arrived_at)
        programme.send_picture(item, moment, is_keyframe=is_keyframe)
        if not item.is_passed:
            self._count_encoded()

    def fail(self, error: Exception) -> None:
        """End the viewers' streams. Later viewers get a new encoder, which may work."""
        if in_words(error) != self.problem:  # a recorder comes back every few seconds
            _log.error("%s: %s", self._name, in_words(error))
        self.problem, self._failed_at = in_words(error), time.monotonic()
        self._viewers.end()
        self._end_programme()

    def interrupt(self) -> None:
        """Forget the packets of a connection that is over."""
        self._is_broken = True
        self._viewers.forget()
        self._end_unwatched_programme()

    def tick(self) -> None:
        """Fill a silence, end a stream that nobody watches, or try an encoder that has failed."""
        now = time.monotonic()
        if not self.is_passed or self._filler:
            self._end_unwatched_programme()
        if self._latest is None:
            return
        try:
            if self.is_active:
                is_flowing = self.is_passed and not self.needs_keyframe
                if now - self._picture_at >= (_PASSED_PAUSE if is_flowing else PAUSE):
                    self._fill(self._latest, now)
            elif self.problem and now - self._failed_at >= _RETRY:
                self._try_encoder(self._latest)
        except DehazeError as error:
            self.fail(error)

    def end(self, error: Exception | None) -> None:
        """End the viewers' streams for good."""
        self.error = error
        self._viewers.end(for_good=True)
        self._end_programme()
        self._latest = None

    def _begin_programme(self, model: PictureArrival, began_at: float) -> Programme:
        self._programme = self._programme or Programme(self._viewers, model, began_at)
        return self._programme

    def _end_unwatched_programme(self) -> None:
        with self._viewers.lock:
            if self._programme and not self._viewers:
                self._end_programme()

    def _end_programme(self) -> None:
        self._viewers.forget()
        self._stop_filling()
        self._programme, self._is_broken = None, True

    def _fill(self, latest: PictureArrival, now: float) -> None:
        assert self._switch is not None
        programme, camera = self._begin_programme(latest, now), self._switch.camera
        silence = max(camera.cadence.silence, now - self._picture_at)
        is_lost = silence > camera.cadence.longest_healthy or not camera.is_connected
        if self._filler is None:
            # Of a stream that is passed, only the last keyframe has been decoded.
            self._repeated = last_picture(self._viewers.kept_pictures()) or latest.dehazed().frame
            self._filler = self.settings.open(self.shape(latest), say_nothing)
        assert self._repeated is not None
        if camera.is_live and is_lost:  # and it stays black until the camera's next picture
            self._repeated = _black(self._repeated.width, self._repeated.height)
        frame = self._retimer.picture(self._repeated, 0)
        frame.time_base, frame.duration = _MILLISECOND, 0
        frame.pts = round(programme.clock.filler(now) / _MILLISECOND)
        self._is_broken = True
        for packet in self._filler.encode(frame, as_keyframe=self._viewers.await_keyframe):
            item = ChosenPacket(packet, True, self._filler.template, size=self._filler.size)
            programme.send_picture(item, packet.decoding_time, is_keyframe=packet.is_keyframe)
            self._count_encoded()

    def _stop_filling(self) -> None:
        filler, self._filler, self._repeated = self._filler, None, None
        if filler:
            filler.close()

    def _try_encoder(self, latest: PictureArrival) -> None:
        with contextlib.closing(self.settings.open(self.shape(latest), say_nothing)) as encoder:
            encoder.encode(self._retimer.picture(latest.dehazed().frame, 0))
        self._count_encoded()

    def _count_encoded(self) -> None:
        self.frames += self.is_active
        if self.problem:
            _log.warning("%s: the encoder of its streams works again", self._name)
            self.problem = None


def _black(width: int, height: int) -> av.VideoFrame:
    black = av.VideoFrame(width, height, "yuv420p")
    for plane, level in zip(black.planes, (16, 128, 128), strict=True):
        plane.update(bytes([level]) * plane.buffer_size)
    black.time_base, black.pts = _MILLISECOND, 0
    return black
