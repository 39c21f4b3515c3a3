"""What `serve --check` tries beyond the site file. It connects to nothing and changes no file."""

import io
import logging
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

from streamdehaze import memory_format
from streamdehaze.archive import keeper
from streamdehaze.archive.holding import Holding
from streamdehaze.archive.limits import Limits
from streamdehaze.archive.wording import summary
from streamdehaze.errors import InputError, OutputError
from streamdehaze.live.arrivals import trial_frame, warm_up
from streamdehaze.media.containers import CONTAINERS
from streamdehaze.media.failures import writing
from streamdehaze.media.frames.video_info import USUAL_RATE, VideoInfo
from streamdehaze.media.writing.destination import Destination
from streamdehaze.media.writing.encoders import choose_encoder
from streamdehaze.media.writing.muxer import Muxer
from streamdehaze.media.writing.video_track import VideoTrack
from streamdehaze.memory_file import check_folder
from streamdehaze.options.declaration import subset
from streamdehaze.options.jobs import EncoderOptions
from streamdehaze.reports import say_nothing
from streamdehaze.site.site_file import CameraPlan, SitePlan

_TRIAL_SIZE = 640, 360  # above the least that hardware encoders take
# One pixel format for each layout that has kernels of its own, and that a decoder may give.
_PIXEL_FORMATS = (
    *(f"yuv{sampling}p{depth}" for depth in ("", "10le") for sampling in (420, 422, 444, 440)),
    *("nv12", "nv16", "nv24", "gray", "gray16le", "rgb24", "rgba", "rgb48le", "rgba64le"),
)

_log = logging.getLogger(__name__)


def rehearse(plan: SitePlan) -> None:
    """Try every encoder and memory, say what the limits would delete, and compile every kernel."""
    for camera in plan.cameras:
        try_encoders(camera)
        try:
            if "memory" in camera.options:
                _try_memory(Path(camera.options["memory"]))
        except OutputError as error:
            raise OutputError(f"camera {camera.name}: {error}") from None
    _foresee_deletions(plan)
    for options in {repr(camera.options): camera.options for camera in plan.cameras}.values():
        for pixel_format in _PIXEL_FORMATS:  # only a camera can say which it sends
            warm_up(options, pixel_format)


def try_encoders(camera: CameraPlan) -> None:
    """Raise `OutputError` if any encoder that a camera needs cannot open on this machine."""
    try:
        try_viewers_encoder(camera)
        if camera.publish:
            _try_encoder(Destination.server(camera.publish, camera.options), camera.options)
        if camera.folder:
            destination = Destination("the recording", "", CONTAINERS["mp4"])
            _try_encoder(destination, camera.recording_options)
    except OutputError as error:
        raise OutputError(f"camera {camera.name}: {error}") from None


def viewers_options(camera: CameraPlan) -> EncoderOptions:
    """`stream.ts` is always H.264, whatever is recorded, though it may come from hardware."""
    options = subset(EncoderOptions, camera.options)
    if choose_encoder(CONTAINERS["matroska"], options).codec.canonical_name == "h264":
        return options
    return {"size": options["size"]} if "size" in options else {}


def try_viewers_encoder(camera: CameraPlan) -> None:
    """Raise `OutputError` if the encoder of `stream.ts` cannot open on this machine."""
    _try_encoder(Destination("stream.ts", "", CONTAINERS["mpegts"]), viewers_options(camera))


def _try_encoder(destination: Destination, options: EncoderOptions) -> None:
    """Encode one frame. The container is in memory, and is never started."""
    frame, muxer = trial_frame(*_TRIAL_SIZE), Muxer(replace(destination, url=io.BytesIO()))
    info = VideoInfo(USUAL_RATE, Fraction(1, 90_000))
    frame.pts, frame.time_base = 0, info.time_base
    encoder = choose_encoder(destination.kind, options, live=True)
    try:
        track = VideoTrack(muxer, encoder, frame, info, options.get("size"), say_nothing, live=True)
        with writing(f"the encoder {encoder.codec.name}"):
            track.encode(frame)
            track.encode(None)
    except OutputError as error:
        raise OutputError(f"{destination.shown}: {error}") from None
    finally:
        muxer.abandon()


def _try_memory(path: Path) -> None:
    check_folder(path.parent)
    try:
        memory_format.read(path)
    except InputError as error:
        _log.warning("%s; it would be kept as it is, and nothing would be saved", error)


def _foresee_deletions(plan: SitePlan) -> None:
    holdings = []
    for camera in plan.cameras:
        if (folder := camera.folder) and any(limits := Limits.of(camera.recording_options)):
            holdings.append(Holding(camera.name, folder, limits, group=(folder, limits)))
    for warning in dict.fromkeys(w for holding in holdings for w in holding.limits.warnings()):
        _log.warning("%s", warning)
    deletions = []
    for decided, problems in keeper.foresee(holdings):
        deletions += decided.deletions
        for problem in problems:
            _log.warning("%s", problem)
    if deletions:
        _log.warning("the limits would delete now: %s", summary(deletions))
    elif holdings:
        _log.info("the limits would delete nothing now")
