"""What a video file says that PyAV neither shows nor writes: its crop, 360° and stereo tags, XMP,
and makers' own data. They are listed as the boxes in which MP4 keeps them."""

import contextlib
import io
from pathlib import Path
from typing import BinaryIO

import av
from av.container import InputContainer

from streamdehaze.media.boxes import (
    VERSION_BYTES,
    child,
    children,
    clean_aperture,
    places,
    track_kind,
)
from streamdehaze.media.pyav import header_for
from streamdehaze.media.reading.crop import crop_steps, matroska_edges
from streamdehaze.options.limits import METADATA_BYTES

XMP_UUID = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
VIDEO_FIELDS = 78  # bytes in a video's sample description, before its boxes

# The kept boxes of a sample description: their names in a warning, and as frames' side data.
_PROJECTION = {
    b"sv3d": ("the 360° projection", "SPHERICAL"),
    b"st3d": ("the stereo layout", "STEREO3D"),
}
_SIGNS_OF_LOSSES = {b"SA3D": "the sound's ambisonic layout", b"lhvC": "the video's second layer"}
_STRUCTURE = b"ftyp moov mdat free skip wide junk pnot PICT moof mfra sidx ssix styp pdin prft meta"
_INDEX = b"mvhd trak udta meta mvex iods free skip wide ctab cmov"
# Tags and chapters, which FFmpeg reads like every name that begins with ©; and players' settings.
_ORDINARY_USER_DATA = (
    b"meta chpl loci name titl auth perf gnre dscp albm cprt yrrc "
    b"free skip hnti hinf WLOC LOOP SelO AllF"
)
_SEARCHED_TRAILER = 2**16  # bytes


class FileBoxes:
    """Lists them for one input. Whatever goes wrong in that costs no picture."""

    def __init__(self, container: InputContainer, video: av.VideoStream, path: Path | None) -> None:
        self.projection: dict[bytes, bytes] = {}
        self.side_data: list[str] = []  # the kinds that say the same as `projection`
        self.is_laid_out_anew = False
        self.xmp = b""
        self.user_data: list[tuple[bytes, bytes]] = []
        self.track_formats: dict[int, str] = {}  # four letters, by the track's id
        self._unkept: list[str] = []
        kind, described = container.format.name.split(",")[0], {}
        if kind in ("mov", "matroska"):
            described = _video_boxes(_as_mp4(video))
        if kind == "mov" and path:
            with contextlib.suppress(OSError), path.open("rb") as file:
                own = _video_boxes(self._read_file(file), video.id)
                described |= {name: own[name] for name in _PROJECTION if name in own}
        self._read_projection(described)
        size = video.codec_context.width, video.codec_context.height
        if kind == "matroska" and not described:  # its codec, such as VP8, has no place in MP4
            edges = matroska_edges(video, *size)
        else:
            edges = clean_aperture(described.get(b"clap", b""), *size)
        self.crop_steps = crop_steps(edges, *size)

    @property
    def change_the_index(self) -> bool:
        """Whether an MP4's index grows by them."""
        return bool(self.projection or self.user_data)

    def give_up_projection(self) -> None:
        """Call if the picture is laid out anew, so that the projection would be false."""
        self._unkept += [_PROJECTION[name][0] for name in self.projection]
        self.projection, self.is_laid_out_anew = {}, True

    def lost(self, *, is_quicktime: bool, keeps_stereo_tag: bool = False) -> list[str]:
        """Name what an output will lack."""
        if is_quicktime:
            return self._unkept
        unheld = [name for name in self.projection if not (keeps_stereo_tag and name == b"st3d")]
        held = [_PROJECTION[name][0] for name in unheld] + ["the XMP"] * bool(self.xmp)
        return self._unkept + held + [_makers_data(name) for name, _ in self.user_data]

    def _read_projection(self, described: dict[bytes, bytes]) -> None:
        if not any(described.get(b"st3d", b"")):  # it says that there is one view
            described.pop(b"st3d", None)
        self.projection = {name: described[name] for name in _PROJECTION if name in described}
        self.side_data = [_PROJECTION[name][1] for name in self.projection]

    def _read_file(self, file: BinaryIO) -> bytes:
        """Note what lies outside the video's description, and return the index."""
        index, end = b"", 0
        for place in places(file):
            end, is_small = place.end, place.end - place.start < 4 * METADATA_BYTES
            if place.name == b"moov" and is_small:
                index = place.read(file)
            elif place.name not in _STRUCTURE.split() and place.end > place.contents:
                self._note_box(place.name, place.read(file) if is_small else b"?")
        file.seek(min(end, file.seek(0, io.SEEK_END)))
        if file.read(_SEARCHED_TRAILER).strip(b"\0\xff"):
            self._unkept.append("the data after the video")
        for name, contents in children(index):
            if name == b"trak":
                self._note_track(contents)
            elif name not in _INDEX.split():
                self._note_box(name, contents)
        for name, contents in children(child(index, b"udta")):
            if name == b"XMP_":
                self.xmp = contents
            elif name not in _ORDINARY_USER_DATA.split() and name[:1] != b"\xa9" and any(contents):
                self.user_data.append((name, contents))
        return index

    def _note_box(self, name: bytes, contents: bytes) -> None:
        if name == b"uuid" and contents.startswith(XMP_UUID):
            self.xmp = contents[len(XMP_UUID) :]
        elif any(contents):  # and it may point into the old file, so it cannot be copied
            self._unkept.append(_makers_data(name))

    def _note_track(self, track: bytes) -> None:
        for name, contents in _descriptions(track)[:1]:
            self.track_formats[_track_id(track)] = name.decode("latin-1").strip()
            self._unkept += [loss for sign, loss in _SIGNS_OF_LOSSES.items() if sign in contents]


def _as_mp4(video: av.VideoStream) -> bytes:
    """Return the index that FFmpeg would write for a stream, with all that it knows of it."""
    for kind in "mp4", "mov":
        if header := header_for(video, kind, {"movflags": "empty_moov", "strict": "experimental"}):
            return child(header, b"moov")
    return b""


def _video_boxes(index: bytes, track_id: int | None = None) -> dict[bytes, bytes]:
    for name, track in children(index):
        if (
            name == b"trak"
            and track_kind(track) == b"vide"
            and track_id in (None, _track_id(track))
        ):
            for _, description in _descriptions(track):
                return dict(children(description[VIDEO_FIELDS:]))
    return {}


def _descriptions(track: bytes) -> list[tuple[bytes, bytes]]:
    return children(child(track, b"mdia", b"minf", b"stbl", b"stsd")[VERSION_BYTES + 4 :])


def _track_id(track: bytes) -> int:
    header = child(track, b"tkhd")
    start = VERSION_BYTES + (16 if header[:1] == b"\1" else 8)  # after two times
    return int.from_bytes(header[start : start + 4])


def _makers_data(name: bytes) -> str:
    return f"the maker's {name.decode('latin-1').strip()} data"
