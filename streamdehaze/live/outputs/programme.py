"""One unbroken stream, made of the camera's packets, ours, and whatever fills its silences."""

import math
import time

from streamdehaze.live.arrivals import ChosenPacket, PictureArrival
from streamdehaze.live.feed import VIDEO_CLOCK, Description, FeedPacket, SoundDescription
from streamdehaze.live.outputs.stream_clock import StreamClock
from streamdehaze.live.outputs.viewers import Opening, Viewers
from streamdehaze.media.nal_units import AnnexB
from streamdehaze.media.writing.sound_track import silent_aac

_SOUND_PAUSE = 2.0  # seconds without sound before silence takes its place; some comes in big pieces
_AAC_FRAME = 1024  # samples
_LONGEST_SILENCE = 60  # seconds of a gap in the sound that are worth filling


class Programme:
    """Keeps the size and the tracks of its `model`, the frame that it began with.

    Args:
        began_at: when the stream begins, by `time.monotonic`.
    """

    def __init__(self, viewers: Viewers, model: PictureArrival, began_at: float) -> None:
        self.model, self._viewers = model, viewers
        self.clock = StreamClock(model.time, model.decoded_at, began_at)
        self._silence = silent_aac(model.sound) if model.sound else None
        self._sound: SoundDescription | None = None
        if self._silence:
            context = self._silence.template.codec_context
            self._sound = SoundDescription(
                self._silence.rate, self._silence.channels, context.extradata or b""
            )
        self._next_sample: int | None = None
        # No sound is encoded while nobody watches, so the packets that are kept get silence. A
        # client that met none of a track while it probed the stream would leave that track out.
        self._sound_at = time.monotonic() if viewers else -math.inf
        self._source: ChosenPacket | None = None  # the last keyframe
        self._annex_b: AnnexB | None = None

    def send_picture(self, item: ChosenPacket, moment: float, *, is_keyframe: bool) -> None:
        """Send a picture that is to be decoded at a moment of the stream's own time."""
        packet, data = item.packet, item.packet.data
        if is_keyframe:
            if self._source is None or item.template is not self._source.template:
                self._annex_b = AnnexB(item.header) if item.codec == "h264" else None
            self._source = item
        if self._annex_b:
            data = self._annex_b.picture(data, is_keyframe=is_keyframe)
        ticks = VIDEO_CLOCK * packet.time_base.numerator / packet.time_base.denominator
        dts = round(moment * VIDEO_CLOCK)
        pts = dts + max(round((packet.pts - packet.dts) * ticks), 0)
        sent = FeedPacket(True, data, pts, dts, round(packet.duration * ticks), is_keyframe)
        if is_keyframe:
            self._viewers.send_keyframe(sent, self._opening(item), keep=item.is_passed)
        else:
            self._viewers.send(sent)
        if self._sound and time.monotonic() - self._sound_at >= _SOUND_PAUSE:
            self._add_silence(round(moment * self._sound.rate))

    def send_sound(self, item: ChosenPacket) -> None:
        """Send a frame of AAC. Frames follow on exactly, so one is left out or added for drift."""
        now = time.monotonic()
        if self._sound is None or (moment := self.clock.sound(item.packet.time, now)) < 0:
            return
        due, self._sound_at = round(moment * self._sound.rate), now
        self._add_silence(due)
        if self._next_sample is not None and self._next_sample - due < _AAC_FRAME:
            self._send_frame(item.packet.data)

    def _opening(self, keyframe: ChosenPacket) -> Opening:
        sets = self._annex_b.parameter_sets if self._annex_b else keyframe.header
        sound = self._silence.template if self._silence else None
        return Opening(Description(keyframe.size, sets, self._sound), keyframe.template, sound)

    def _add_silence(self, until: int) -> None:
        assert self._silence is not None
        longest = _LONGEST_SILENCE * self._silence.rate
        if self._next_sample is None or until - self._next_sample > longest:
            self._next_sample = until
        while self._next_sample + _AAC_FRAME <= until:
            self._send_frame(self._silence.frame)

    def _send_frame(self, data: bytes) -> None:
        assert self._next_sample is not None
        sample = self._next_sample
        self._next_sample += _AAC_FRAME
        self._viewers.send(FeedPacket(False, data, sample, sample, _AAC_FRAME, True))
