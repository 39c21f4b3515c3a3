"""Make a file's timestamps start at 0 and run forwards, with sound and picture moved together."""

from fractions import Fraction

import av

from streamdehaze.reports import first_few

LONGEST_GAP = 10  # seconds; in a format whose clock may jump, more is a jump, as FFmpeg has it
_LONGEST_STEP_BACK = Fraction(1, 2)
_SKEW = 2  # seconds by which streams may differ on where a jump lands
_NOTICED_STEP_BACK = 1  # seconds
_LISTED_GAPS = 10
_LONGEST_VIDEO = 10 * 365 * 86400  # seconds; a stamp beyond is corrupt, and would overflow a muxer


class Timeline:
    """Shifts packets. Feed it every stream's, in the order of the file."""

    def __init__(self, origin: Fraction, *, may_jump: bool) -> None:
        self._may_jump = may_jump
        self._latest = -origin  # the shift after the last jump in any stream
        self._shifts: dict[int, Fraction] = {}
        self._ends: dict[int, Fraction] = {}
        self._paces: dict[int, tuple[int, int]] = {}  # the last stamp, and the step to it
        self._gaps: list[tuple[float, float]] = []  # where each was closed, and its length

    def describe_gaps(self, until: float) -> str | None:
        """Say what time is missing before a moment of the output, or None if none is."""
        gaps = [f"{length:.1f} s at {at:.1f} s" for at, length in self._gaps if 0 < at < until]
        return f"gaps in its time are closed: {first_few(gaps, _LISTED_GAPS)}" if gaps else None

    def shift(self, packet: av.Packet) -> None:
        """Move a packet onto the output's clock."""
        stamp = packet.pts if packet.dts is None else packet.dts
        if stamp is None:
            return
        index, base = packet.stream_index, packet.time_base
        shift = self._shifts.get(index, self._latest)
        if packet.stream.type not in ("video", "audio"):  # sparse, so gaps mean nothing
            shift = self._latest
        elif self._may_jump and index in self._ends:
            seamless = self._ends[index] - stamp * base
            if not -_LONGEST_STEP_BACK <= shift - seamless <= LONGEST_GAP:
                if packet.stream.type == "video" and shift > seamless:
                    delay = (stamp if packet.pts is None else packet.pts) - stamp
                    moment = self._ends[index] + delay * base
                    self._gaps.append((float(moment), float(shift - seamless)))
                # The first stream to jump closes the gap. The others follow it, to stay in sync.
                if self._latest == shift or abs(self._latest - seamless) > _SKEW:
                    self._latest = seamless
                shift = self._latest
        elif self._ends and (behind := max(self._ends.values()) - stamp * base - shift) > _SKEW:
            self._latest = shift = shift + behind  # a new track is the first to show a jump
        self._shifts[index] = shift
        if self._may_jump:
            self._ends[index] = (stamp + self._duration(packet, stamp)) * base + shift
        if shift and (ticks := round(shift / base)):
            packet.pts = None if packet.pts is None else packet.pts + ticks
            packet.dts = None if packet.dts is None else packet.dts + ticks

    def _duration(self, packet: av.Packet, stamp: int) -> int:
        """Some recorders' packets claim one tick; then the last step is a better guess."""
        last, step = self._paces.get(packet.stream_index, (stamp, 1))
        if 0 < (stamp - last) * packet.time_base <= 1:
            step = stamp - last
        self._paces[packet.stream_index] = stamp, step
        return packet.duration if packet.duration and packet.duration > 1 else step


class FrameClock:
    """Gives every frame a time after the last one's, in a time base with room to do so."""

    def __init__(self, source_base: Fraction, rate: Fraction) -> None:
        self._factor = max(round(source_base * 1000), 1) if source_base > Fraction(1, 1000) else 1
        self.time_base = source_base / self._factor
        # All four are in ticks, since arithmetic on fractions is too slow for every frame.
        self._step = 1 / (rate * self.time_base)
        self._usual_duration = max(round(self._step), 1)
        self._longest_video = _LONGEST_VIDEO // self.time_base
        self._noticed_step_back = _NOTICED_STEP_BACK // self.time_base
        self._known, self._since = 0, -1  # the last real stamp, and the frames since
        self._last: int | None = None
        self.went_back_at: float | None = None  # seconds; in a format whose clock may not jump

    @property
    def has_begun(self) -> bool:
        """Whether a frame has been stamped."""
        return self._last is not None

    def stamp(self, frame: av.VideoFrame, pts: int | None) -> None:
        """Set a frame's time from its stamp in the source's time base, or from the rate."""
        if pts is None or abs(pts) * self._factor > self._longest_video:
            self._since += 1
            ticks, given = self._known + round(self._since * self._step), 0
        else:
            ticks, given = pts * self._factor, frame.duration * self._factor
            self._known, self._since = ticks, 0
        if self._last is not None and self._last - ticks > self._noticed_step_back:
            self.went_back_at = self.went_back_at or float(self._last * self.time_base)
        self._last = ticks if self._last is None else max(ticks, self._last + 1)
        frame.duration = given if given > self._factor else self._usual_duration
        frame.pts, frame.time_base = self._last, self.time_base
