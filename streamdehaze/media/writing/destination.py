"""Where and how FFmpeg writes."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from streamdehaze.media.addresses import Address
from streamdehaze.media.containers import CONTAINERS, Container
from streamdehaze.media.file_names import container_for
from streamdehaze.media.tls import tls_options
from streamdehaze.options.jobs import SourceOptions

PACKETS_IN_FLIGHT = 10  # to a server, at most: those in the `fifo`, and those being interleaved
_DEEP_Y4M = {"strict": "-1"}  # FFmpeg calls more than 8 bits unofficial there


@dataclass(frozen=True)
class Destination:
    """Where and how FFmpeg writes."""

    shown: str
    url: str | BinaryIO = field(repr=False)
    kind: Container
    options: dict[str, str] = field(default_factory=dict)
    live: bool = False  # hold no frame back, and put keyframes close together
    is_server: bool = False
    path: Path | None = None  # of a file

    @classmethod
    def file(
        cls, path: Path, shown: Path, options: dict[str, str], *, live: bool = False
    ) -> "Destination":
        """Return the destination that writes to `path` what the extension of `shown` asks for."""
        url = f"file:{path.absolute()}"
        kind = container_for(shown)
        options = options | _DEEP_Y4M if kind.name == "yuv4mpegpipe" else options
        return cls(str(shown), url, kind, options, live, path=path)

    @classmethod
    def pipe(cls, *, encoded: bool, live: bool) -> "Destination":
        """Return standard output: raw YUV4MPEG, or Matroska, which has sound, for a codec."""
        kind = CONTAINERS["matroska" if encoded else "yuv4mpegpipe"]
        return cls("standard output", "pipe:1", kind, _DEEP_Y4M, live)

    @classmethod
    def server(cls, address: Address, options: SourceOptions) -> "Destination":
        """Return an RTSP or RTMP server to publish to.

        PyAV holds the GIL while it connects an output, so a silent server would freeze every
        thread. FFmpeg's `fifo` muxer connects in a thread of its own instead. With room for just
        one packet it adds no delay, and a failure shows within `PACKETS_IN_FLIGHT`.
        """
        timeout = str(round(float(options["timeout"]) * 1e6))
        settings = {"flush_packets": "1"}
        if address.scheme.endswith("s"):  # `fifo` refuses an option that goes unused
            settings |= tls_options(options)
        if address.scheme.startswith("rtsp"):
            settings |= {"rtsp_transport": "tcp", "timeout": timeout}
        else:  # where "timeout" would mean: listen
            settings |= {"rw_timeout": timeout, "flvflags": "no_duration_filesize"}
        kind = CONTAINERS["rtsp" if address.scheme.startswith("rtsp") else "flv"]
        escaped = (
            name + "=" + re.sub(r"[\\:']", r"\\\g<0>", value) for name, value in settings.items()
        )
        fifo = {"fifo_format": kind.name, "format_opts": ":".join(escaped), "queue_size": "1"}
        fifo |= {"max_interleave_delta": "100000"}
        return cls(address.shown, address.target, kind, fifo, live=True, is_server=True)
