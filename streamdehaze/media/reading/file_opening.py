"""Open a video file or a pipe, with all of its tracks."""

from pathlib import Path
from typing import cast

import av
from av.container import InputContainer

from streamdehaze.errors import InputError
from streamdehaze.media.addresses import Address
from streamdehaze.media.failures import cause, check_readable
from streamdehaze.media.pyav import LENIENT_TAGS
from streamdehaze.options.limits import VIDEO_PIXELS

DECODER_LIMITS = {"max_pixels": str(VIDEO_PIXELS + 2**21)}  # with room for the decoder's padding

_LONGEST_SEARCH, _SEARCH_MARGIN = 10**7, 5  # seconds
SEARCHED_FORMATS = "mpegts", "mpeg"  # which may gain tracks anywhere in the file
_GLANCE = {
    "analyzeduration": "100000",
    "scan_all_pmts": "0",
    "skip_estimate_duration_from_pts": "1",
}


def open_container(address: Address, *, tracks_until: float | None) -> InputContainer:
    """Open a source, with the tracks that begin up to a moment in seconds, if one is given."""
    if address.kind != "file":
        return _open(address, "pipe:0", {})
    path = Path(address.target)
    check_readable(path, address.shown)
    url = f"file:{path.absolute()}"  # or `cam-12:30.mp4` would be taken for a protocol
    container = _open(address, url, {})
    if container.format.name not in SEARCHED_FORMATS or not path.is_file() or tracks_until is None:
        return container
    # An output needs all its tracks before it begins. So FFmpeg looks through the file once,
    # without decoding it or keeping its packets.
    container.close()
    with _open(address, url, _GLANCE) as beginning:
        first_codecs = _video_codecs(beginning)
    microseconds = round(min(tracks_until + _SEARCH_MARGIN, _LONGEST_SEARCH) * 1e6)
    search = {"analyzeduration": str(microseconds), "probesize": str(2**62)}
    container = _open(address, url, search | {"scan_all_pmts": "1", "fflags": "+nobuffer"})
    for number, codec in _video_codecs(container).items():
        if (first := first_codecs.get(number, codec)) != codec:
            container.close()
            raise InputError(
                f"{address}: its video changes from {first} to {codec}; split it there"
            )
    container.seek(0, unsupported_byte_offset=True)
    return container


def _video_codecs(container: InputContainer) -> dict[int, str]:
    known = (stream for stream in container.streams.video if stream.codec_context)
    return {stream.id: stream.codec_context.name for stream in known if stream.codec_context.width}


def _open(address: Address, url: str, options: dict[str, str]) -> InputContainer:
    try:
        container = av.open(url, "r", options=DECODER_LIMITS | options, **LENIENT_TAGS)
    except av.FFmpegError as error:
        broken = isinstance(error, av.InvalidDataError | EOFError)
        reason = "not a video, or too damaged to open" if broken else f"cannot open: {cause(error)}"
        raise InputError(f"{address}: {reason}") from None
    return cast(InputContainer, container)
