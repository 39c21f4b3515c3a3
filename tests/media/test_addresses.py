"""Telling sources apart, and keeping passwords out of sight."""

from urllib.parse import quote, unquote, urlsplit

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamdehaze import OptionError
from streamdehaze.media.addresses import output_address, source_address
from streamdehaze.media.reading.opening import Attempt, attempts
from tests.support import cli

characters = st.characters(codec="utf-8", exclude_characters="\0")


@pytest.mark.parametrize(
    ("source", "kind"),
    [
        (0, "webcam"),
        ("1", "webcam"),
        ("/dev/video2", "webcam"),
        ("video=HD Cam", "webcam"),
        ("-", "pipe"),
        ("cam-12:30.mp4", "file"),
        ("RTSP://cam/a", "url"),
    ],
)
def test_kinds(source, kind):
    assert source_address(source).kind == kind


@given(st.text(characters, min_size=1), st.text("@#/?:&= é!$", min_size=1))
def test_a_password_may_hold_anything(encoded, raw):
    for typed, meant in (quote(encoded, safe=""), encoded), (raw, raw):
        address = source_address(f"rtsp://admin:{typed}@cam.local:554/main")
        assert unquote(urlsplit(address.target).password) == meant
        assert urlsplit(address.target).hostname == "cam.local"
        assert (address.shown, address.label) == ("rtsp://cam.local:554/main", "cam.local-554-main")


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        (
            "http://cam/video.cgi?usr=admin&loginpas=hunter2&channel=2",
            "http://cam/video.cgi?channel=2",
        ),
        (
            "rtsp://cam/user=admin_password=hunter2_channel=1.sdp",
            "rtsp://cam/user=admin__channel=1.sdp",
        ),
        ("rtsp://admin:123/hunter2@cam/main", "rtsp://cam/main"),
        ("rtsp://me@example.org:hunter2@[::1]:554", "rtsp://[::1]:554"),
        ("http://cam:8080/video?user=a&pwd=p@hunter2", "http://cam:8080/video"),
        ("http://10.0.0.5:80?pwd=p@hunter2", "http://10.0.0.5:80"),
        ("http://admin:x@cam/video?pwd=p@hunter2", "http://cam/video"),
        ("rtsp://cam/user=a_password=b@hunter2_channel=1", "rtsp://cam/user=a__channel=1"),
        ("rtsp://admin:hunter2#x@[fe80::1%25eth0]/a", "rtsp://[fe80::1%25eth0]/a"),
        ("rtmp://live.example.org/app/hunter2-hunter2-hunter2", "rtmp://live.example.org/app/…"),
        ("rtsp:/admin:hunter2@cam/main", "rtsp:/cam/main"),
        ("admin:hunter2@cam/main", "cam/main"),
    ],
)
def test_what_is_shown(url, shown):
    address = source_address(url)
    assert address.shown == shown
    assert "hunter2" not in repr(address) + address.label


@pytest.mark.parametrize("rest", ["first.last:123/hunter2@cam/main", "admin:a@b/hunter2@cam"])
def test_a_url_that_could_name_two_hosts_is_refused(rest):
    with pytest.raises(OptionError, match=r"^rtsp://…: cannot tell the password from the host"):
        source_address(f"rtsp://{rest}")


def test_passwords_from_the_environment(monkeypatch):
    monkeypatch.setenv("STREAMDEHAZE_PASSWORD", "a%41 b")
    monkeypatch.setenv("GATE", "x&y")
    assert source_address("rtsp://admin@cam/a").target == "rtsp://admin:a%2541%20b@cam/a"
    assert source_address("rtsp://admin:${GATE}@cam/a").target == "rtsp://admin:x%26y@cam/a"
    assert source_address("http://cam/a?pwd=${GATE}").target == "http://cam/a?pwd=x%26y"
    assert source_address("rtsp://cam/a").target == "rtsp://cam/a"
    assert "2541" not in output_address("rtsp://admin@server/a").target
    with pytest.raises(OptionError, match="the environment has no MISSING"):
        source_address("rtsp://admin:${MISSING}@cam/a")


@pytest.mark.parametrize(
    "arguments",
    [
        ["run", "rtps://a:hunter2@127.0.0.1/a"],
        ["preview", "a", "rtsp://a:hunter2@127.0.0.1/a"],
        ["inspect", "rtsp://a:hunter2@127.0.0.1/a"],
        ["score", "rtsp://a:hunter2@127.0.0.1/a"],
        ["rtsp://a:hunter2@127.0.0.1/a"],
    ],
)
def test_mistakes_do_not_echo_a_password(arguments):
    result = cli(*arguments)
    assert result.returncode == 2
    assert "hunter2" not in result.stdout + result.stderr


def test_how_webcams_are_opened():
    wanted, asked = (
        {"camera_size": (1280, 720), "fps": 15},
        {"video_size": "1280x720", "framerate": "15"},
    )
    assert attempts(source_address(0), wanted, "linux") == [
        Attempt("/dev/video0", "v4l2", asked | {"input_format": "mjpeg"}),
        Attempt("/dev/video0", "v4l2", asked),
    ]
    assert attempts(source_address(1), wanted, "darwin") == [
        Attempt("1:none", "avfoundation", asked)
    ]
    assert attempts(source_address("video=HD Cam"), wanted, "win32")[0].options == asked
    assert attempts(source_address("video=HD Cam"), {}, "win32") == [
        Attempt("video=HD Cam", "dshow", {"framerate": "30"}),  # which only MJPEG may reach
        Attempt("video=HD Cam", "dshow", {}),
    ]


def test_an_rtmp_password_is_given_as_it_is():
    assert (
        output_address("rtmp://me:p%40ss w%25rd@host/app/a").target
        == "rtmp://me:p@ss w%rd@host/app/a"
    )
    with pytest.raises(OptionError, match="cannot send an RTMP login") as raised:
        output_address("rtmp://me:hunter%2F2@host/app/a")
    assert "hunter" not in str(raised.value)
