"""Put a camera's packets on our own clock, and notice when reading falls behind."""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction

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

    def read(self, packets: Iterator[av.Packet]) -> av.Packet | None:
        """Return the next packet, retimed in `TIME_BASE`."""
        asked = self._now()
        packet = next(packets, None)
        if packet is not None and packet.size and packet.stream.type in ("video", "audio"):
            now = self._now()
            self._retime(packet, now, waited=now - asked > _WAITED)
        return packet

    def is_behind(self) -> bool:
        """Tell whether packets are queueing up faster than they are decoded."""
        busy = self._now() - self._waited_at
        if busy > _BUSY + _CATCH_UP:
            self._waited_at = self._now()
        late = not self._trusted or self._lag - (self._usual_lag or 0) > _DRIFT
        return self._live and busy > _BUSY and late

    def _retime(self, packet: av.Packet, now: float, *, waited: bool) -> None:
        index, base = packet.stream_index, packet.time_base
        stamp = packet.pts if packet.dts is None else packet.dts
        last, last_arrival = self._last.get(index, (None, now))
        time, reordering = now, 0.0
        if self._trusted and stamp is not None:
            time = self._place(
                index, float(stamp * base) + self._pull, now, last, now - last_arrival
            )
            reordering = float((stamp if packet.pts is None else packet.pts) - stamp) * base
        elif self._trusted and last is None and self._last:
            # RTSP's first picture may have no stamp. Its arrival could be later than the stamps of
            # the next ones, so it goes with the sound that came before it.
            time = min(now, max(other for other, _ in self._last.values()))
        if last is not None and packet.stream.type == "video":
            time = max(time, last + (0 if self._trusted else _LEAST_STEP))
            self._follow(now, time, time - last, waited)
        if waited:
            self._waited_at = now
        self._last[index] = time, now
        packet.duration = round((packet.duration or 0) * base / TIME_BASE) if self._trusted else 0
        packet.dts, packet.pts = round(time / TIME_BASE), round((time + reordering) / TIME_BASE)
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
