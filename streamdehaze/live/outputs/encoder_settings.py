"""How a camera's frames are to be encoded. Outputs whose settings are equal share an encoder."""

from typing import NamedTuple

from streamdehaze.live.arrivals import PictureArrival
from streamdehaze.media.containers import CONTAINERS, Container
from streamdehaze.media.writing.encoders import Encoder, choose_encoder, sets_quality
from streamdehaze.media.writing.live_encoder import LiveEncoder
from streamdehaze.options.jobs import EncoderOptions
from streamdehaze.options.parsers import Size
from streamdehaze.reports import Warn


class Shape(NamedTuple):
    """What an encoder is set up from. Frames of another size or format are converted."""

    model: PictureArrival
    is_for_mp4: bool  # which stores a rotation; for streams the pixels are turned instead

    @property
    def key(self) -> tuple[object, ...]:
        """What is equal in shapes that one encoder can serve."""
        frame, is_turned = self.model.frame, self.model.info.matrix is not None
        return frame.width, frame.height, frame.format.name, is_turned and self.is_for_mp4


class EncoderSettings(NamedTuple):
    """The user's options, settled."""

    encoder: Encoder
    size: Size | None
    has_quality: bool  # whether the user has set one, or a bit rate
    is_switched: bool = False  # whether its packets take turns with a camera's in one stream

    @classmethod
    def of(cls, kind: Container, options: EncoderOptions) -> "EncoderSettings":
        """Settle the options for a container."""
        encoder = choose_encoder(kind, options, live=True)
        return cls(encoder, options.get("size"), sets_quality(options))

    @property
    def codec(self) -> str:
        """The format that it makes, such as "h264"."""
        return self.encoder.codec.canonical_name

    def matches(self, other: "EncoderSettings") -> bool:
        """Tell whether one encoder can serve both."""
        ours, theirs = (
            (each.encoder.codec.name, each.encoder.options, each.size, each.has_quality)
            for each in (self, other)
        )
        return ours == theirs

    def open(self, shape: Shape, warn: Warn, most_bits: int = 0) -> LiveEncoder:
        """Start an encoder that takes at most so many bits a second; 0 sets no limit."""
        model = shape.model
        fits_mp4 = self.codec == "h264" and model.info.matrix is None
        kind = CONTAINERS["mp4" if shape.is_for_mp4 or fits_mp4 else "matroska"]
        encoder = self.encoder.limited_to(most_bits) if most_bits else self.encoder
        if self.is_switched:
            encoder = encoder.with_own_ids()
        return LiveEncoder(encoder, kind, model.dehazed().frame, model.info, self.size, warn)
