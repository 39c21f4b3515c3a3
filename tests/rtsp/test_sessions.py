"""The conversation, and the packets that follow it."""

import base64
import re
import socket
import struct
import time
from itertools import pairwise

import av
import pytest

from streamdehaze.live.feed import VIDEO_CLOCK, FeedPacket
from streamdehaze.rtsp import limits
from streamdehaze.rtsp.track import Track
from tests.rtsp.client import TCP, Rtp, rtcp_parts
from tests.rtsp.feeds import (
    FPS,
    FRAMES,
    SOUND_RATE,
    LoopedFeed,
    encoded_sounds,
    is_unbroken,
    number_in,
)
from tests.support import wait_for

BOTH = TCP.format(0, 1), TCP.format(2, 3)
SENDER_REPORT, SOURCE_DESCRIPTION, GOODBYE = 200, 202, 203
RECEIVER_REPORT = b"\x80\xc9\x00\x01\0\0\0\1"


@pytest.fixture
def short_sessions(monkeypatch):
    monkeypatch.setattr(limits, "SESSION_SECONDS", 1)
    monkeypatch.setattr(limits, "GRACE_SECONDS", 4)


def starts_in(answer):
    """Each track's first sequence number and timestamp."""
    found = re.findall(r"seq=(\d+);rtptime=(\d+)", answer.headers["RTP-Info"])
    return [(int(number), int(timestamp)) for number, timestamp in found]


def numbers_in(packets):
    """Put the pictures together again as RFC 6184 says, and decode them."""
    decoder, data, frames = av.CodecContext.create("h264", "r"), b"", []
    for packet in packets:
        payload, kind = packet.payload, packet.payload[0] & 31
        if kind == 28:  # a piece of a unit
            header = b"\0\0\1" + bytes([payload[0] & 0xE0 | payload[1] & 31])
            data += header * (payload[1] >> 7) + payload[2:]
        elif kind == 24:  # several units
            payload = payload[1:]
            while size := int.from_bytes(payload[:2]):
                data, payload = data + b"\0\0\1" + payload[2 : 2 + size], payload[2 + size :]
        else:
            data += b"\0\0\1" + payload
        if packet.is_last:
            frames += decoder.decode(av.Packet(data))
            data = b""
    return [number_in(frame.to_ndarray(format="gray")) for frame in frames + decoder.decode()]


def test_the_description(serve):
    served = serve()
    feed = served.add("höf", LoopedFeed()).feed
    status, headers, text = served.client("h%C3%B6f?channel=1").ask("DESCRIBE")
    assert (status, headers["Content-Base"]) == (200, "rtsp://dehazer:8554/h%C3%B6f/")
    sets = [base64.b64decode(one) for one in re.search(r"sets=(\S+)", text)[1].split(",")]
    assert b"".join(b"\0\0\0\1" + one for one in sets) == feed.description.parameter_sets
    assert f"profile-level-id={sets[0][1:4].hex()}" in text
    assert f"MPEG4-GENERIC/{SOUND_RATE}/1" in text
    assert f"config={feed.description.sound.config.hex()}" in text


@pytest.mark.oldest
def test_the_packets_are_as_announced_and_the_reports_share_one_clock(serve):
    client = serve(LoopedFeed(speed=8, start=2**32 // VIDEO_CLOCK - 3)).client()
    starts = starts_in(client.play(*BOTH))
    channels = {channel: [] for channel in range(4)}
    while len(channels[1]) < 2 or len(channels[3]) < 2:
        channel, data = client.packet()
        channels[channel].append(data)
        assert len(data) <= 1400
    video, sound = ([Rtp.of(data) for data in channels[channel]] for channel in (0, 2))
    assert is_unbroken(numbers_in(video)) and video[0].timestamp == starts[0][1]
    assert {b.timestamp - a.timestamp for a, b in pairwise(video)} == {0, VIDEO_CLOCK // FPS}
    assert {b.timestamp - a.timestamp for a, b in pairwise(sound)} == {1024}
    assert {packet.payload[4:] for packet in sound} == set(encoded_sounds()[1:])

    zeros, names = [], set()
    tracks = (video, channels[1], VIDEO_CLOCK), (sound, channels[3], SOUND_RATE)
    for (packets, reports, rate), (number, start) in zip(tracks, starts, strict=True):
        assert [packet.number for packet in packets] == list(range(number, number + len(packets)))
        for parts in map(rtcp_parts, reports):
            source, date, timestamp, count, size = struct.unpack("!IQIII", parts[SENDER_REPORT])
            assert source == packets[0].source
            assert size == sum(len(packet.payload) for packet in packets[:count])
            zeros.append(date / 2**32 - 2_208_988_800 - (timestamp - start) / rate)
            names.add(parts[SOURCE_DESCRIPTION][4:])
    assert zeros == pytest.approx([zeros[0]] * len(zeros), abs=1e-4)
    assert abs(zeros[0] - time.time()) < 60 and len(names) == 1


@pytest.mark.oldest
def test_numbers_and_timestamps_wrap_round():
    track, packets = Track(None, "name", 0), []
    track.start(0, -1)
    for count in range(70):  # an hour apart, of a thousand packets each
        moment = (count * 3600 - 1) * VIDEO_CLOCK
        frame = FeedPacket(True, b"\0\0\1\x65" + b"x" * 1_386_000, moment, moment, 0, True)
        assert track.report_before(frame)
        packets += [Rtp.of(packet[:12]) for packet in track.packets(frame)]
    track.stop()
    assert len(packets) > 2**16 and track.next_number == (packets[-1].number + 1) % 2**16
    assert {(b.number - a.number) % 2**16 for a, b in pairwise(packets)} == {1}
    steps = {(b.timestamp - a.timestamp) % 2**32 for a, b in pairwise(packets)}
    assert steps == {0, 3600 * VIDEO_CLOCK}


def test_a_client_that_dawdles_starts_at_the_latest_keyframe(serve):
    served = serve()
    client, feed = served.client(), served.gate.feed
    client.ask("DESCRIBE")
    client.ask("SETUP", "/trackID=0", Transport=BOTH[0])
    wait_for(lambda: feed.pictures_sent > FPS + 3)
    earliest = (feed.pictures_sent - 1) // FPS * FPS
    client.ask("PLAY")
    numbers = numbers_in(client.pictures(5))
    assert numbers[0] % FPS == 0 and is_unbroken(numbers)
    assert numbers[0] in [count % FRAMES for count in range(earliest, feed.pictures_sent)]
    assert len(feed.subscriptions) == 1


def test_a_pause_sends_nothing_and_play_goes_on_from_the_present(serve):
    served = serve(LoopedFeed(speed=2))
    client, feed = served.client(), served.gate.feed
    client.play()
    before = client.pictures(3)
    assert client.ask("PLAY").status == 200 and len(feed.subscriptions) == 1
    assert client.ask("SETUP", "/trackID=1", Transport=BOTH[1]).status == 455
    assert client.ask("PAUSE").status == 200 and not feed.subscriptions
    before += [Rtp.of(data) for channel, data in client.take_early_packets() if channel == 0]
    later = feed.pictures_sent + 5
    wait_for(lambda: feed.pictures_sent > later)
    [start] = starts_in(client.ask("PLAY"))
    assert not client.take_early_packets()
    after = client.pictures(3)
    assert (after[0].number, after[0].timestamp) == start
    assert after[0].number == before[-1].number + 1 and after[0].timestamp > before[-1].timestamp
    assert numbers_in(after)[0] % FPS == 0


def test_sound_alone_and_no_description_asked_for(serve):
    client = serve().client()
    assert client.ask("SETUP", "/trackID=1", Transport="RTP/AVP/TCP").status == 200
    assert client.ask("PLAY").status == 200
    channels, packets = zip(*(client.packet() for _ in range(3)), strict=True)
    assert channels == (1, 0, 0) and Rtp.of(packets[1]).kind == 97


def test_teardown_frees_the_camera_and_the_connection_can_play_again(serve):
    served = serve()
    client = served.client()
    client.play()
    assert client.ask("TEARDOWN").status == 200
    assert (served.gate.audience.count, served.gate.feed.subscriptions) == (0, [])
    assert client.ask("PLAY").status == 454
    del client.headers["Session"]
    client.take_early_packets()
    client.play()
    assert len(numbers_in(client.pictures(2))) == 2


def test_what_is_refused_leaves_the_connection_usable(serve):
    served = serve(LoopedFeed(sound=False))
    client, other = served.client(), served.client()
    other.play()
    for status, method, track, headers in [
        (404, "DESCRIBE", "s", {}),
        (404, "DESCRIBE", "/more", {}),
        (404, "SETUP", "/trackID=1", {"Transport": BOTH[0]}),
        (405, "RECORD", "", {}),
        (405, "ANNOUNCE", "", {"body": "v=0\r\n"}),
        (451, "SET_PARAMETER", "", {"body": "zoom: 2\r\n"}),
        (454, "PLAY", "", {}),
        (454, "TEARDOWN", "", other.headers),
        (454, "GET_PARAMETER", "", other.headers),
        (461, "SETUP", "/trackID=0", {}),
        (461, "SETUP", "/trackID=0", {"Transport": "RTP/AVP;multicast;client_port=5000-5001"}),
        (461, "SETUP", "/trackID=0", {"Transport": BOTH[0] + ";mode=record"}),
        (551, "DESCRIBE", "", {"Require": "www.onvif.org/ver20/backchannel"}),
    ]:
        assert client.ask(method, track, **headers).status == status, (method, track)
    assert served.gate.audience.count == 1
    client.play()
    assert client.ask("SETUP", "s/trackID=0", Transport=BOTH[1]).status == 455
    assert client.pictures(1) and other.pictures(1)


def test_a_camera_without_a_picture_is_refused(serve, monkeypatch):
    monkeypatch.setattr(limits, "DESCRIPTION_SECONDS", 0.2)
    served = serve()
    feed = served.gate.feed
    for feed.is_available, feed.is_silent in (False, False), (True, True):
        status, _, text = served.client().ask("DESCRIBE")
        assert (status, text) == (503, "There is no picture from the camera.\n")
        assert not feed.subscriptions


def test_a_description_alone_does_not_keep_the_encoder_going(serve, monkeypatch):
    monkeypatch.setattr("streamdehaze.rtsp.connection._WARM_SECONDS", 0.1)
    served = serve()
    client = served.client()
    client.ask("DESCRIBE")
    wait_for(lambda: not served.gate.feed.subscriptions)
    assert client.ask("SETUP", Transport=BOTH[0]).status == client.ask("PLAY").status == 200
    assert client.pictures(1)


def test_a_camera_that_is_replaced_ends_its_sessions(serve, udp):
    served, (transport, _, reports) = serve(), udp()
    playing, ready = served.client(), served.client()
    playing.play(transport)
    assert GOODBYE not in rtcp_parts(reports.recv(2000))
    ready.ask("SETUP", Transport=BOTH[0])
    new = served.add("gate", LoopedFeed())
    served.gate.feed.end_subscriptions()
    assert playing.rest() == b""
    wait_for(lambda: GOODBYE in rtcp_parts(reports.recv(2000)))
    assert ready.ask("PLAY").status == 454
    served.client().play()
    assert (served.gate.audience.count, new.audience.count) == (0, 1)


def test_sound_that_is_not_as_described_ends_the_session(serve):
    served = serve()
    client, feed = served.client(), served.gate.feed
    client.ask("SETUP", "/trackID=1", Transport=BOTH[0])
    feed.description = feed.description._replace(sound=feed.description.sound._replace(rate=8000))
    client.ask("PLAY")
    assert client.packet()[0] == 1 and client.rest() == b""


def test_udp_goes_only_to_the_address_that_asked(serve, udp):
    transport, packets, _ = udp("127.0.0.2")
    with socket.socket(type=socket.SOCK_DGRAM) as bystander:
        bystander.bind(("127.0.0.3", packets.getsockname()[1]))
        client = serve().client(source="127.0.0.2")
        granted = client.ask("SETUP", Transport=f"{transport};destination=127.0.0.3").headers
        client.ask("PLAY")
        data, (_, port) = packets.recvfrom(2000)
        ending = f";server_port={port}-{port + 1};ssrc={Rtp.of(data).source:08X}"
        assert granted["Transport"] == transport + ending and port % 2 == 0
        with pytest.raises(BlockingIOError):
            bystander.recv(2000, socket.MSG_DONTWAIT)


def test_only_sessions_without_a_sign_of_life_time_out(serve, udp, short_sessions):
    served = serve()
    silent, asking, pinging, reporting, reading, idle = (served.client() for _ in range(6))
    transport, _, reports = udp()
    assert reporting.play(transport).headers["Session"].endswith(";timeout=1")
    for client in asking, pinging, silent:
        client.play(udp()[0])
    reading.play()
    server_port = reports.recvfrom(2000)[1]
    for _ in range(24):  # eight seconds
        assert asking.ask("GET_PARAMETER").status == pinging.ask("OPTIONS").status == 200
        reports.sendto(RECEIVER_REPORT, server_port)
        reading.pictures(5)
    assert silent.rest() == idle.rest() == b""
    reading.socket.sendall(b"$\1\0\x08" + RECEIVER_REPORT)
    assert reporting.ask("GET_PARAMETER").status == reading.ask("GET_PARAMETER").status == 200
    assert served.gate.audience.count == 4


def test_a_stalled_client_is_dropped_alone(serve, monkeypatch, caplog):
    monkeypatch.setattr(limits, "STALLED_SECONDS", 1.5)
    served = serve(LoopedFeed(speed=10))
    stalled, healthy, packets = served.client(), served.client(), []
    stalled.play()
    healthy.play()
    while served.gate.audience.count == 2:
        packets += healthy.pictures(5)
    assert is_unbroken(numbers_in(packets + healthy.pictures(FPS)))
    assert caplog.messages == ["gate: dropped the RTSP viewer at 127.0.0.1, which had stalled"]
    assert len(served.gate.feed.subscriptions) == 1
