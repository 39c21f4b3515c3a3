"""Carry over all that is not the picture: sound, subtitles, cover art, chapters and tags."""

import contextlib
import io
from collections.abc import Callable
from fractions import Fraction
from typing import cast

import av
from av.container import OutputContainer
from av.stream import AttachmentStream, DataStream, Disposition, Stream

from streamdehaze.media.reading.video_file import Reader
from streamdehaze.media.writing import subtitle_track as subtitles
from streamdehaze.media.writing import tags
from streamdehaze.media.writing.added_boxes import add_boxes
from streamdehaze.media.writing.copied_sound import CopiedAac
from streamdehaze.media.writing.destination import Destination
from streamdehaze.media.writing.sound_track import (
    SoundEncoder,
    SoundFormat,
)
from streamdehaze.reports import Warn, name_losses

_Route = Callable[[av.Packet], list[av.Packet]]

_CHAPTER_FORMATS = None, "text", "tx3g"
_APPLE_METADATA = (
    "an iPhone's notes on faces, focus and movement",
    "only Apple's editors use them, and picture and sound are not affected",
)
_COVER_TYPES = {"mjpeg": "jpeg", "png": "png"}


def copy_to(stream: Stream) -> _Route:
    """Return the route that hands a packet to a stream unchanged."""

    def route(packet: av.Packet) -> list[av.Packet]:
        packet.stream = stream
        return [packet]

    return route


class CarryOver:
    """Adds an output stream for each of a file's others, or warns that it cannot."""

    def __init__(
        self, container: OutputContainer, destination: Destination, reader: Reader, warn: Warn
    ) -> None:
        self._container, self._kind, self._warn = container, destination.kind, warn
        self._path, self._boxes = destination.path, reader.boxes
        self._tags = tags.listed(reader.container.metadata, reader.video.metadata)
        self._routes: dict[int, _Route] = {}
        self._copies: list[CopiedAac] = []
        self.encoders: list[SoundEncoder] = []
        container.metadata.update(tags.fresh(reader.container.metadata))
        chapters = reader.container.chapters()
        left_out: dict[tuple[str, str], list[int]] = {}
        # Attachments must follow the streams that have packets.
        for stream in sorted(reader.container.streams, key=_is_attached):
            is_lost = stream is not reader.video and not self._add(stream, reader)
            if is_lost and (loss := self._loss_of(stream, reader, has_chapters=bool(chapters))):
                left_out.setdefault(loss, []).append(stream.index)
        for (what, reason), numbers in left_out.items():
            noun, verb = ("tracks", "are") if len(numbers) > 1 else ("track", "is")
            warn(f"{noun} {', '.join(map(str, numbers))} ({what}) {verb} left out: {reason}")
        if reader.start:  # the timecode would be that of the old first frame
            for written in container.metadata, *(stream.metadata for stream in container.streams):
                written.pop("timecode", None)
        if self._kind.is_quicktime and any("." in name for name in container.metadata):
            self._keep_vendor_tags()
        if chapters and self._kind.holds_chapters:
            container.set_chapters(_chapters_within(chapters, reader.start, reader.duration))
        elif chapters:
            warn("the chapters are left out: the output cannot hold them")
        self._holds_boxes = self._kind.is_quicktime and self._path is not None
        if self._boxes.is_laid_out_anew:
            container.streams.video[0].metadata.pop("stereo_mode", None)
        keeps_stereo = (
            self._kind.is_matroska and "stereo_mode" in container.streams.video[0].metadata
        )
        name_losses(
            warn, self._boxes.lost(is_quicktime=self._holds_boxes, keeps_stereo_tag=keeps_stereo)
        )
        # What FFmpeg also attaches to frames, and needs no further word.
        self.side_data = {*self._boxes.side_data, *["STEREO3D"] * keeps_stereo}

    def convert(self, packet: av.Packet) -> list[av.Packet]:
        """Return what to write for a packet of the input."""
        route = self._routes.get(packet.stream_index)
        return route(packet) if route else []

    def drain(self) -> list[av.Packet]:
        """Return what is left to write at the end, but for what the `encoders` hold."""
        return [packet for copy in self._copies for packet in copy.drain()]

    def finish(self) -> None:
        """Complete the closed file, and name the tags that it turns out not to hold."""
        if self._holds_boxes and self._path:
            add_boxes(self._path, self._boxes)
        if self._path or self._kind.name != "matroska":  # which holds any tag
            name_losses(self._warn, tags.missing(self._tags, self._path))

    def _loss_of(
        self, stream: Stream, reader: Reader, *, has_chapters: bool
    ) -> tuple[str, str] | None:
        """Return what a track that is left out is, and why; or None if it needs no word."""
        what, reason = str(stream.type), "the output cannot hold it"
        if stream.type == "video" and _is_attached(stream):
            what = "cover art"
        elif stream.type == "video":
            reason = "only one is dehazed, so clips that were joined may need splitting"
        elif reader.boxes.track_formats.get(stream.id) == "apac":
            what, reason = "an iPhone's spatial audio", "only Apple's software can read it"
        elif isinstance(stream, av.AudioStream) and SoundFormat.of(stream) is None:
            reason = "its format is unknown where the input begins"
        elif isinstance(stream, DataStream):
            own_format = reader.boxes.track_formats.get(stream.id)
            is_titles = (
                has_chapters and stream.name == "bin_data" and own_format in _CHAPTER_FORMATS
            )
            if is_titles or ("timecode" in stream.metadata and reader.start):
                return None  # chapters are written anew, and the timecode is named with the tags
            if own_format == "mebx":
                return _APPLE_METADATA
            what += f", {own_format}" if own_format not in (None, "tmcd") else ""
        return what, reason

    def _keep_vendor_tags(self) -> None:
        """Such as a phone's make and position. They need the kind of tags that has no cover art."""
        if any(map(_is_attached, self._container.streams)):
            return self._warn("the maker's own tags are left out, in favour of the cover art")
        options = self._container.container_options
        options["movflags"] = options.get("movflags", "") + "+use_metadata_tags"

    def _add(self, stream: Stream, reader: Reader) -> bool:
        if _is_attached(stream):
            return self._add_attached(stream, reader)
        if stream.type == "audio":
            return self._add_sound(cast(av.AudioStream, stream))
        if stream.type == "subtitle" and (
            added := subtitles.add(self._container, stream, self._warn)
        ):
            target, convert = added
            self._copy_tags(stream, target)
            self._routes[stream.index] = lambda packet: [
                p for c in convert(packet) for p in copy_to(target)(c)
            ]
            return True
        codec = (
            stream.codec_context.codec.canonical_name
            if stream.codec_context
            else getattr(stream, "name", None)
        )
        is_telemetry = (
            self._kind.is_quicktime and reader.boxes.track_formats.get(stream.id) == "gpmd"
        )
        if is_telemetry or codec in self._kind.copied_tracks:
            target = self._container.add_stream_from_template(stream, opaque=True)
            self._copy_tags(stream, target)
            self._routes[stream.index] = copy_to(target)
            return True
        is_timecode = stream.type == "data" and "timecode" in stream.metadata
        return is_timecode and self._kind.is_quicktime and not reader.start  # made anew from it

    def _copy_tags(self, source: Stream, target: Stream) -> None:
        tags.copy_tags(source, target)
        self._tags += tags.listed(source.metadata)

    def _add_sound(self, stream: av.AudioStream) -> bool:
        sound = SoundFormat.of(stream)
        if sound is None or self._kind.usual_sound is None:
            return False
        is_held = self._kind.copies_sound(stream.codec_context.codec.canonical_name)
        if is_held and _muxer_takes(stream, self._kind.name):
            target: Stream = self._container.add_stream_from_template(stream)
            self._routes[stream.index] = copy_to(target)
            if (
                stream.codec_context.name == "aac"
                and not stream.codec_context.extradata
                and self._kind.name != "mpegts"
            ):
                self._copies.append(CopiedAac(stream, target, self._warn))
                self._routes[stream.index] = self._copies[-1]
        else:
            encoder = SoundEncoder(self._container, sound, self._kind.usual_sound)
            self.encoders.append(encoder)
            self._routes[stream.index] = lambda packet: self._transcode(packet, encoder)
            target, made = encoder.stream, encoder.stream.codec_context
            if made.channels < sound.channels:
                self._warn(
                    f"track {stream.index}'s {sound.channels} channels are mixed to {made.channels}"
                )
            if made.sample_rate < sound.rate:
                self._warn(f"track {stream.index}'s {sound.rate} Hz become {made.sample_rate} Hz")
        self._copy_tags(stream, target)
        return True

    def _transcode(self, packet: av.Packet, encoder: SoundEncoder) -> list[av.Packet]:
        try:
            frames = cast(list[av.AudioFrame], packet.decode())
        except av.FFmpegError:
            self._warn("some of the sound could not be decoded, and is replaced by silence")
            return []
        return [encoded for frame in frames for encoded in encoder.encode(frame)]

    def _add_attached(self, stream: Stream, reader: Reader) -> bool:
        if isinstance(stream, AttachmentStream):
            if self._kind.holds_attachments:
                mimetype = stream.mimetype or "application/octet-stream"
                self._container.add_attachment(stream.name or "attachment", mimetype, stream.data)
            return self._kind.holds_attachments
        kind = stream.codec_context and _COVER_TYPES.get(stream.codec_context.name)
        packet = next((p for p in reader.early if p.stream is stream), None)
        if (
            not kind
            or packet is None
            or not (self._kind.holds_attachments or self._kind.holds_cover_track)
        ):
            return False
        if self._kind.holds_attachments:
            name = stream.metadata.get("filename", f"cover.{kind}")
            self._container.add_attachment(name, f"image/{kind}", bytes(packet))
        else:
            target = self._container.add_stream_from_template(stream, opaque=True)
            target.disposition = Disposition.attached_pic
            packet.pts = packet.dts = 0
            self._routes[stream.index] = copy_to(target)
        return True


def _muxer_takes(stream: Stream, format_name: str) -> bool:
    """Try a stream's header out, since one that is damaged would fail the whole output."""
    try:
        trial = av.open(io.BytesIO(), "w", format_name)
        trial.add_stream_from_template(stream)
        trial.start_encoding()
    except (av.FFmpegError, ValueError):
        return False
    with contextlib.suppress(av.FFmpegError):  # some codecs need a packet before the end
        trial.close()
    return True


def _is_attached(stream: Stream) -> bool:
    return stream.type == "attachment" or bool(stream.disposition & Disposition.attached_pic)


def _chapters_within(
    chapters: list["av.container.core.Chapter"], start: Fraction, duration: float | None
) -> list["av.container.core.Chapter"]:
    kept = []
    for chapter in chapters:
        base = chapter["time_base"] or Fraction(1, 1000)
        first, last = (chapter[edge] - round(start / base) for edge in ("start", "end"))
        first, last = max(first, 0), last if duration is None else min(last, round(duration / base))
        if first < last:
            kept.append(chapter | {"start": first, "end": last})
    return kept
