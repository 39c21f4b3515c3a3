"""A camera, or a file that stands in for one: its connection, clock, duration and statistics."""

import logging
import math
import threading
import time
from collections.abc import Sequence
from contextlib import closing
from typing import Literal, Protocol

import av

from streamdehaze.errors import AuthenticationError, DehazeError, InputError
from streamdehaze.live.arrivals import Dehazing, Gap, Item, PictureArrival
from streamdehaze.live.cadence import Cadence
from streamdehaze.live.item_queue import ItemQueue
from streamdehaze.live.meter import Meter
from streamdehaze.live.part_losses import PartLosses
from streamdehaze.live.retries import after_failures, after_refusals
from streamdehaze.media.addresses import Address
from streamdehaze.media.frames.video_info import VideoInfo
from streamdehaze.media.packets import decoded
from streamdehaze.media.reading.any_file import open_file
from streamdehaze.media.reading.connection import KEYFRAME_ADVICE, CameraPacket, Connection, Demand
from streamdehaze.media.reading.opening import Forbidden
from streamdehaze.media.reading.video_file import Reader
from streamdehaze.media.writing.sound_track import SoundFormat
from streamdehaze.options.jobs import StreamOptions
from streamdehaze.options.spelling import option_name
from streamdehaze.reports import Warnings

_LATE = 0.5  # seconds behind, after which a paced file plays on from there instead of racing
_ROUNDING = 1e-3  # seconds by which a frame's time may fall short of the end and still lie at it
_AWAITING_KEYFRAME = f"waiting for a keyframe; to get a picture sooner, {KEYFRAME_ADVICE}"

_log = logging.getLogger(__name__)


class Receiver(Protocol):
    """All that a camera knows of an output. `outputs/output.py` has the usual kinds."""

    queue: ItemQueue

    @property
    def demand(self) -> Demand:
        """What it wants just now."""

    @property
    def dropped(self) -> int:
        """How many frames it has missed."""

    def start(self, camera: "Camera") -> None:
        """Begin, before the camera connects."""

    def wants(self, item: Item) -> bool:
        """Tell whether to put an item in the queue."""

    def join(self) -> None:
        """Wait until all is done, once the queue is closed."""


class Camera:
    """Reads a source in a thread of its own, reconnects it, and hands what comes to its outputs.

    It holds the file `memory` from the moment that it is made until it is closed.

    Args:
        start: seconds of a file to skip.
        duration: seconds of video after which it ends.
        patient: whether to retry a first connection that fails.
        paced: whether a file plays at its own speed, rather than as fast as the outputs take it.
    """

    def __init__(
        self,
        address: Address,
        options: StreamOptions,
        outputs: Sequence[Receiver],
        *,
        start: float = 0,
        duration: float = math.inf,
        patient: bool = False,
        paced: bool = False,
        channel_order: Literal["bgr", "rgb"] = "bgr",
    ) -> None:
        self.address, self.outputs = address, outputs
        self.dehazing = Dehazing(options, channel_order)
        self.warn = Warnings(address.shown)
        self.is_live = address.is_camera  # until a URL turns out to be a file's
        self.is_connected = False
        self.problem: str | None = None  # why it is not
        self.error: BaseException | None = None  # what ended it
        self.received, self.cadence = Meter(), Cadence()
        self.reconnects = self.skipped = 0
        self.first_time: float | None = None  # of a frame, on the camera's clock
        self._options, self._duration, self._patient, self._paced = (
            options,
            duration,
            patient,
            paced,
        )
        self._start = start
        self._is_lost = False  # a connection has failed, and none has given a picture since
        self._losses = PartLosses(address.shown)
        self._deadline = time.monotonic() + duration if patient else math.inf
        self._clock_origin: float | None = None
        self._paced_origin = -math.inf
        self._stop, self._has_answered = threading.Event(), threading.Event()
        self._thread = threading.Thread(
            target=self._run, name=f"streamdehaze {address}", daemon=True
        )

    @property
    def lost_parts(self) -> int:
        """How many parts of an HLS stream could not be had."""
        return self._losses.count

    @property
    def loss(self) -> str | None:
        """Names such a part, for a minute after its loss."""
        return self._losses.recent

    def start(self) -> None:
        """Start the outputs, and connect."""
        for output in self.outputs:
            output.start(self)
        self._thread.start()

    def wait_for_picture(self) -> None:
        """Wait for the first frame, or raise the reason why there is none."""
        self._has_answered.wait()
        if self.error and self.first_time is None:
            raise self.error

    def watch_the_time(self) -> None:
        """Call now and then: while the camera is lost, no frame comes to say that time is up.

        A first connection is awaited until it fails, since its first keyframe may be far away.
        """
        if self.is_live and self._is_lost and time.monotonic() > self._deadline:
            self.stop()

    def stop(self) -> None:
        """End, from any thread. The outputs still get what has arrived."""
        self._stop.set()
        for output in self.outputs:
            output.queue.close()

    def close(self) -> None:
        """Stop, and wait for every thread. A stalled camera holds its own for up to its timeout."""
        self.stop()
        with closing(self.dehazing):
            for output in self.outputs:
                output.join()
        self._thread.join(1 if self.address.kind == "pipe" else None)

    def _run(self) -> None:
        if "camera_size" in self._options and self.address.kind != "webcam":
            self.warn(f"it is no webcam, so {option_name('camera_size')} is not used")
        try:
            self._watch() if self.address.is_camera else self._read_file()
        except BaseException as error:
            if not self._stop.is_set():
                self.error, self.problem = error, str(error)
                if not isinstance(error, DehazeError):
                    _log.debug("reading %s failed", self.address, exc_info=True)
        if self.lost_parts:
            self.warn(f"parts of its stream that were lost: {self.lost_parts}")
        self.is_connected = False
        self.stop()
        self._has_answered.set()

    def _read_file(self) -> None:
        with closing(
            open_file(self.address, start=self._start, fps=self._options.get("fps"), warn=self.warn)
        ) as reader:
            tracks = reader.container.streams.audio if isinstance(reader, Reader) else ()
            sound = SoundFormat.of(tracks[0]) if tracks else None
            for item in reader.items():
                if isinstance(item, av.VideoFrame):
                    self.received.tick()
                    self._take_frame(item, reader.info, sound)
                elif sound and isinstance(item, av.Packet) and item.stream is tracks[0]:
                    for frame in decoded(item) if self._demand().sound else ():
                        self._hand_out(frame)
                if self._stop.is_set():
                    return
            if damage := reader.damage.describe():
                self.warn(damage)

    def _watch(self) -> None:
        waits, slow_waits = after_failures(), after_refusals()
        while not self._stop.is_set():
            try:
                return self._read_connection()
            except InputError as error:
                has_worked = self.first_time is not None
                is_refusal = isinstance(error, AuthenticationError)
                if not (self.is_live and (has_worked or (self._patient and not is_refusal))):
                    raise  # and a first refusal is never retried, since that could lock the account
                if self.is_connected:
                    waits, slow_waits = after_failures(), after_refusals()
                is_slow = is_refusal and not isinstance(error, Forbidden)
                wait = next(slow_waits if is_slow else waits)
                self._report_loss(error, f"trying again in {wait:g} s" if is_slow else None)
            self._stop.wait(wait)

    def _report_loss(self, error: InputError, special_plan: str | None) -> None:
        if (not self._is_lost or special_plan) and not self._stop.is_set():
            plan = special_plan or ("retrying" if self.first_time is None else "reconnecting")
            _log.warning("%s; %s", error, plan)
            self._hand_out(Gap())
        self.is_connected, self._is_lost, self.problem = False, True, str(error)

    def _read_connection(self) -> None:
        latest, counted, skipped_before = 0.0, 0, self.skipped
        connection = Connection(self.address, self._options, self._now, self._losses.add)
        with closing(connection):
            if self.first_time is not None and not connection.is_live:  # a playlist was closed
                raise InputError(f"{self.address}: the stream ended")
            self.is_live = connection.is_live
            self.cadence.begin(connection.usual_pause)
            if "fps" in self._options and self.address.kind == "url" and not connection.is_snapshot:
                self.warn(f"it sets its own frame rate, so {option_name('fps')} is not used")
            try:
                for item in connection.items(self._stop, self._demand):
                    for _ in range(connection.pictures - counted):
                        self.received.tick()
                        self.cadence.tick()
                    counted, self.skipped = connection.pictures, skipped_before + connection.skipped
                    if isinstance(item, av.VideoFrame) and connection.info:
                        latest = max(latest, item.time)
                        self._take_frame(item, connection.info, connection.sound)
                    elif isinstance(item, CameraPacket):
                        if not (item.is_video and self._is_over(item.packet.decoding_time)):
                            self._hand_out(item)
                    elif isinstance(item, av.AudioFrame) and connection.info:
                        self._hand_out(item)
                    elif connection.awaits_keyframe:
                        self.problem = f"{self.address}: {_AWAITING_KEYFRAME}"
                        self.warn(_AWAITING_KEYFRAME)
            finally:
                if (
                    self._clock_origin
                ):  # a camera's time may run ahead of ours, and must not go back
                    self._clock_origin -= max(latest - self._now(), 0)
            if connection.info is None and not self._stop.is_set():
                raise InputError(f"{self.address}: holds no frame that can be decoded")

    def _take_frame(self, frame: av.VideoFrame, info: VideoInfo, sound: SoundFormat | None) -> None:
        arrival = self.dehazing.arrival(frame, info, sound)
        if self.problem:
            self.reconnects += self.first_time is not None
            _log.warning("%s: %s", self.address, "is up" if self.first_time is None else "is back")
        if self.first_time is None:
            self.first_time, self._deadline = arrival.time, time.monotonic() + self._duration
        elif self._is_over(arrival.time):
            return self.stop()
        if self._paced and not self.is_live:
            self._wait_until_due(arrival)
        self.is_connected, self._is_lost, self.problem = True, False, None
        self._hand_out(arrival)
        if not self._has_answered.is_set():
            self._has_answered.set()

    def _is_over(self, moment: float) -> bool:
        return (
            self.first_time is not None and moment - self.first_time >= self._duration - _ROUNDING
        )

    def _wait_until_due(self, arrival: PictureArrival) -> None:
        early = self._paced_origin + arrival.time - time.monotonic()
        if early < -_LATE:
            self._paced_origin = time.monotonic() - arrival.time
        self._stop.wait(max(early, 0))

    def _hand_out(self, item: Item) -> None:
        for output in self.outputs:
            if output.wants(item):
                output.queue.put(item, live=self.is_live)
        if all(output.queue.is_closed for output in self.outputs):
            self._stop.set()

    def _demand(self) -> Demand:
        demands = [output.demand for output in self.outputs if not output.queue.is_closed]
        return Demand(*map(any, zip(*demands, strict=True)))

    def _now(self) -> float:
        self._clock_origin = self._clock_origin or time.monotonic()
        return time.monotonic() - self._clock_origin
