"""Passwords, limits, and what is left behind."""

import gc
import logging
import random
import socket
from contextlib import closing, suppress

import psutil
import pytest

from streamdehaze.rtsp import limits
from streamdehaze.rtsp.connection import Connection
from streamdehaze.rtsp.track import Track
from tests.rtsp.client import TCP, Client, basic, digest, mutated
from tests.rtsp.feeds import LoopedFeed
from tests.support import wait_for

TOKEN = "open-sesame"


def answered(client, challenge, password=TOKEN, qop=False):
    answer = digest(challenge, password, "DESCRIBE", client.url, qop=qop)
    return client.ask("DESCRIBE", Authorization=answer)


def challenge_from(client):
    return client.ask("DESCRIBE").headers["WWW-Authenticate"]


@pytest.mark.parametrize("password", [None, "wrong"])
def test_a_stranger_cannot_tell_which_cameras_there_are(serve, password):
    served = serve(token=TOKEN)
    for method in [
        "OPTIONS",
        "DESCRIBE",
        "SETUP",
        "PLAY",
        "PAUSE",
        "TEARDOWN",
        "GET_PARAMETER",
        "RECORD",
    ]:
        real, made_up = (served.client(name, password).ask(method) for name in ("gate", "other"))
        assert real.status == made_up.status == (200 if method == "OPTIONS" else 401)
        assert (real.body, real.headers.keys()) == (made_up.body, made_up.headers.keys())
    assert served.client("other", TOKEN).ask("DESCRIBE").status == 404


@pytest.mark.parametrize("qop", [False, True])
def test_a_digest_opens_one_connection_only(serve, qop):
    served = serve(token=TOKEN)
    challenge, client, eavesdropper = (
        challenge_from(served.client()),
        served.client(),
        served.client(),
    )
    assert "stale" not in answered(client, challenge, "wrong", qop).headers["WWW-Authenticate"]
    assert [answered(client, challenge, qop=qop).status for _ in range(2)] == [200, 200]
    status, headers, _ = answered(eavesdropper, challenge, qop=qop)
    assert status == 401 and "stale=true" in headers["WWW-Authenticate"]
    assert answered(eavesdropper, headers["WWW-Authenticate"], qop=qop).status == 200


def test_a_challenge_expires_but_not_on_the_connection_that_it_opened(serve, monkeypatch):
    served = serve(token=TOKEN)
    early, late = served.client(), served.client()
    first, second = challenge_from(early), challenge_from(late)
    assert answered(late, second.replace('nonce="0', 'nonce="1')).status == 401
    assert answered(early, first).status == 200
    monkeypatch.setattr(limits, "NONCE_SECONDS", 0)
    assert (answered(early, first).status, answered(late, second).status) == (200, 401)


def test_only_keep_alives_and_teardown_may_leave_out_the_password(serve):
    client = serve(token=TOKEN).client(password=TOKEN)
    client.play()
    del client.headers["Authorization"]
    methods = "DESCRIBE", "PLAY", "GET_PARAMETER", "TEARDOWN"
    assert [client.ask(method).status for method in methods] == [401, 401, 200, 200]


def test_a_new_token_ends_the_sessions_of_the_old(serve):
    served = serve(token=TOKEN)
    client = served.client(password=TOKEN)
    client.play()
    served.call(served.server.set_token, TOKEN)
    assert client.ask("GET_PARAMETER").status == 200
    served.call(served.server.set_token, "new")
    client.rest()
    assert served.gate.audience.count == 0
    assert [served.client(password=one).ask("DESCRIBE").status for one in (TOKEN, "new")] == [
        401,
        200,
    ]


def test_the_token_is_in_no_log_and_no_answer(serve, caplog):
    caplog.set_level(logging.DEBUG)
    served = serve(token=TOKEN)
    client = served.client(password=TOKEN)
    client.url = f"rtsp://me:{TOKEN}@dehazer/gate?token={TOKEN}"
    answers = [client.ask("DESCRIBE"), client.ask("SETUP", Transport=TCP.format(0, 1))]
    answers += [client.ask("PLAY"), served.client(TOKEN, TOKEN).ask("DESCRIBE")]
    client.socket.sendall(f"PLAY {TOKEN}\r\n".encode())
    answers.append(client.answer())
    assert [answer.status for answer in answers] == [200, 200, 200, 404, 400]
    assert f"play at rtsp://viewer:YOUR_TOKEN@127.0.0.1:{served.address[1]}/NAME" in caplog.messages
    assert TOKEN not in f"{caplog.text} {answers}" and basic(TOKEN) not in caplog.text


def test_viewers_are_counted_with_those_of_the_web(serve):
    served = serve(most_viewers=2)
    first, second = served.client(), served.client()
    with served.gate.audience.joined():
        assert second.ask("DESCRIBE").status == 200
        first.play(TCP.format(0, 1), TCP.format(2, 3))
        for method in "SETUP", "DESCRIBE":
            status, _, text = second.ask(method, Transport=TCP.format(0, 1))
            assert (status, text) == (503, "This camera has its 2 viewers already.\n")
        first.close()
        wait_for(lambda: served.gate.audience.count == 1)
        second.play()


def test_clients_that_wait_together_cannot_share_the_last_place(serve):
    served = serve(most_viewers=1)
    feed, clients = served.gate.feed, [served.client() for _ in range(3)]
    feed.is_silent = True
    for client in clients:
        client.socket.sendall(b"SETUP /gate RTSP/1.0\r\nCSeq: 1\r\nTransport: RTP/AVP/TCP\r\n\r\n")
    wait_for(lambda: len(feed.subscriptions) == 3 or served.gate.audience.count)
    feed.is_silent = False
    assert sorted(client.answer().status for client in clients) == [200, 503, 503]


def test_guessing_ends_the_connection(serve):
    client = serve(token=TOKEN).client(password="wrong")
    assert {client.ask("DESCRIBE").status for _ in range(limits.WRONG_PASSWORDS)} == {401}
    client.socket.settimeout(limits.LOGIN_SECONDS / 2)
    assert client.rest() == b""


@pytest.mark.parametrize("message", [b"OPTIONS * RTSP/1.0\r\nCSeq: 1\r\n\r\n", b"$\1\0\0", b"\n"])
def test_a_flood_ends_the_connection(serve, message):
    client = serve().client()
    client.socket.sendall(message * (limits.MESSAGES + 1))
    answers = client.rest()
    assert answers.count(b" 200 OK") in (0, limits.MESSAGES)
    assert answers.endswith(b"There are too many requests.\n")


def test_a_request_must_arrive_in_time_and_a_stranger_must_log_in(serve, monkeypatch):
    monkeypatch.setattr(limits, "REQUEST_SECONDS", 0.2)
    monkeypatch.setattr(limits, "LOGIN_SECONDS", 5)
    served = serve(token=TOKEN)
    known, slow, stranger = served.client(password=TOKEN), served.client(), served.client()
    assert known.ask("OPTIONS").status == stranger.ask("OPTIONS").status == 200
    slow.socket.sendall(b"OPTIONS * RTSP/1.0\r\n")
    assert slow.answer().status == 408
    assert slow.rest() == stranger.rest() == b""
    assert known.ask("OPTIONS").status == 200


def test_idle_connections_lock_nobody_out(serve, monkeypatch):
    monkeypatch.setattr(limits, "WAITING_CONNECTIONS", 4)
    served = serve(token=TOKEN)
    playing, elsewhere = served.client(password=TOKEN), served.client(source="127.0.0.2")
    playing.play()
    idle = [served.client() for _ in range(10)]
    assert {client.answer().status for client in idle[:7]} == {503}
    served.client(password=TOKEN).play()
    assert elsewhere.ask("OPTIONS").status == playing.ask("OPTIONS").status == 200


def test_damaged_conversations_leave_nothing_behind(serve, udp):
    served = serve(LoopedFeed(speed=20))
    by_udp = udp()[0].encode()
    descriptors, chance, played = psutil.Process().num_fds(), random.Random(0), 0
    steps = "DESCRIBE /gate", "SETUP /gate/trackID=0", "SETUP /gate/trackID=1", "PLAY /gate"
    steps += "PAUSE /gate", "PLAY /gate", "TEARDOWN /gate"
    for _ in range(150):
        data = b""
        for step in chance.choice([steps[: chance.randint(1, 7)], chance.choices(steps, k=8)]):
            request = f"{step} RTSP/1.0\r\nCSeq: 1\r\nTransport: RTP/AVP/TCP\r\n\r\n".encode()
            if chance.random() < 0.15:
                request = mutated(request, chance)
            elif "SETUP" in step and chance.random() < 0.5:  # undamaged, so the ports stay ours
                request = request.replace(b"RTP/AVP/TCP", by_udp)
            data += request
        with closing(Client(served.address)) as client, suppress(ConnectionError):
            client.socket.sendall(data)
            client.socket.shutdown(socket.SHUT_WR)
            played += b"RTP-Info" in client.rest()
    wait_for(lambda: psutil.Process().num_fds() <= descriptors)
    assert played > 20 and (served.gate.audience.count, served.gate.feed.subscriptions) == (0, [])
    gc.collect()
    assert not [one for one in gc.get_objects() if type(one) in (Connection, Track)]


def test_stopping_ends_every_connection_and_frees_the_port(serve):
    served = serve()
    playing, idle = served.client(), served.client()
    playing.play()
    idle.ask("OPTIONS")
    served.stop()
    assert playing.rest() and idle.rest() == b""
    socket.create_server(served.address).close()
