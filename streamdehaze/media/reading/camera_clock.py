"""Put a camera's packets on our own clock, and notice when reading falls behind."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import NamedTuple

import av

TIME_BASE = Fraction(1, 90_000)

# All in seconds.
_WAITED = 0.004  # a read this slow had to wait for the camera, so nothing was queued up
_JUMP = 3.0  # by which a step in timestamps may exceed the time that really passed
_STEP_BACK = 0.5
_DRIFT = 1.0  # by which the camera's clock may stray from ours before it is pulled back
_SETTLING = 1.0  # from the first wait for the camera, during which the usual lag may be corrected
_BUSY = 2.0  # without waiting once, after which reading counts as behind
_CATCH_UP = 0.5  # the longest that packets are then passed over
_LEAST_STEP = 0.001

_MOST_UNSTAMPED = 20  # pictures at the start; no codec reorders more than 16
_MOST_AHEAD = 500  # packets; sound may go on while pictures do not


class _Arrival(NamedTuple):
    packet: av.Packet
    at: float
    waited: bool


class CameraClock:
    """Keeps the camera's even spacing where it is `trusted`, and otherwise uses arrival times."""

    def __init__(self, now: Callable[[], float], *, trusted: bool, live: bool) -> None:
        self._now, self._trusted, self._live = now, trusted, live
        self._shared: float | None = None  # from the camera's time to ours, when last set
        self._offsets: dict[int, float] = {}
        self._last: dict[int, tuple[float, float]] = {}  # each stream's last time, and its arrival
        self._pull = 0.0  # added to every stream, to undo drift
        self._usual_lag: float | None = None
        self._settled_at = math.inf
        self._lag = 0.0
        self._waited_at = now()
        self._ahead: deque[_Arrival] = deque()  # read, but not yet returned
        self._is_starting = trusted
        self.last_wait = 0.0  # seconds for which the camera was silent before its latest packet

    def read(self, packets: Iterator[av.Packet]) -> av.Packet | None:
        """Return the next packet, retimed in `TIME_BASE`."""
        while not self._ahead or self._awaits_stamps():
            asked = self._now()
            packet = next(packets, None)
            now = self._now()
            self.last_wait = now - asked
            if packet is None:
                break
            self._ahead.append(_Arrival(packet, now, self.last_wait > _WAITED))
        if not self._ahead:
            return None
        packet, now, waited = self._ahead.popleft()
        if packet.size and packet.stream.type in ("video", "audio"):
            self._retime(packet, now, waited=waited)
        return packet

    def excuse(self) -> None:
        """Note that the time since the last packet went on work that will not recur."""
        self._waited_at = self._now()

    def is_behind(self) -> bool:
        """Tell whether packets are queueing up faster than they are decoded."""
        busy = self._now() - self._waited_at
        if busy > _BUSY + _CATCH_UP:
            self._waited_at = self._now()
        late = not self._trusted or self._lag - (self._usual_lag or 0) > _DRIFT
        return self._live and busy > _BUSY and late

    def _awaits_stamps(self) -> bool:
        """Tell whether to read ahead, to learn the times that FFmpeg leaves out at the start.

        RTSP's first picture has no stamp, and with B-frames the next few have no decoding time.
        """
        if not self._is_starting:
            return False
        videos = [p for p, _, _ in self._ahead if p.size and p.stream.type == "video"]
        if not videos:
            return False
        pictures = [packet for packet in videos if packet.stream is videos[0].stream]
        if pictures[0].dts is None and len(videos) < _MOST_UNSTAMPED:
            if len(self._ahead) < _MOST_AHEAD and sum(p.dts is not None for p in pictures) < 2:
                return True
            _complete_stamps(pictures)
        self._is_starting = False
        return False

    def _retime(self, packet: av.Packet, now: float, *, waited: bool) -> None:
        index, base = packet.stream_index, packet.time_base
        stamp = packet.pts if packet.dts is None else packet.dts
        last, last_arrival = self._last.get(index, (None, now))
        time = shown = now
        if self._trusted and stamp is not None:
            time = self._place(
                index, float(stamp * base) + self._pull, now, last, now - last_arrival
            )
            shown = time + float((stamp if packet.pts is None else packet.pts) - stamp) * base
        if last is not None and packet.stream.type == "video":
            time = max(time, last + (0 if self._trusted else _LEAST_STEP))
            # FFmpeg guesses the first decoding times of RTSP, and may guess a little too late.
            shown = max(shown, time) if self._trusted else time
            self._follow(now, time, time - last, waited)
        if waited:
            self._waited_at = now
        self._last[index] = time, now
        packet.duration = round((packet.duration or 0) * base / TIME_BASE) if self._trusted else 0
        packet.dts, packet.pts = round(time / TIME_BASE), round(shown / TIME_BASE)
        packet.time_base = TIME_BASE

    def _place(
        self, index: int, stamp: float, now: float, last: float | None, passed: float
    ) -> float:
        expected = now if last is None else last + (passed if self._live else 0)
        earliest = expected - _JUMP if last is None else last - _STEP_BACK
        # After a jump, a stream first tries the others' offset, which keeps them in sync.
        for offset in self._offsets.get(index), self._shared:
            if offset is not None and earliest <= stamp + offset <= expected + _JUMP:
                break
        else:
            offset = self._shared = expected - stamp
        self._offsets[index] = offset
        return stamp + offset

    def _follow(self, now: float, time: float, step: float, waited: bool) -> None:
        self._lag = lag = now - time
        if not (waited and self._live):
            return
        if self._usual_lag is None:
            self._usual_lag, self._settled_at = lag, now + _SETTLING
        drift = lag - self._usual_lag
        if drift < -_DRIFT and now < self._settled_at:
            # No clock strays so far so soon. The first wait was only a slow read on a busy machine,
            # of an old packet that probing had held back.
            self._usual_lag = lag
        elif abs(drift) > _DRIFT:
            self._pull += min(max(drift, -step / 2), step / 2)


def _complete_stamps(pictures: list[av.Packet]) -> None:
    """Count back from the first two decoding times that are known."""
    known = [(index, p.dts) for index, p in enumerate(pictures) if p.dts is not None]
    if len(known) < 2:
        return
    (first, first_dts), (_, next_dts) = known[:2]
    step = max(next_dts - first_dts, 1)
    earliest = min((p.pts for p in pictures if p.pts is not None), default=first_dts)
    for index, picture in enumerate(pictures[:first]):
        picture.dts = first_dts - (first - index) * step
        if picture.pts is None:
            picture.pts = picture.dts if index else max(earliest - step, picture.dts)
