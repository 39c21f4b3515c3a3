"""Choose the track to dehaze, and its decoder."""

from typing import cast

import av
from av.container import InputContainer
from av.stream import Disposition

from streamdehaze.errors import InputError
from streamdehaze.kernels.cores import codec_threads
from streamdehaze.media.reading.file_opening import DECODER_LIMITS
from streamdehaze.options.limits import VIDEO_PIXELS, check_pixels

_TEXT_FORMATS = ("tty", "bin", "xbin", "adf", "idf")  # FFmpeg would draw these as video
_DECODERS_OF_ALPHA = {"vp8": "libvpx", "vp9": "libvpx-vp9"}  # FFmpeg's own pass it over


def main_video(container: InputContainer, name: str) -> av.VideoStream:
    """Return the stream to dehaze, if it can be: the one that players would show."""
    streams = [s for s in container.streams.video if not s.disposition & Disposition.attached_pic]
    if not streams or container.format.name in _TEXT_FORMATS:
        raise InputError(f"{name}: holds no video")
    if "mif1" in container.metadata.get("compatible_brands", ""):
        # In HEIC and AVIF, FFmpeg lists every still and every tile as a stream of one frame.
        streams = [s for s in streams if s.frames > 1] or streams
        if any(stream.disposition & Disposition.dependent for stream in streams):
            raise InputError(f"{name}: a picture made of tiles can be read only from a file")
    stream = next((s for s in streams if s.disposition & Disposition.default), streams[0])
    if stream.codec_context is None:
        raise InputError(f"{name}: its video codec is unknown")
    check_pixels(name, stream.codec_context.width, stream.codec_context.height, VIDEO_PIXELS)
    stream.codec_context.options = dict(DECODER_LIMITS)
    return stream


def decoder_for(video: av.VideoStream) -> av.VideoCodecContext:
    """Return a decoder for a file's `main_video` that gives all of the picture."""
    decoder = own = video.codec_context
    has_alpha = any(
        name.lower() == "alpha_mode" and value != "0" for name, value in video.metadata.items()
    )
    if has_alpha and (name := _DECODERS_OF_ALPHA.get(own.name)) in av.codecs_available:
        decoder = cast(av.VideoCodecContext, av.CodecContext.create(name, "r"))
        decoder.options = dict(DECODER_LIMITS)
        decoder.color_primaries, decoder.color_trc = own.color_primaries, own.color_trc
    decoder.thread_type, decoder.thread_count = "AUTO", codec_threads()
    return decoder
