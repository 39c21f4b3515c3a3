"""Choose a video encoder, its options and its pixel format."""

import re
from dataclasses import dataclass
from fractions import Fraction

import av
from av.codec import find_best_pix_fmt_of_list

from streamdehaze.errors import OptionError
from streamdehaze.media.containers import Container
from streamdehaze.media.frames.colour_space import HDR_TRANSFERS
from streamdehaze.media.frames.planes import has_alpha
from streamdehaze.media.frames.video_info import VideoInfo
from streamdehaze.media.writing.hardware import BITS_A_PIXEL, USUAL_QUALITY, Hardware, hardware_of
from streamdehaze.options.jobs import EncoderOptions
from streamdehaze.options.spelling import option_name, setting

_PLAIN_NAMES = {
    "h264": "libx264",
    "hevc": "libx265",
    "h265": "libx265",
    "av1": "libsvtav1",
    "vp9": "libvpx-vp9",
    "prores": "prores_ks",
}

# Quick, and hard to tell from the source.
_DEFAULTS = {
    "libx264": {"preset": "veryfast", "crf": "20"},
    "libx265": {"preset": "veryfast", "crf": "22", "a53cc": "1"},
    "libsvtav1": {"preset": "10", "crf": "28"},
    "libvpx-vp9": {"cpu-used": "5", "crf": "28", "b": "0", "row-mt": "1"},
    "ffv1": {"level": "3"},
    "mjpeg": {"qmin": "3", "qmax": "3"},
    "mpeg4": {"qmin": "3", "qmax": "3"},
    "mpeg2video": {"qmin": "3", "qmax": "3"},
}
_NO_DELAY = {
    "libx264": {"tune": "zerolatency"},
    "libx265": {"tune": "zerolatency"},
    "libvpx-vp9": {"lag-in-frames": "0", "deadline": "realtime"},
    "libsvtav1": {"svtav1-params": "pred-struct=1"},
}
_QUALITY_OPTIONS = {
    "b",
    "bitrate",
    "maxrate",
    "vbv-maxrate",
    "crf",
    "qp",
    "cq",
    "global_quality",
    "rc",
}
# Bits a second. x264 counts in thousands, and FFmpeg's buffer of twice as many in 31 bits.
_LEAST_BIT_RATE, _GREATEST_BIT_RATE = 2000, 10**9
_RARE_ID = 7  # of 32; cameras number their few parameter sets from 0
_X26X_PRESETS = "ultrafast superfast veryfast faster fast medium slow slower veryslow placebo"
_X26X_WORST_CRF = 51
_FOR_DELIVERY = ("h264", "hevc", "av1", "vp9", "vp8", "mpeg2video", "mpeg4")
_ANY_SIZE = ("vp9", "vp8", "ffv1", "mjpeg", "png", "rawvideo", "wrapped_avframe")
_KNOW_FIELDS = ("libx264", "mpeg2video", "mpeg4", "prores_ks", "ffv1", "wrapped_avframe")
# The option that holds an encoder's own parameters, and its names for two of them.
_STATIC_HDR = {
    "libx264": ("x264-params", "mastering-display", "cll"),
    "libx265": ("x265-params", "master-display", "max-cll"),
    "libsvtav1": ("svtav1-params", "mastering-display", "content-light"),
}


@dataclass(frozen=True)
class Encoder:
    """An encoder and what to open it with."""

    codec: av.Codec
    options: dict[str, str]

    @property
    def takes_odd_sizes(self) -> bool:
        """Whether it can hold a size that splits a chroma sample."""
        return self.codec.canonical_name in _ANY_SIZE

    @property
    def knows_fields(self) -> bool:
        """Whether it can mark a picture as interlaced."""
        return self.codec.name in _KNOW_FIELDS

    @property
    def holds_captions(self) -> bool:
        """Whether it stores the closed captions that frames bring with them."""
        return "a53cc" in _option_names(self.codec) and self.options.get("a53cc") not in (
            "0",
            "false",
        )

    @property
    def holds_static_hdr(self) -> bool:
        """Whether `with_hdr` can give it the mastering display and the light levels."""
        return self.codec.name in _STATIC_HDR

    def pixel_format(self, source: av.VideoFormat, *, may_hold_alpha: bool = False) -> str:
        """Return the format nearest to the source's that the encoder and common players take."""
        if "pixel_format" in self.options:
            return self.options["pixel_format"]
        offered = [pixels.name for pixels in self.codec.video_formats or []]
        name = source.name.replace("yuvj", "yuv")
        if self.codec.name == "wrapped_avframe":
            offered = [f"yuv{s}p{d}" for s in (420, 422, 444) for d in ("", "10le", "16le")] + [
                "gray"
            ]
        elif self.codec.canonical_name in _FOR_DELIVERY and self.options.get("crf") != "0":
            name = "yuv420p" if source.components[0].bits <= 8 else "yuv420p10le"
            if source.components[0].bits > 8 and source.name.startswith("yuv4"):
                name = source.name
            if may_hold_alpha and has_alpha(source) and "yuva420p" in offered:
                name = "yuva420p"
        if self.codec.canonical_name in ("vp8", "vp9") and not may_hold_alpha:
            offered = [pixels for pixels in offered if pixels != "yuva420p"]
        if not offered or name in offered:
            return name
        offered = [pixels for pixels in offered if av.VideoFormat(pixels).components]
        nearest, _ = find_best_pix_fmt_of_list(offered, name, has_alpha(source))
        return nearest.name if nearest else name

    def bit_rate(self, pixels: int, rate: Fraction) -> dict[str, str]:
        """Return the option for an encoder that needs a bit rate and has been given none."""
        hardware = hardware_of(self.codec)
        if hardware is None or hardware.quality or "b" in self.options:
            return {}
        return {"b": str(round(pixels * rate * BITS_A_PIXEL))}

    def limited_to(self, bits: int) -> "Encoder":
        """Return the same encoder, held to so many bits a second over any few seconds."""
        bits = min(max(bits, _LEAST_BIT_RATE), _GREATEST_BIT_RATE)
        # A buffer that starts half full lets no more through than one that has long been in use.
        limits = {"maxrate": bits, "bufsize": 2 * bits, "rc_init_occupancy": bits}
        if (hardware := hardware_of(self.codec)) and not hardware.quality:
            limits["b"] = bits
        return Encoder(self.codec, self.options | {key: str(n) for key, n in limits.items()})

    def with_own_ids(self) -> "Encoder":
        """Return the same encoder, numbering its parameter sets unlike a camera's if it can.

        A client can then hold both. GStreamer's `mp4mux` needs that: it files the last picture
        before a switch under the header that comes after it.
        """
        if self.codec.name != "libx264":
            return self
        settings = filter(None, [f"sps-id={_RARE_ID}", self.options.get("x264-params")])
        return Encoder(self.codec, self.options | {"x264-params": ":".join(settings)})

    def with_hdr(self, info: VideoInfo) -> dict[str, str]:
        """Return the options, with the source's static HDR metadata where the encoder takes it."""
        options = {name: value for name, value in self.options.items() if name != "pixel_format"}
        if self.holds_static_hdr:
            key, *names = _STATIC_HDR[self.codec.name]
            mastering = _in_real_units(info.mastering) if "svt" in key else info.mastering
            pairs = zip(names, (mastering, info.light_level), strict=True)
            parts = [f"{name}={value}" for name, value in pairs if value]
            parts += ["log-level=none"] * (self.codec.name == "libx265")
            if joined := ":".join(filter(None, [*parts, options.get(key)])):
                options[key] = joined
        return options


def sets_quality(wanted: EncoderOptions) -> bool:
    """Tell whether the user has chosen a quality or a bit rate."""
    given = wanted.get("encoder_option", {})
    inner = re.findall(r"([\w-]+)=", ":".join(map(str, given.values())))  # as in `x264-params`
    return "crf" in wanted or not _QUALITY_OPTIONS.isdisjoint([*given, *inner])


def choose_encoder(container: Container, wanted: EncoderOptions, *, live: bool = False) -> Encoder:
    """Settle the encoder. A `live` one holds no frame back."""
    name = wanted.get("codec") or container.usual_video
    try:
        codec = av.Codec(_PLAIN_NAMES.get(name.lower(), name), "w")
    except ValueError:
        raise OptionError(f"codec {name!r} is not an encoder that this FFmpeg has") from None
    if codec.type != "video":
        raise OptionError(f"codec {name!r} is not for video")
    if codec.canonical_name not in (container.only_video or [codec.canonical_name]):
        raise OptionError(f"the {container.name} format cannot hold {codec.name}")
    options = _DEFAULTS.get(codec.name, {}) | (_NO_DELAY.get(codec.name, {}) if live else {})
    if wanted.get("encoder_option", {}).keys() & {"b", "qp"}:  # which a quality would overrule
        options = {
            key: value for key, value in options.items() if key not in ("crf", "qmin", "qmax")
        }
    if not container.reorders_frames and codec.name in ("libx264", "libx265"):
        options["bf"] = "0"  # or they would play late
    if hardware := hardware_of(codec):
        options |= _for_hardware(codec, hardware, wanted, live=live)
    elif "crf" in wanted:
        options["crf"] = f"{wanted['crf']:g}"
    if "encoder_preset" in wanted:
        options["cpu-used" if "vpx" in codec.name else "preset"] = wanted["encoder_preset"]
    for key, value in wanted.get("encoder_option", {}).items():
        options["pixel_format" if key == "pix_fmt" else key] = str(value)
    _check(codec, options, wanted)
    return Encoder(codec, options)


def choose_for_picture(
    container: Container, wanted: EncoderOptions, first: av.VideoFrame, *, live: bool
) -> Encoder:
    """Like `choose_encoder`, but where the choice is ours, take one that keeps the depth."""
    usual, source = choose_encoder(container, wanted, live=live), first.format
    is_ours = not any(wanted.get(name) for name in ("codec", "encoder_preset", "encoder_option"))
    loses_depth = (
        av.VideoFormat(usual.pixel_format(source)).components[0].bits
        <= 8
        < source.components[0].bits
    )
    prefers_alpha = has_alpha(source) and first.color_trc not in HDR_TRANSFERS
    if container.deep_video and is_ours and loses_depth and not prefers_alpha:
        return choose_encoder(container, wanted | {"codec": container.deep_video}, live=live)
    return usual


def _in_real_units(mastering: str) -> str:
    """x265 counts chromaticities in steps of 0.00002, and light in steps of 0.0001 cd/m²."""

    def convert(pair: re.Match[str]) -> str:
        steps = 10_000 if pair[1] == "L" else 50_000
        return f"{pair[1]}({int(pair[2]) / steps:g},{int(pair[3]) / steps:g})"

    return re.sub(r"([A-Z]+)\((\d+),(\d+)\)", convert, mastering)


def _for_hardware(
    codec: av.Codec, hardware: Hardware, wanted: EncoderOptions, *, live: bool
) -> dict[str, str]:
    options = hardware.always | (hardware.no_delay if live else {})
    if "crf" in wanted and not hardware.quality:
        advice = setting("encoder_option", {"b": "4M"})
        raise OptionError(f"the encoder {codec.name} has no crf; give it a bit rate, as {advice}")
    if "crf" in wanted or not wanted.get("encoder_option", {}).keys() & {"b", "qp", "rc"}:
        quality = f"{round(wanted['crf'])}" if "crf" in wanted else USUAL_QUALITY
        options |= hardware.with_quality | dict.fromkeys(hardware.quality, quality)
    return {name: value for name, value in options.items() if name in _option_names(codec)}


def _option_names(codec: av.Codec) -> set[str]:
    supported = av.CodecContext.create(codec).supported_options
    return {option.name for option in supported.generic + supported.private}


def _check(codec: av.Codec, options: dict[str, str], wanted: EncoderOptions) -> None:
    if wanted.keys() & {"crf", "encoder_preset", "encoder_option"}:
        for name in options.keys() - _option_names(codec) - {"pixel_format"}:
            raise OptionError(f"the encoder {codec.name} has no option {name!r}")
    offered = {pixels.name for pixels in codec.video_formats or []} or av.video.format.names
    if "pixel_format" in options and options["pixel_format"] not in offered:
        raise OptionError(f"the encoder {codec.name} cannot write {options['pixel_format']!r}")
    if codec.name in ("libx264", "libx265"):
        if options["preset"] not in _X26X_PRESETS.split():
            name, presets = option_name("encoder_preset"), _X26X_PRESETS.replace(" ", ", ")
            raise OptionError(f"{name} must be one of {presets}, not {options['preset']!r}")
        if wanted.get("crf", 0) > _X26X_WORST_CRF:
            raise OptionError(
                f"{option_name('crf')} must be at most {_X26X_WORST_CRF} for {codec.name}"
            )
