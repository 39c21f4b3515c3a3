"""What each container can hold.

FFmpeg's own answers are wrong for MPEG-TS and the raw formats, and for the others they include
what players cannot read.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Container:
    """One format that can be written."""

    name: str  # FFmpeg's
    suffixes: tuple[str, ...] = ()
    usual_video: str = "h264"
    deep_video: str | None = None  # for more than 8 bits, if the usual encoder lacks them
    only_video: tuple[str, ...] | None = None  # None where FFmpeg refuses the rest by itself
    copied_video: tuple[str, ...] = ()  # a camera's codecs that players take in it as they are
    usual_sound: str | None = "aac"  # None if it holds no sound
    copied_sound: tuple[str, ...] = ()  # the beginnings of codecs' names
    subtitles: tuple[str, ...] = ()  # text is converted to the first
    copied_tracks: tuple[str, ...] = ()  # codecs of other subtitles and of data
    has_timestamps: bool = True
    has_fixed_rate: bool = False
    reorders_frames: bool = True
    is_quicktime: bool = False  # with its rotation, timecode track and two kinds of tags
    holds_chapters: bool = False
    holds_attachments: bool = False  # cover art is one of them
    holds_cover_track: bool = False

    @property
    def evens_time(self) -> bool:
        """Whether frames follow at one pace. AVI has a fixed rate too, but can leave gaps."""
        return self.has_fixed_rate and self.name != "avi"

    @property
    def is_matroska(self) -> bool:
        """Whether it is Matroska or WebM, which hold any tag, and the alpha of VP8 and VP9."""
        return self.name in ("matroska", "webm")

    def copies_sound(self, codec: str) -> bool:
        """Tell whether sound in a codec can be stored as it is."""
        return codec.startswith(self.copied_sound) and codec not in _TIED_TO_THEIR_CONTAINER


_TIED_TO_THEIR_CONTAINER = "aac_latm", "pcm_bluray", "pcm_dvd"
_QUICKTIME_SOUND = "aac", "mp3", "ac3", "eac3", "alac"
_MP4_SOUND = (*_QUICKTIME_SOUND, "opus", "flac")

_TABLE = (
    Container(
        "mp4",
        (".mp4", ".m4v"),
        copied_video=("h264", "hevc", "av1", "vp9"),
        copied_sound=_MP4_SOUND,
        subtitles=("mov_text",),
        is_quicktime=True,
        holds_chapters=True,
        holds_cover_track=True,
    ),
    Container(
        "mov",
        (".mov",),
        copied_sound=(*_QUICKTIME_SOUND, "pcm_"),
        subtitles=("mov_text",),
        copied_tracks=("eia_608",),
        is_quicktime=True,
        holds_chapters=True,
    ),
    Container(  # it can store a rotation, but many players ignore that
        "matroska",
        (".mkv",),
        copied_sound=(*_MP4_SOUND, "mp2", "vorbis", "dts", "truehd", "pcm_s", "pcm_f", "pcm_u8"),
        subtitles=("subrip", "ass", "webvtt", "hdmv_pgs_subtitle", "dvd_subtitle", "dvb_subtitle"),
        holds_chapters=True,
        holds_attachments=True,
    ),
    Container(
        "webm",
        (".webm",),
        usual_video="vp9",
        deep_video="av1",
        usual_sound="libopus",
        copied_sound=("opus", "vorbis"),
        subtitles=("webvtt",),
        holds_chapters=True,
    ),
    Container(
        "avi",
        (".avi",),
        usual_sound="pcm_s16le",
        copied_sound=(
            "mp3",
            "mp2",
            "ac3",
            "pcm_s16le",
            "pcm_s24le",
            "pcm_u8",
            "pcm_alaw",
            "pcm_mulaw",
        ),
        has_fixed_rate=True,
        reorders_frames=False,
    ),
    Container(
        "mpegts",
        (".ts", ".mts", ".m2ts"),
        only_video=("h264", "hevc", "mpeg1video", "mpeg2video", "mpeg4"),
        copied_sound=("aac", "mp3", "mp2", "ac3", "eac3", "opus", "dts"),
        copied_tracks=("dvb_subtitle", "dvb_teletext", "klv", "timed_id3"),
    ),
    Container("flv", (".flv",), copied_sound=("aac", "mp3")),
    Container(
        "nut", (".nut",), copied_sound=(*_MP4_SOUND, "mp2", "vorbis", "pcm_"), holds_chapters=True
    ),
    Container("rtsp"),
    Container(
        "yuv4mpegpipe",
        (".y4m",),
        usual_video="wrapped_avframe",
        only_video=("wrapped_avframe", "rawvideo"),
        usual_sound=None,
        has_fixed_rate=True,
    ),
    *(
        Container(
            codec,
            suffixes,
            usual_video=codec,
            only_video=(codec,),
            usual_sound=None,
            has_timestamps=False,
            has_fixed_rate=True,
        )
        for codec, suffixes in (("h264", (".h264", ".264")), ("hevc", (".h265", ".265", ".hevc")))
    ),
)

CONTAINERS = {container.name: container for container in _TABLE}

_CODEC_TITLES = {"h264": "H.264", "hevc": "H.265", "av1": "AV1", "vp9": "VP9", "mjpeg": "MJPEG"}


def codec_title(name: str) -> str:
    """Return a codec's name as a camera's settings would spell it."""
    return _CODEC_TITLES.get(name, name)


BY_SUFFIX = {suffix: container for container in _TABLE for suffix in container.suffixes}
