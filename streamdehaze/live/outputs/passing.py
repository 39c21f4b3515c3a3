"""What rules out using a camera's own packets: in the options, or in its video."""

from streamdehaze.errors import OptionError
from streamdehaze.live.arrivals import PictureArrival
from streamdehaze.live.outputs.encoder_settings import EncoderSettings
from streamdehaze.media.addresses import Address
from streamdehaze.media.containers import codec_title
from streamdehaze.media.reading.connection import CameraPacket
from streamdehaze.options.declaration import refuse
from streamdehaze.options.jobs import CameraOptions
from streamdehaze.options.spelling import option_name, setting


def check_passable(option: str, address: Address, options: CameraOptions) -> None:
    """Refuse the settings with which `copy_clear` or `pass_clear` could never act."""
    name = option_name(option)
    if not address.is_camera:
        raise OptionError(f"{address}: {name} is for cameras")
    if options["method"] != "auto" or options["strength"] != "auto":
        needed = f"{setting('method', 'auto')} and {setting('strength', 'auto')}"
        raise OptionError(f"{name} needs {needed}, which spare clear air")
    refuse(options, ("size",), f"{name}, which keeps the camera's own size")


def obstacle_to_passing(
    keyframe: CameraPacket,
    picture: PictureArrival,
    model: PictureArrival,
    settings: EncoderSettings,
) -> str | None:
    """Say why a stream could not switch to a camera's packets and back, if there is a reason.

    `model` is the frame that the stream began with.
    """
    frame, pixels = picture.frame, picture.frame.format.name.replace("yuvj", "yuv")
    if keyframe.codec != "h264" or settings.codec != "h264":
        theirs, ours = codec_title(keyframe.codec), codec_title(settings.codec)
        return f"it sends {theirs} and they are {ours}, but only H.264 can be switched"
    if keyframe.reorders:
        # RTP has no decoding times. A client that began on our packets expects to need none.
        return "it sends B-frames, whose times clients get wrong after a switch; turn them off"
    if pixels != (encoded := settings.encoder.pixel_format(model.frame.format)):
        return f"its pixels are {pixels} and those of the dehazed picture {encoded}"
    if frame.interlaced_frame:
        return "its picture is interlaced"
    if any(picture.info.orientation):
        return "its picture has to be turned"
    if (frame.width, frame.height) != (model.frame.width, model.frame.height):
        return "it has changed its size, and a stream keeps its own until all viewers have left"
    return None
