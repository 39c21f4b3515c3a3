"""Subtitles: copied where the output holds their codec, and otherwise kept as plain text."""

import re
from collections.abc import Callable

import av
from av.container import OutputContainer
from av.stream import Stream

from streamdehaze.media.containers import CONTAINERS
from streamdehaze.reports import Warn

_Convert = Callable[[av.Packet], list[av.Packet]]

_TEXT = ("mov_text", "subrip", "ass", "webvtt", "text")
_ASS_FIELDS = 8  # before the text
_MARKUP = re.compile(r"</?[a-zA-Z][^>]*>|\{\\[^}]*\}")
_PLAIN_STYLE = (
    b"[Script Info]\nScriptType: v4.00+\n\n[V4+ Styles]\n"
    b"Format: Name, Fontname, Fontsize, PrimaryColour\nStyle: Default,Arial,16,&Hffffff\n"
)


def add(container: OutputContainer, stream: Stream, warn: Warn) -> tuple[Stream, _Convert] | None:
    """Add a stream for a subtitle track, and return it with what converts its packets."""
    held = CONTAINERS[container.format.name].subtitles
    codec = stream.codec_context and stream.codec_context.codec.canonical_name
    if codec in held:
        return container.add_stream_from_template(stream), lambda packet: [packet]
    if not held or codec not in _TEXT:
        return None
    if held[0] == "mov_text":  # whose header only its encoder can write
        target: Stream = container.add_stream("mov_text", time_base=stream.time_base)
        target.codec_context.subtitle_header = _PLAIN_STYLE  # type: ignore[attr-defined]
    else:
        target = container.add_mux_stream(held[0], time_base=stream.time_base)

    def convert(packet: av.Packet) -> list[av.Packet]:
        text, is_styled = _plain_text(bytes(packet), codec)
        if is_styled:
            warn(f"the styling of track {stream.index} (subtitle) is left out")
        words = text.encode()[:0xFFFF]
        if not words:
            return []
        converted = av.Packet(len(words).to_bytes(2) + words if held[0] == "mov_text" else words)
        for name in "pts", "dts", "duration", "time_base":
            setattr(converted, name, getattr(packet, name))
        converted.is_keyframe = True
        return [converted]

    return target, convert


def _plain_text(data: bytes, codec: str) -> tuple[str, bool]:
    """Return a subtitle's words, and whether it had more than words."""
    if codec == "mov_text":
        end = 2 + int.from_bytes(data[:2])
        return data[2:end].decode(errors="replace"), len(data) > end
    words = data.decode(errors="replace")
    if codec == "ass":
        words = words.split(",", _ASS_FIELDS)[-1].replace("\\N", "\n")
    plain = _MARKUP.sub("", words)
    return plain, codec == "ass" or plain != words
