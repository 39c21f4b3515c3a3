"""A container that is being written."""

import contextlib
from collections.abc import Iterable

import av
from av.rational import AVRational

from streamdehaze.errors import OutputError
from streamdehaze.media.failures import writing
from streamdehaze.media.pyav import exact
from streamdehaze.media.writing.destination import Destination


class Muxer:
    """A container that takes packets in any state, and names itself when it fails."""

    def __init__(self, destination: Destination) -> None:
        self._name, self.kind = destination.shown, destination.kind
        self._is_server = destination.is_server
        name = "fifo" if self._is_server else self.kind.name
        self._last_dts: dict[int, float] = {}
        with writing(self._name):
            self.container = av.open(
                destination.url, "w", name, container_options=destination.options
            )

    def prepare(self, encoder: av.CodecContext) -> None:
        """Call before an encoder opens. Servers want its header apart, but `fifo` hides that."""
        if self._is_server:
            encoder.flags |= av.codec.context.Flags.global_header

    def start(self) -> None:
        """Write the header, so that a bad output fails before any work is done."""
        with writing(self._name):
            self.container.start_encoding()

    def mux(self, packets: Iterable[av.Packet]) -> None:
        """Write packets. Those that would make a stream's time run backwards are nudged or left."""
        with writing(self._name):
            for packet in packets:
                if self._place(packet):
                    self.container.mux_one(packet)

    def close(self) -> None:
        """Write the trailer."""
        with writing(self._name):
            self.container.close()

    def abandon(self) -> None:
        """Close as well as can be, after a failure."""
        with contextlib.suppress(OutputError):
            self.close()

    def _place(self, packet: av.Packet) -> bool:
        stream = packet.stream
        stamp = packet.pts if packet.dts is None else packet.dts
        if stamp is None or not stream.time_base:
            return False
        packet.pts, packet.dts = max(stamp if packet.pts is None else packet.pts, stamp), stamp
        packet.rescale_ts(AVRational(*exact(stream.time_base).as_integer_ratio()))
        behind = self._last_dts.get(stream.index, -float("inf")) + 1 - packet.dts
        if behind > 0 and stream.type == "audio":
            return False
        if behind > 0:
            packet.dts += int(behind)
            packet.pts = max(packet.pts, packet.dts)
        self._last_dts[stream.index] = packet.dts
        return True
