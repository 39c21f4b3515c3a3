"""The video stream of an output: every frame is made to fit it, and keeps its tags."""

import math
import os
import time
from dataclasses import replace
from fractions import Fraction
from typing import cast

import av
from av.video.frame import PictureType
from av.video.reformatter import ColorRange, Colorspace, Interpolation, VideoReformatter

from streamdehaze.errors import OutputError
from streamdehaze.kernels.cores import codec_threads
from streamdehaze.media.failures import cause
from streamdehaze.media.frames.colour_space import UNKNOWN_MATRIX
from streamdehaze.media.frames.conversion import ArrayMaker, tone_mapped
from streamdehaze.media.frames.geometry import Filters, Step, upright_steps
from streamdehaze.media.frames.orientation import Orientation
from streamdehaze.media.frames.planes import has_alpha, is_full_range
from streamdehaze.media.frames.video_info import VideoInfo, is_square
from streamdehaze.media.pyav import exact
from streamdehaze.media.writing.colour_tags import set_colour_tags
from streamdehaze.media.writing.encoders import Encoder
from streamdehaze.media.writing.frame_losses import STATIC_HDR, EvenPace, FrameLosses
from streamdehaze.media.writing.hardware import hardware_of
from streamdehaze.media.writing.muxer import Muxer
from streamdehaze.options.limits import VIDEO_PIXELS, check_pixels
from streamdehaze.options.parsers import Size, resized
from streamdehaze.reports import Warn, name_losses

_FIXED_RATE_CODECS = ("mpeg2video", "mpeg1video", "mpeg4")
_STATE_THEIR_SHAPE = ("h264", "hevc", "mjpeg", "png", *_FIXED_RATE_CODECS)
_FOR_BROWSERS = ("vp8", "vp9", "av1")
# By their numbers in ITU-T H.273.
_SCALER_MATRICES = {1: Colorspace.ITU709, 9: Colorspace.BT2020, 7: Colorspace.SMPTE240M}
_FIELD_ORDERS = {"tff": 2, "bff": 3}  # AV_FIELD_TT and AV_FIELD_BB
_KEYFRAME_SECONDS = 2  # for live outputs, which may be joined or cut anywhere


class VideoTrack:
    """Sets the stream up from the first frame. Later frames of another kind are converted."""

    def __init__(
        self,
        muxer: Muxer,
        choice: Encoder,
        first: av.VideoFrame,
        info: VideoInfo,
        size: Size | None,
        warn: Warn,
        *,
        live: bool,
    ) -> None:
        container, kind, codec = muxer.container, muxer.kind, choice.codec
        self._live = live
        self._fixed_rate = kind.has_fixed_rate or codec.name in _FIXED_RATE_CODECS
        self._base = 1 / info.rate if self._fixed_rate else info.time_base
        try:
            self.stream = cast(
                av.VideoStream, container.add_stream(codec.name, info.rate, time_base=self._base)
            )
        except ValueError:
            raise OutputError(
                f"{av.ContainerFormat(kind.name).long_name} cannot hold {codec.name}"
            ) from None
        self._context = self.stream.codec_context
        self._context.thread_type = "SLICE" if live else "AUTO"  # frame threads hold frames back
        self._context.thread_count = codec_threads()
        self._context.pix_fmt = choice.pixel_format(first.format, may_hold_alpha=kind.is_matroska)
        self._losses = FrameLosses(
            self._context, first, warn, most_bits=info.most_bits, is_resized=size is not None
        )
        self._losses.check(first)
        self._pace = (
            EvenPace(info.rate, warn, may_leave_gaps=not kind.evens_time)
            if self._fixed_rate
            else None
        )
        self._arrays = ArrayMaker(Orientation()) if self._losses.loses_hdr else None
        if self._arrays:
            first = tone_mapped(first, self._arrays)
            info = replace(info, mastering="", light_level="")
        if (info.mastering or info.light_level) and not choice.holds_static_hdr:
            name_losses(warn, [STATIC_HDR])
        self.holds_captions = choice.holds_captions and not self._arrays
        self._context.options = choice.with_hdr(info)
        if codec.canonical_name == "hevc" and kind.is_quicktime:
            self._context.codec_tag = "hvc1"  # the only one that Apple's players take
        muxer.prepare(self._context)
        self.lost_tags = set_colour_tags(self._context, first, kind)
        self._set_geometry(first, info, size, choice, kind.is_quicktime, warn)
        self._context.options |= choice.bit_rate(
            self._context.width * self._context.height, info.rate
        )
        self._reformatter = VideoReformatter()
        self._durations: dict[int, int] = {}
        self._last_pts: int | None = None
        self._next_keyframe = self._seconds = 0.0
        self._packets = 0
        self._open(codec)

    def encode(self, frame: av.VideoFrame | None) -> list[av.Packet]:
        """Return the packets that are ready. None drains the encoder."""
        began = time.perf_counter()
        packets = self.stream.encode(None if frame is None else self._conform(frame))
        self._seconds += time.perf_counter() - began
        self._packets += len(packets)
        for packet in packets:  # or the last frame has no length, and players drop it
            packet.duration = self._durations.pop(packet.pts or 0, packet.duration)
        return packets

    def force_keyframe(self) -> None:
        """Make the next frame of a live track one that a decoder can start at."""
        self._next_keyframe = -math.inf

    def seconds_to_drain(self) -> float:
        """Estimate how long the frames inside the encoder will take; 0 if none has come out."""
        return len(self._durations) * self._seconds / self._packets if self._packets else 0.0

    def _set_geometry(
        self,
        first: av.VideoFrame,
        info: VideoInfo,
        size: Size | None,
        choice: Encoder,
        is_quicktime: bool,
        warn: Warn,
    ) -> None:
        context, orientation = self._context, info.orientation
        shown = resized(size, *orientation.turned(first.width, first.height))
        check_pixels("the output", *shown, VIDEO_PIXELS)
        width, height = orientation.turned(*shown)
        aspect = info.sample_aspect_ratio
        if size and all(size):  # squeezed or not, the picture is shown in its own shape
            aspect = (aspect or 1) * Fraction(first.width * height, first.height * width)
        codec = choice.codec.canonical_name
        # PyAV cannot give the pixels' shape to any other container.
        if not (is_square(aspect) or is_quicktime or codec in _STATE_THEIR_SHAPE):
            if aspect and codec in _FOR_BROWSERS and not size:
                width, height = _with_square_pixels(width, height, aspect)
                check_pixels("the output", width, height, VIDEO_PIXELS)
                warn(f"its pixels are made square, at {width}×{height}")
            else:
                name_losses(warn, ["the pixels' shape"])
            aspect = None
        self._size = width, height
        turn = Orientation() if is_quicktime else orientation
        if is_quicktime and info.matrix:
            self.stream.set_display_matrix(info.matrix)
        steps: list[Step] = upright_steps(turn)
        width, height = turn.turned(width, height)
        if aspect:
            context.sample_aspect_ratio = (
                1 / aspect if turn.transposed else aspect
            ).limit_denominator(10_000)

        block = av.VideoFormat(context.pix_fmt or "", 2, 2)
        extra_x = 0 if choice.takes_odd_sizes or block.chroma_width() == 2 else width % 2
        extra_y = 0 if choice.takes_odd_sizes or block.chroma_height() == 2 else height % 2
        context.width, context.height = width + extra_x, height + extra_y
        if extra_x or extra_y:
            if not size or all(size):
                change = f"{width}×{height} becomes {context.width}×{context.height}"
                warn(f"{choice.codec.name} needs even sizes, so {change}")
            steps += [
                (
                    "format",
                    f"yuv{'a' * has_alpha(block)}444p{'16le' * (block.components[0].bits > 8)}",
                ),
                ("pad", f"{context.width}:{context.height}"),
                ("fillborders", f"right={extra_x}:bottom={extra_y}:mode=smear"),
            ]
        if info.first_field and choice.knows_fields and not any(turn) and not size:
            context.field_order = _FIELD_ORDERS[info.first_field]
            context.flags |= av.codec.context.Flags.interlaced_dct
            steps.append(("setfield", info.first_field))
        elif info.first_field:
            warn("the output cannot be marked as interlaced, so movement may show combing")
        self._filters = Filters([*steps, ("format", context.pix_fmt)] if steps else [])

    def _open(self, codec: av.Codec) -> None:
        os.environ.setdefault("SVT_LOG", "0")  # it would print a page of its settings
        try:
            self._context.open()
        except av.FFmpegError as error:
            hint = "check its options and the picture's size"
            if hardware_of(codec):
                hint = "it needs its hardware and driver, which seem to be missing"
            raise OutputError(
                f"the encoder {codec.name} cannot start ({cause(error)}); {hint}"
            ) from None

    def _conform(self, frame: av.VideoFrame) -> av.VideoFrame:
        moment, base = frame.time, exact(frame.time_base) or self._base
        pts, duration = (
            round(ticks * base / self._base) for ticks in (frame.pts or 0, frame.duration)
        )
        self._losses.check(frame)
        if self._pace:
            self._pace.check(moment)
        if self._arrays:
            frame = tone_mapped(frame, self._arrays)
        frame = self._filters(self._convert(frame))
        frame.colorspace, frame.color_range = self._context.colorspace, self._context.color_range
        self._last_pts = pts if self._last_pts is None else max(pts, self._last_pts + 1)
        frame.pts, frame.time_base = self._last_pts, self._base
        self._durations[self._last_pts] = frame.duration = max(duration, 1)
        frame.pict_type = PictureType.NONE
        if self._live and moment >= self._next_keyframe:
            frame.pict_type, self._next_keyframe = PictureType.I, moment + _KEYFRAME_SECONDS
        return frame

    def _convert(self, frame: av.VideoFrame) -> av.VideoFrame:
        context = self._context
        full, wants_full = is_full_range(frame), context.color_range == ColorRange.JPEG
        wanted = _SCALER_MATRICES.get(context.colorspace, Colorspace.ITU601)
        tagged = UNKNOWN_MATRIX not in (frame.colorspace, context.colorspace)
        own = _SCALER_MATRICES.get(frame.colorspace, Colorspace.ITU601) if tagged else wanted
        kind = (frame.width, frame.height), frame.format.name, full, own
        if kind == (self._size, context.pix_fmt, wants_full, wanted):
            return frame
        return self._reformatter.reformat(
            frame,
            *self._size,
            context.pix_fmt,
            src_colorspace=own,
            dst_colorspace=wanted,
            src_color_range=ColorRange.JPEG if full else ColorRange.MPEG,
            dst_color_range=ColorRange.JPEG if wants_full else ColorRange.MPEG,
            interpolation=Interpolation.BICUBIC | Interpolation.ACCURATE_RND,
            threads=1,
        )


def _with_square_pixels(width: int, height: int, aspect: Fraction) -> tuple[int, int]:
    """Return the size that shows the same shape. A side only grows, and to an even length."""
    if aspect > 1:
        return 2 * round(width * aspect / 2), height
    return width, 2 * round(height / aspect / 2)
