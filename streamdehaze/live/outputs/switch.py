"""The one place that chooses between a camera's own packets and ours.

The weather is judged at keyframes. A keyframe's packet comes before its picture, so it is held for
that moment: if the picture shows haze, that very frame is the first to be dehazed.
"""

import math
import time
from collections.abc import Iterable

import av

from streamdehaze.live.arrivals import ChosenPacket, Gap, Item, PictureArrival, warm_up
from streamdehaze.live.backlog import BACKLOG
from streamdehaze.live.bit_rate import BitRate
from streamdehaze.live.camera import Camera
from streamdehaze.live.outputs.output import ThreadedOutput
from streamdehaze.live.outputs.shared_encoders import SharedEncoders, deliver
from streamdehaze.live.outputs.sink import Sink
from streamdehaze.media.frames.video_info import VideoInfo
from streamdehaze.media.reading.connection import CameraPacket, Demand
from streamdehaze.options.filter import FilterOptions
from streamdehaze.reports import Warnings

# All in seconds.
_SETTLED = 30.0  # for which the picture must be clear before passing starts again
_CATCHING_UP = 0.1  # a second, at least, of the frames that waited for the kernels
_TICK = 0.2  # between the sinks' looks at the clock
_ROUNDING = 1e-5  # by which a frame's time may differ from its packet's

# Packets that wait for a keyframe's picture. No codec reorders more than 16, so after that it has
# been dropped. If no sink is waiting for them, the picture of any later frame will do.
_MOST_DELAYED, _MOST_HELD = 17, 600
_LIMITING_CODECS = "h264", "hevc"  # whose bit rate says what ours should be; MJPEG's does not


def switches_for(
    name: str, options: FilterOptions, sinks: Iterable[Sink], *, limited: Iterable[Sink] = ()
) -> list["Switch"]:
    """Return a switch for each group of sinks whose settings are the same.

    Each has a thread of its own, so a slow encoder holds up only those who asked for it. The bit
    rate of the `limited` sinks, and of those that share their encoder, follows the camera's.
    """
    groups: list[list[Sink]] = []
    for sink in sinks:
        if group := next(
            (each for each in groups if each[0].settings.matches(sink.settings)), None
        ):
            group.append(sink)
        else:
            groups.append([sink])
    limited = {sink for sink in limited if not sink.settings.has_quality}
    return [
        Switch(name, options, group, limits_rate=not limited.isdisjoint(group)) for group in groups
    ]


class Switch(ThreadedOutput):
    """Gives each of its sinks every frame once, as the camera's packet or as a dehazed one."""

    def __init__(
        self, name: str, options: FilterOptions, sinks: list[Sink], *, limits_rate: bool = False
    ) -> None:
        super().__init__(math.inf, Demand())
        self._options, self._sinks, self._limits_rate = options, sinks, limits_rate
        self._camera_rate = BitRate()
        settings = max((sink.settings for sink in sinks), key=lambda each: each.is_switched)
        self._encoders = SharedEncoders(settings, self._camera_rate, Warnings(name))
        self._may_pass = any(sink.may_pass for sink in sinks)
        self._patience = max(sink.patience for sink in sinks)
        self._caught_up_at = math.inf  # with the frames that waited for the kernels
        self._info: VideoInfo | None = None  # of the connection
        self._refused = self._counted_drops = 0
        self._tick_at = -math.inf
        self._held: list[CameraPacket] = []  # a keyframe and what follows, until its picture comes
        # On the camera's clock.
        self._clear_since: float | None = None  # infinite in haze; None before a first verdict
        self._judged_at = -math.inf  # the last keyframe that this thread has acted on
        self._alarm_at = -math.inf  # the last in which the camera's thread has seen haze

    @property
    def demand(self) -> Demand:
        """While all that are active are passed, keyframes are enough."""
        every_frame = (
            self._alarm_at > self._judged_at
        )  # first, as it ends after `is_leaving` begins
        sound = False
        for sink in self._sinks:
            if sink.is_active:
                sound = True
                every_frame |= not sink.is_passed or sink.is_leaving or sink.needs_keyframe
        return Demand(
            every_frame and not self._is_pausing(), sound, self._may_pass or self._limits_rate
        )

    @property
    def dropped(self) -> int:
        """How many frames it has not seen. A sink has missed only those that it was not passed."""
        return super().dropped + self._refused

    def start(self, camera: Camera) -> None:
        """Start the sinks, and then the thread."""
        self.camera = camera
        for sink in self._sinks:
            sink.attach(self)
        super().start(camera)

    def join(self) -> None:
        """Wait for the thread, and for the sinks."""
        super().join()
        for sink in self._sinks:
            sink.join()

    def wants(self, item: Item) -> bool:
        """Also judge a keyframe while it is the only kind that is decoded.

        That has to be done here, in the camera's thread, which asks what to decode before it reads
        on. A verdict that came a moment later would come too late for the next frames.
        """
        if isinstance(item, CameraPacket) and not item.is_video:
            return False  # sound is always encoded, from its frames
        if isinstance(item, CameraPacket) and item.decoding == "none":
            self._refused += self._is_pausing()
        if not isinstance(item, PictureArrival):
            return super().wants(item)
        # A connection's first frame is always taken: if it is clear, no other is needed.
        is_first, self._info = item.info is not self._info, item.info
        is_bounded = self._has_backlog() and not is_first
        if is_bounded and (self.queue.is_full or not BACKLOG.admits(item)):
            self._refused += 1
            return False
        is_watched = any(sink.is_passed and sink.is_active for sink in self._sinks)
        if is_watched and item.frame.key_frame and not item.dehazed().is_clear:
            self._alarm_at = item.time
        return True

    def prepare(self) -> None:
        """Load the kernels. The camera is connected meanwhile, and its frames wait."""
        began = time.monotonic()
        warm_up(self._options)
        now = time.monotonic()
        self._caught_up_at = now + (now - began) / _CATCHING_UP

    def take(self, item: Item) -> None:
        """Hand an item on, or judge the weather by it."""
        if isinstance(item, CameraPacket):
            self._take_packet(item)
        elif isinstance(item, PictureArrival):
            self._take_picture(item)
        elif isinstance(item, av.AudioFrame):
            self._encoders.encode_sound(item, [sink for sink in self._sinks if sink.is_active])
        elif isinstance(item, Gap):
            self._forget_connection()
        if time.monotonic() >= self._tick_at:  # sound without pictures never lets the queue rest
            self.idle()

    def idle(self) -> None:
        """Let the sinks look at the clock, and end once they all have."""
        now = time.monotonic()
        self._tick_at = now + _TICK
        self.queue.patience = self._patience + _CATCHING_UP * max(self._caught_up_at - now, 0)
        self._encoders.release_idle()
        for sink in self._sinks:
            sink.tick()
        if all(sink.has_failed for sink in self._sinks):
            self.queue.close(drain=False)

    def finish(self) -> None:
        """Hand on what is left, and tell the sinks."""
        try:
            self._count_drops()
            self._release_held()
            self._encoders.close()
        finally:
            for sink in self._sinks:
                sink.end(self.error)

    def _has_backlog(self) -> bool:
        return self.camera.is_live and time.monotonic() < self._caught_up_at

    def _is_pausing(self) -> bool:
        """Tell whether to spare the decoding of frames that there is no room for."""
        return BACKLOG.is_full and self._may_pass and self._has_backlog()

    def _forget_connection(self) -> None:
        self._release_held()
        self._encoders.close()
        self._camera_rate.interrupt()
        self._clear_since = None
        for sink in self._sinks:
            sink.is_passed = False
            sink.interrupt()
        self._count_drops()

    def _take_packet(self, item: CameraPacket) -> None:
        if self._limits_rate and item.codec in _LIMITING_CODECS:
            self._camera_rate.add(item.packet)
        if not self._may_pass:
            return
        is_passing = any(sink.is_passed for sink in self._sinks)
        most_held = _MOST_DELAYED if is_passing else _MOST_HELD
        if item.packet.is_keyframe or len(self._held) > most_held:
            self._release_held()
        can_be_judged = item.decoding != "none" or not is_passing
        if self._held:
            self._held.append(item)
        elif item.packet.is_keyframe and can_be_judged and all(item.size):
            self._leave_where_possible(item)
            self._held = [item]
        else:
            self._pass(item)

    def _take_picture(self, picture: PictureArrival) -> None:
        self._encoders.note(picture)
        for sink in self._sinks:
            sink.see(picture)
        if self._held and picture.time > self._held[0].packet.time - _ROUNDING:
            self._choose(self._held[0], picture)
            self._release_held()
        self._count_drops()
        sinks = [
            sink
            for sink in self._sinks
            if sink.is_active and not sink.is_passed
            if picture.time > sink.passed_until + _ROUNDING
        ]
        if sinks:
            self._judge(picture)
        self._encoders.encode(picture, sinks)

    def _judge(self, picture: PictureArrival) -> bool:
        """Tell whether the air is clear, and has been for long enough."""
        if not picture.dehazed().is_clear:
            self._clear_since = math.inf
        elif self._clear_since is None:  # no need to see whether it lasts: nothing came before
            self._clear_since = -math.inf
        else:
            self._clear_since = min(self._clear_since, picture.time)
        return picture.time - self._clear_since >= _SETTLED

    def _choose(self, keyframe: CameraPacket, picture: PictureArrival) -> None:
        """Begin, continue or end the passing of each sink."""
        is_settled = self._judge(picture)
        for sink in self._sinks:
            is_wanted = sink.may_pass and sink.can_pass(keyframe, picture) and is_settled
            if is_wanted and not sink.is_passed:
                self._encoders.release(sink)
                sink.passed_from = sink.passed_until = keyframe.packet.time
                sink.is_leaving, sink.is_passed = False, True
            elif sink.is_passed and not is_wanted:
                sink.is_leaving = True
                # After an open keyframe come frames that are shown before it, and so are past.
                is_closed = not keyframe.reorders or keyframe.is_idr()
                has_frames = keyframe.decoding == "all" or self._alarm_at >= picture.time
                sink.is_passed = sink.is_active and not (is_closed and has_frames)
        self._judged_at = picture.time

    def _leave_where_possible(self, item: CameraPacket) -> None:
        """End passing before a packet that is being decoded, and is shown after all before it."""
        for sink in self._sinks:
            if sink.is_passed and (sink.is_leaving or sink.needs_keyframe):
                sink.is_leaving = True
                sink.is_passed = item.decoding != "all" or item.packet.time <= sink.passed_until

    def _release_held(self) -> None:
        held, self._held = self._held, []
        for index, item in enumerate(held):
            self._pass(item, may_leave=index > 0)

    def _pass(self, item: CameraPacket, *, may_leave: bool = True) -> None:
        if may_leave:
            self._leave_where_possible(item)
        moment = item.packet.time
        for sink in self._sinks:
            if sink.is_passed and moment >= sink.passed_from:
                sink.passed_until = max(sink.passed_until, moment)
                sound = self._encoders.sound_template(sink)
                deliver(sink, ChosenPacket.passed(item, sound))

    def _count_drops(self) -> None:
        dropped = self.dropped
        for sink in self._sinks:
            if sink.is_active and not sink.is_passed:
                sink.missed += dropped - self._counted_drops
        self._counted_drops = dropped
