"""`--debug`, and what is said of an unexpected error without it."""

import asyncio
import base64
import logging
import os
import subprocess
import sys
from urllib.parse import quote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamdehaze import stream
from streamdehaze.cli.debugging import fit_to_share
from streamdehaze.media import secrets
from streamdehaze.media.addresses import source_address
from streamdehaze.web import server
from streamdehaze.web.access import Guard
from tests.support import cli

# The command, with a fault planted where it would open its source.
FAULTY = """
import logging, os, sys, threading
import streamdehaze.cli, streamdehaze.files.convert

def fail(source, *_, **__):
    try:
        raise OSError(f"cannot open {source.target}")
    except OSError as error:
        raise RuntimeError([os.environ["STREAMDEHAZE_TOKEN"], source.target]) from error

def in_a_thread(source, *_, **__):
    (thread := threading.Thread(target=fail, args=[source])).start()
    thread.join()
    sys.exit(1)

def logged(source, *_, **__):
    try:
        fail(source)
    except RuntimeError:
        logging.getLogger("streamdehaze.live").debug("an output failed", exc_info=True)
    sys.exit(1)

streamdehaze.files.convert._converter = globals()[sys.argv[1]]
streamdehaze.cli.main(sys.argv[2:])
"""
RUN = ["run", "rtsp://admin:hunter 2@127.0.0.1/a?key=sesame", "-o", "a.mp4", "-q"]


def said_by(fault, arguments):
    environment = os.environ | {"STREAMDEHAZE_TOKEN": "swordfish"}
    command = [sys.executable, "-c", FAULTY, fault, *arguments]
    result = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert result.returncode == 1
    assert not any(secret in result.stderr for secret in ("hunter", "sesame", "swordfish"))
    return result.stderr


@pytest.mark.parametrize("fault", ["fail", "in_a_thread", "logged"])
def test_an_unexpected_error(fault):
    [line] = said_by(fault, RUN).splitlines()
    assert "unexpected RuntimeError" in line
    assert "--debug" in line
    for arguments in ["--debug", *RUN], [*RUN, "--debug"]:
        said = said_by(fault, arguments)
        assert said.count("Traceback") == 2
        assert all(words in said for words in ("in fail", "cannot open rtsp://127", "numba 0."))


def test_a_fault_in_reading_a_camera_is_logged_with_its_traceback(mjpeg, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG, "streamdehaze")
    monkeypatch.setattr("streamdehaze.live.camera.Connection", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        stream(mjpeg.url)
    assert "Traceback" in caplog.text


def test_a_fault_in_a_route_is_logged_but_a_malformed_request_is_not(caplog):
    async def broken(_request):
        raise RuntimeError("planted")

    async def ask(*paths):
        with server.listen("127.0.0.1", 0) as listener:
            async with server.serving(
                lambda routes: routes.add_get("/", broken), listener, Guard(None)
            ):
                for path in paths:
                    reader, writer = await asyncio.open_connection(*listener.getsockname())
                    writer.write(f"GET {path} HTTP/1.0\r\nHost: localhost\r\n\r\n".encode())
                    await reader.read()
                    writer.close()

    caplog.set_level(logging.DEBUG, "streamdehaze")
    asyncio.run(ask("/?token=swordfish", "/?token=swordfish and more"))
    assert [str(record.exc_info[1]) for record in caplog.records if record.exc_info] == ["planted"]
    assert "swordfish" not in caplog.text


@pytest.mark.parametrize("command", ["run", "preview", "record", "serve", "inspect", "score"])
def test_every_command_has_it(command):
    assert "Python 3." in cli(command, "--debug").stderr


@given(st.text(st.characters(codec="utf-8"), min_size=1).map("hunter{}2".format))
def test_a_password_is_hidden_in_every_spelling(password):
    escaped = quote(password, safe="")
    header = base64.b64encode(f"admin:{password}".encode()).decode()
    for url in f"rtsp://admin:{escaped}@cam/a", f"http://cam/a?user=me&pwd={escaped}":
        secrets._known.clear()
        target = source_address(url).target
        forms = f"{target} {password} {password!r} {password.encode()} {escaped}"
        assert "hunter" not in fit_to_share(forms)
    source_address(f"rtsp://admin:{escaped}@cam/a")
    assert header not in fit_to_share(f"Authorization: Basic {header}")
