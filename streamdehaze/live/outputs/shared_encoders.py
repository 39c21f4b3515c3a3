"""The encoders of one switch: one for each kind of picture or sound that its sinks want just now.

That is nearly always one of each. A second is needed once a camera has changed its size or its
sound, since a recording follows that, while a stream keeps what it began with.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import av
from av.stream import Stream

from streamdehaze.errors import DehazeError
from streamdehaze.live.arrivals import ChosenPacket, PictureArrival
from streamdehaze.live.bit_rate import BitRate
from streamdehaze.live.outputs.encoder_settings import EncoderSettings
from streamdehaze.live.outputs.sink import Need, Sink
from streamdehaze.media.frames.retiming import Retimer
from streamdehaze.media.packets import PacketCopy
from streamdehaze.media.writing.live_encoder import LiveEncoder
from streamdehaze.media.writing.sound_track import SoundEncoder, SoundFormat
from streamdehaze.reports import Warn

_LEAST_RUN = 1.0  # seconds for which an encoder is kept, though its limit is out of date


def deliver(sink: Sink, item: ChosenPacket) -> None:
    """Give a sink a packet. Whatever goes wrong there is that sink's failure alone."""
    try:
        sink.give(item)
    except Exception as error:
        sink.fail(error)


@dataclass
class _Running:
    encoder: LiveEncoder
    most_bits: int
    began: float  # on the camera's clock
    sinks: list[Sink] = field(default_factory=list)


class SharedEncoders:
    """Encodes each frame once, for all the sinks that want it alike.

    Args:
        camera_rate: what limits the bit rate, once it has been given the camera's packets.
    """

    def __init__(self, settings: EncoderSettings, camera_rate: BitRate, warn: Warn) -> None:
        self._settings, self._camera_rate, self._warn = settings, camera_rate, warn
        self._running: dict[object, _Running] = {}
        self._sounds: dict[SoundFormat, SoundEncoder] = {}
        self._cameras_sound: SoundFormat | None = None
        self._retimer = Retimer()
        self._arrived_at = 0.0  # of the latest frame

    def encode(self, picture: PictureArrival, sinks: Iterable[Sink]) -> None:
        """Dehaze and encode a frame for some sinks, and stop the encoders that none uses."""
        self._arrived_at = picture.decoded_at
        groups: dict[object, list[Sink]] = {}
        for sink in sinks:
            groups.setdefault(sink.shape(picture).key, []).append(sink)
        for key in self._running.keys() - groups.keys():
            self._stop(key)
        for key, group in groups.items():
            frame = self._retimer.picture(picture.dehazed().frame, 0)
            try:
                self._encode_for(key, group, picture, frame)
            except DehazeError as error:
                self._fail(key, group, error)

    def encode_sound(self, frame: av.AudioFrame, sinks: Iterable[Sink]) -> None:
        """Encode some sound. It is AAC whatever the weather, so that it never breaks."""
        formats = {sink: self._format_for(sink) for sink in sinks}
        for unused in self._sounds.keys() - formats.values():
            self._sounds.pop(unused).close()
        for wanted in filter(None, set(formats.values())):
            encoder = self._sound_encoder(wanted)
            for packet in encoder.encode(self._retimer.sound(frame, 0)):
                item = ChosenPacket(PacketCopy.of(packet), False, encoder.template)
                for sink in formats:
                    if formats[sink] == wanted:
                        deliver(sink, item)

    def sound_template(self, sink: Sink) -> Stream | None:
        """Return what describes the sound that a sink gets."""
        wanted = self._format_for(sink)
        return self._sound_encoder(wanted).template if wanted else None

    def note(self, picture: PictureArrival) -> None:
        """Learn from a frame what sound its connection has."""
        self._cameras_sound = picture.sound

    def release(self, sink: Sink) -> None:
        """Give a sink all that is still inside its encoder."""
        for key in [key for key, running in self._running.items() if sink in running.sinks]:
            self._stop(key)

    def release_idle(self) -> None:
        """Stop the encoders whose sinks all want nothing."""
        for key, running in list(self._running.items()):
            if not any(sink.is_active for sink in running.sinks):
                self._stop(key)

    def close(self) -> None:
        """Drain and stop them all. New ones start as they are needed."""
        for key in list(self._running):
            self._stop(key)
        while self._sounds:
            self._sounds.popitem()[1].close()
        self._cameras_sound = None

    def _encode_for(
        self, key: object, sinks: list[Sink], picture: PictureArrival, frame: av.VideoFrame
    ) -> None:
        need = max(sink.need(picture) for sink in sinks)
        if (old := self._running.get(key)) and (
            need == Need.NEW_ENCODER or self._is_outdated(old, picture.time)
        ):
            self._stop(key)
        if key not in self._running:
            shape = max((sink.shape(picture) for sink in sinks), key=lambda each: each.is_for_mp4)
            most_bits = self._camera_rate.limit()
            encoder = self._settings.open(shape, self._warn, most_bits)
            self._running[key] = _Running(encoder, most_bits, picture.time)
        running = self._running[key]
        running.sinks = sinks
        self._hand_out(running, running.encoder.encode(frame, as_keyframe=need == Need.KEYFRAME))

    def _is_outdated(self, running: _Running, moment: float) -> bool:
        has_run = moment - running.began >= _LEAST_RUN
        return has_run and not self._camera_rate.allows(running.most_bits)

    def _hand_out(self, running: _Running, packets: list[PacketCopy]) -> None:
        template, size = running.encoder.template, running.encoder.size
        for packet in packets:
            for sink in running.sinks:
                if packet.time > sink.passed_until:
                    sound = self.sound_template(sink)
                    deliver(
                        sink, ChosenPacket(packet, True, template, sound, size, self._arrived_at)
                    )

    def _stop(self, key: object) -> None:
        running = self._running[key]
        try:
            self._hand_out(running, running.encoder.encode(None))
        except DehazeError as error:
            self._fail(key, running.sinks, error)
        else:
            self._running.pop(key).encoder.close()

    def _fail(self, key: object, sinks: list[Sink], error: DehazeError) -> None:
        if running := self._running.pop(key, None):
            running.encoder.close()
        for sink in sinks:
            sink.fail(error)

    def _format_for(self, sink: Sink) -> SoundFormat | None:
        return sink.sound_format(self._cameras_sound) if self._cameras_sound else None

    def _sound_encoder(self, wanted: SoundFormat) -> SoundEncoder:
        if wanted not in self._sounds:
            self._sounds[wanted] = SoundEncoder.apart(wanted)
        return self._sounds[wanted]
