"""One track of one session: frames in, RTP packets and RTCP reports out (RFC 3550)."""

import math
import secrets
import struct
from fractions import Fraction
from types import SimpleNamespace

import av
from av.container import OutputContainer

from streamdehaze.live.feed import VIDEO_CLOCK, FeedPacket, SoundDescription
from streamdehaze.rtsp.sdp import SOUND_PAYLOAD, VIDEO_PAYLOAD

_PACKET_BYTES = 1400  # fits an Ethernet frame, with room for IPv6 and a tunnel
_HEADER_BYTES = 12  # of an RTP packet, whose timestamp is bytes 4 to 8
_REPORT_SECONDS = 5  # between sender reports, as RFC 3550 advises
_NTP_EPOCH = 2_208_988_800  # seconds from 1900 to 1970
_SENDER_REPORT, _SOURCE_DESCRIPTION, _GOODBYE = 200, 202, 203  # RTCP's types of packet
_CANONICAL_NAME = 1  # the type of an item in a source description
# PyAV cannot give a bare stream its AAC configuration. Without one, the muxer expects each frame to
# have an ADTS header, which it cuts off unread.
_ADTS_HEADER = bytes(7)


class Track:
    """FFmpeg's `rtp` muxer makes the packets, but the clock is kept here.

    The muxer hides its random first timestamp until it has a frame, and a client must be told that
    before. So its timestamps are shifted to ours, and the sender reports are ours too. They put
    the tracks of a session on one clock, by which a client keeps sound and picture in step.
    """

    def __init__(self, sound: SoundDescription | None, session_name: str, began_at: float) -> None:
        """Make a sound track, or else a video track. The session's zero is the date `began_at`."""
        self.source = 1 + secrets.randbelow(2**31 - 1)  # the SSRC; FFmpeg takes no greater one
        self._is_video, self._rate = sound is None, sound.rate if sound else VIDEO_CLOCK
        self._session_name, self._began_at = session_name.encode(), began_at
        # Both start low, since some clients stumble where they wrap round in the first moments.
        self._first_number, self._first_timestamp = secrets.randbits(12), secrets.randbits(30)
        self._packets_sent = self._bytes_sent = 0
        self._latest = 0  # ticks since the session's zero
        self._muxer: OutputContainer | None = None
        self._written: list[bytes] = []

    @property
    def next_number(self) -> int:
        """The sequence number of the next packet."""
        return (self._first_number + self._packets_sent) % 2**16

    @property
    def seconds(self) -> float:
        """The session's time at the latest frame."""
        return self._latest / self._rate

    def timestamp_at(self, seconds: float) -> int:
        """Return the RTP timestamp for a time of the session."""
        return (self._first_timestamp + round(seconds * self._rate)) % 2**32

    def start(self, seconds: float, feed_seconds: float) -> None:
        """Get ready for frames, of which one at `feed_seconds` has the session's time `seconds`."""
        self._offset = round(seconds * self._rate) - round(feed_seconds * self._rate)
        self._shift: int | None = None  # from the muxer's timestamps to ours
        self._first_pts: int | None = None
        self._reported_at = -math.inf
        options = {
            "packetsize": _PACKET_BYTES,
            "payload_type": VIDEO_PAYLOAD if self._is_video else SOUND_PAYLOAD,
            "ssrc": self.source,
            "seq": self.next_number,
            "rtpflags": "skip_rtcp",
            "max_delay": 0,  # each AAC frame leaves when the next comes, which is the soonest
            "avoid_negative_ts": "disabled",
        }
        self._muxer = av.open(
            SimpleNamespace(write=self._written.append),  # called once for each packet
            "w",
            "rtp",
            container_options={name: str(value) for name, value in options.items()},
        )
        self._stream = (
            self._muxer.add_mux_stream("h264", width=2, height=2)  # RTP does not carry the size
            if self._is_video
            else self._muxer.add_mux_stream("aac", rate=self._rate)
        )
        self._time_base = self._stream.time_base = Fraction(1, self._rate)

    def stop(self) -> None:
        """Let go of the muxer."""
        muxer, self._muxer = self._muxer, None
        if muxer:
            muxer.close()
        self._written.clear()

    def packets(self, frame: FeedPacket) -> list[bytes]:
        """Return the RTP packets that are ready once this frame has come."""
        assert self._muxer is not None
        packet = av.Packet(frame.data if self._is_video else _ADTS_HEADER + frame.data)
        packet.stream, packet.time_base = self._stream, self._time_base
        packet.pts, packet.dts = frame.pts, frame.dts
        self._muxer.mux_one(packet)
        self._latest = max(self._latest, frame.pts + self._offset)
        if self._first_pts is None:
            self._first_pts = frame.pts
        packets = []
        for written in self._written:
            timestamp = int.from_bytes(written[4:8])
            if self._shift is None:
                self._shift = self._first_timestamp + self._first_pts + self._offset - timestamp
            ours = (timestamp + self._shift) % 2**32
            packets.append(written[:4] + ours.to_bytes(4) + written[8:])
            self._bytes_sent += len(written) - _HEADER_BYTES
        self._packets_sent += len(packets)
        self._written.clear()
        return packets

    def report_before(self, frame: FeedPacket) -> bytes | None:
        """Return a sender report, if one is due. The first frame always has one."""
        ticks = frame.pts + self._offset
        if ticks - self._reported_at < _REPORT_SECONDS * self._rate:
            return None
        self._reported_at = ticks
        return self._report(ticks)

    def goodbye(self) -> bytes:
        """Return the report that ends the track. A client on UDP has no other way to know."""
        return self._report(self._latest) + self._rtcp(_GOODBYE, 1, b"")

    def _report(self, ticks: int) -> bytes:
        # The date follows the feed's clock, not this machine's. Clients work out each frame's time
        # from the latest report, so any drift or step between the two would make their times jump.
        date = int((self._began_at + _NTP_EPOCH) * 2**32) + ticks * 2**32 // self._rate
        counts = self._first_timestamp + ticks, self._packets_sent, self._bytes_sent
        figures = struct.pack("!QIII", date % 2**64, *(count % 2**32 for count in counts))
        name = bytes([_CANONICAL_NAME, len(self._session_name)]) + self._session_name
        name += bytes(4 - len(name) % 4)  # at least one zero, and whole words
        return self._rtcp(_SENDER_REPORT, 0, figures) + self._rtcp(_SOURCE_DESCRIPTION, 1, name)

    def _rtcp(self, kind: int, count: int, content: bytes) -> bytes:
        version = 2 << 6
        words = 1 + len(content) // 4  # after the first
        return struct.pack("!BBHI", version | count, kind, words, self.source) + content
