"""The parsers of all that a client sends: what they must read, and that nothing upsets them."""

import asyncio
import random
import string

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamdehaze.rtsp import limits
from streamdehaze.rtsp.access import Guard, Nonces, Verdict
from streamdehaze.rtsp.messages import Refusal, Request, Response, read_request
from streamdehaze.rtsp.transports import choose_transport
from tests.rtsp.client import basic, digest, mutated

START = b"OPTIONS * RTSP/1.0\r\nCSeq: 1\r\n"
CONVERSATION = (
    b"DESCRIBE rtsp://dehazer:8554/gate RTSP/1.0\r\nCSeq: 2\r\nAccept: application/sdp\r\n"
    b'Authorization: Digest username="", nonce="0123", uri="/gate", response="ff", qop=auth\r\n\r\n'
    b"SETUP rtsp://dehazer:8554/gate/trackID=0 RTSP/1.0\r\nCSeq: 3\r\n"
    b"Transport: RTP/AVP;unicast;client_port=5000-5001,RTP/AVP/TCP;interleaved=0-1\r\n\r\n"
    b"$\x01\x00\x04abcdGET_PARAMETER * RTSP/1.0\r\nCSeq: 4\r\nContent-Length: 5\r\n\r\nhello"
)

printable = st.text(st.characters(exclude_categories=["Cc", "Cs"]), max_size=30)
header_names = st.text(string.ascii_lowercase + "-", min_size=1).map("x-{}".format)
requests = st.builds(
    lambda method, url, headers, number, body: Request(
        method, url, headers | {"cseq": str(number), "content-length": str(len(body))}, body
    ),
    st.text(string.ascii_uppercase, min_size=1),
    printable.map(lambda text: "/" + text.replace(" ", "")),
    st.dictionaries(header_names, printable.map(lambda text: text.strip(" ")), max_size=8),
    st.integers(0, 2**32),
    st.binary(max_size=60),
)
between_requests = st.sampled_from([b"", b"\r\n"]) | st.binary().map(
    lambda packet: b"$\x01" + len(packet).to_bytes(2) + packet
)


def read_all(data, piece=1 << 20):
    """The requests in bytes that come in pieces, and then the status of any refusal."""

    async def send(reader):
        for start in range(0, len(data), piece):
            reader.feed_data(data[start : start + piece])
            await asyncio.sleep(0)
        reader.feed_eof()

    async def read():
        reader, found = asyncio.StreamReader(limits.HEAD_BYTES), []
        sending = asyncio.create_task(send(reader))
        try:
            while True:
                found += filter(None, [await read_request(reader)])
        except Refusal as refusal:
            return [*found, refusal.response.status]
        except EOFError:
            return found
        finally:
            sending.cancel()

    return asyncio.run(read())


@given(
    st.lists(st.tuples(requests, between_requests), max_size=4),
    st.sampled_from(["\r\n", "\n"]),
    st.sampled_from([str.upper, str.title]),
    st.integers(1, 200),
)
def test_requests_are_read_as_written_however_they_are_cut(messages, end, spell, piece):
    data = b""
    for (method, url, headers, body), extra in messages:
        lines = [f"{method} {url} RTSP/1.0", *(f"{spell(k)}: {v}" for k, v in headers.items())]
        data += end.join([*lines, "", ""]).encode() + body + extra
    assert read_all(data, piece) == [request for request, _ in messages]


@pytest.mark.parametrize("seed", range(3))
def test_damaged_conversations_are_read_or_refused_and_cannot_forge_an_answer(seed):
    chance, guard, statuses = random.Random(seed), Guard("secret", Nonces()), set()
    for _ in range(400):
        data = mutated(CONVERSATION, chance)
        found = read_all(data)
        assert read_all(data, chance.randint(5, 60)) == found
        for request in found:
            if isinstance(request, int):
                statuses.add(request)
                continue
            assert guard.check(request) is not Verdict.RIGHT
            echoes = [("Echo", text) for text in (*request.target, *request.headers.values())][1:]
            answer = Response(200, echoes).encode(request.headers["cseq"])
            assert len(answer.splitlines()) == 4 + len(echoes)
    assert {400, 413} <= statuses <= {400, 413, 505}


@settings(max_examples=200)
@given(st.binary(max_size=80), st.sampled_from([b"", b"PLAY ", START, b"$"]))
def test_noise_is_never_taken_for_more_than_one_request(noise, start):
    assert sum(isinstance(one, Request) for one in read_all(start + noise)) <= (start == START)


@pytest.mark.parametrize(
    ("data", "status"),
    [
        (b"\x16\x03\x01", 400),
        (b"GET / HTTP/1.1\r\n", 505),
        (b"OPTIONS * RTSP/2.0\r\n", 505),
        (b"OPTIONS *\r\n", 400),
        (b"OPTIONS * RTSP/1.0\r\n\r\n", 400),
        (START + b"CSeq: 2\r\n\r\n", 400),
        (START + b"no colon\r\n", 400),
        (START + b"A: b\rC: d\r\n", 400),
        (START + b"Content-Length: -1\r\n\r\n", 400),
        (START + "Content-Length: ²\r\n\r\n".encode(), 400),
        (START + b"Content-Length: " + b"9" * 5000 + b"\r\n\r\n", 400),
        (START + b"Content-Length: %d\r\n\r\n" % (limits.BODY_BYTES + 1), 413),
        (START + b"A: b\r\n" * limits.HEADERS, 413),
        (START + b"A: " + b"b" * limits.HEAD_BYTES, 413),
        (START + (b"A: " + b"b" * 1000 + b"\r\n") * 9, 413),
        (b"$\0\xff\xff", 413),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_refusal_does_not_wait_for_the_rest(data, status):
    assert read_all(data) == [status]


def test_a_request_at_every_limit_is_read():
    head = START + b"Content-Length: %d\r\n" % limits.BODY_BYTES
    head += b"A: b\r\n" * (limits.HEADERS - 3) + b" and more"
    [request] = read_all(head.ljust(limits.HEAD_BYTES - 4) + b"\r\n\r\n" + bytes(limits.BODY_BYTES))
    assert (request.headers["a"], len(request.body)) == ("b and more", limits.BODY_BYTES)


@pytest.mark.parametrize(
    ("url", "target"),
    [
        ("rtsp://host/gate", ("gate", "", "rtsp://host/gate/")),
        ("RTSP://a:p@ss@[::1]:85/gate/?b=/c", ("gate", "", "RTSP://[::1]:85/gate/")),
        ("rtsp://host/h%C3%B6f//trackID=1/", ("höf", "trackID=1", "rtsp://host/h%C3%B6f/")),
        ("/höf/trackID=0", ("höf", "trackID=0", "/höf/")),
        ("rtsp://host", ("", "", "rtsp://host//")),
    ],
)
def test_what_a_url_names(url, target):
    assert Request("PLAY", url, {}, b"").target == target


@pytest.mark.parametrize(
    ("offers", "choice"),
    [
        ("RTP/AVP/TCP;unicast;interleaved=4-5", (True, (4, 5))),
        ('rtp/avp/tcp; interleaved=6; mode="PLAY"', (True, (6, 7))),
        ("RTP/AVP/TCP", (True, (2, 3))),
        ("RTP/AVP/TCP;interleaved=1-2", (True, (2, 3))),
        ("RTP/AVP/UDP;unicast;client_port=5000-5003", (False, (5000, 5003))),
        (
            "RTP/AVP;multicast,RTP/SAVP;client_port=4000,RTP/AVP;client_port=5000",
            (False, (5000, 5001)),
        ),
    ],
)
def test_the_first_transport_that_can_be_granted_is_chosen(offers, choice):
    assert choose_transport(offers, {0, 1}) == choice


@settings(max_examples=300)
@given(
    st.sampled_from(["RTP/AVP", "RTP/AVP/TCP", "RAW/RAW/UDP"]),
    st.lists(st.sampled_from(["unicast", "multicast", "mode=record", ""]) | printable, max_size=2),
    st.lists(
        st.integers(-2, 258) | st.integers(1020, 1030) | st.integers(65530, 65540), max_size=3
    ),
)
def test_a_granted_transport_is_always_usable(protocol, fields, numbers):
    pair = "-".join(map(str, numbers))
    offer = ";".join([protocol, f"interleaved={pair}", f"client_port={pair}", *fields])
    try:
        is_tcp, (rtp, rtcp) = choose_transport(offer, {0, 1})
    except Refusal as refusal:
        assert refusal.response.status == 461
    else:
        allowed = range(2, 256) if is_tcp else range(1024, 65536)
        assert rtp != rtcp and rtp in allowed and rtcp in allowed
        assert not {"multicast", "mode=record"} & set(offer.partition(",")[0].split(";"))


@given(printable.filter(bool), printable, printable, st.sampled_from(["basic", "digest", "qop"]))
def test_only_the_token_is_right_whatever_the_user_is_called(token, other, user, scheme):
    guard = Guard(token, Nonces())
    (_, challenge), _ = guard.challenges(Verdict.MISSING)
    for password in token + "x", token[:-1], other, token:
        answer = digest(challenge, password, "PLAY", "/a,b", user, scheme == "qop")
        answer = basic(password, user.replace(":", "")) if scheme == "basic" else answer
        verdict = guard.check(Request("PLAY", "/a,b", {"authorization": answer}, b""))
        assert verdict is (Verdict.RIGHT if password == token else Verdict.WRONG)
