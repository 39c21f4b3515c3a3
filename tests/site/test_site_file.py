"""Reading and checking a site file."""

import re
import tomllib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamdehaze import OptionError
from streamdehaze.site.site import check_site
from streamdehaze.site.site_file import plan_site, read_site_file

# Version 1 of the format, with every kind of key. Later releases must go on reading it.
SITE = """
port = 9000
host = "0.0.0.0"
token = "${TOKEN}"
max_viewers = 4
mqtt = "mqtt://me:${TOKEN}@127.0.0.1/north"
relight = 0.5
crf = 25

[record]
folder = "recordings"  # Überwachung
max_age = "30d"
crf = 28

[cameras.gate]
source = "rtsp://admin:${TOKEN}@cam/main"
publish = "rtsp://server/gate"
ignore = [[0, 0, 400, 40]]

[cameras.yard]
source = 0
relight = 1
max_age = "2d"
copy_clear = true

[cameras.door]
source = "clip.mp4"
record = false
"""
GATE = '[cameras.gate]\nsource = "rtsp://admin:hunter2@cam/main"\n'


@pytest.fixture(autouse=True)
def token(monkeypatch):
    monkeypatch.setenv("TOKEN", "s3cret")


def planned(text, **flags):
    plan = plan_site(tomllib.loads(text), flags, Path("/site"))
    check_site(plan)
    return plan


def test_a_cameras_own_options_override_the_sites():
    server, (gate, yard, door) = planned(SITE)
    assert (server["port"], server["token"], server["max_viewers"]) == (9000, "s3cret", 4)
    assert (gate.source.target, gate.publish.shown) == (
        "rtsp://admin:s3cret@cam/main",
        "rtsp://server/gate",
    )
    assert (gate.options["relight"], yard.options["relight"]) == (0.5, 1)
    assert (gate.options["ignore"], yard.options["ignore"]) == (((0, 0, 400, 40),), ())
    assert (gate.options["crf"], gate.recording_options["crf"]) == (25, 28)
    assert [camera.recording_options["max_age"] / 86400 for camera in (gate, yard)] == [30, 2]
    assert (gate.folder, door.folder) == (Path("/site/recordings"), None)
    assert (yard.source.kind, door.source.target) == ("webcam", "/site/clip.mp4")


def test_flags_override_the_site_but_not_a_camera():
    server, (gate, yard, _) = planned(SITE, port=1, relight=0.0, max_age=60.0, host=None)
    assert (server["port"], server["host"]) == (1, "0.0.0.0")
    assert (gate.options["relight"], yard.options["relight"]) == (0, 1)
    assert gate.recording_options["max_age"] == 60


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_saved_by_notepad(tmp_path, encoding):
    text = "\ufeff" * (encoding == "utf-16-be") + SITE.replace("\n", "\r\n")
    (path := tmp_path / "site.toml").write_bytes(text.encode(encoding))
    assert read_site_file(path) == tomllib.loads(SITE)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (SITE.encode("cp1252"), "line 11 is not UTF-8"),
        (b'[record]\nfolder = "C:\\Users\\me"', "line 2.*single quotes"),
        (b"port = ", "not valid TOML"),
        (SITE.encode("utf-16-le", "ignore").replace(b"\xdc", b"U"), "save the file as UTF-8"),
        (b"{\\rtf1\\ansi port = 1}", "plain text"),
    ],
)
def test_a_file_that_cannot_be_read(tmp_path, data, message):
    (path := tmp_path / "site.toml").write_bytes(data)
    with pytest.raises(OptionError, match=message):
        read_site_file(path)


@pytest.mark.parametrize("ending", ["", "\n", "\nfps = 1\n"])
@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("token = “hunter2”", "column 9 is not a straight quote"),
        ('token = "hunter2”', "straight quote"),
        ("token = \u2018hunter2\u2019", "straight quote"),
        ("strength =\xa00.5", r"column 11 .*no-break space.*plain space"),
        ("\u200bstrength = 0.5", "zero width space.*delete it"),
        ("record = False", "true or false, in lower case"),
        ("record = no  # “for now”", "true or false"),
        ("max_age = None", "leave out its line"),
        ("max_age = 30d", "put text in quotes"),
        ("publish = rtsp://a:hunter2@b", "put text in quotes"),
        ("strength = 0,5", "as 0.5"),
        ("strength: 0.5", "not a colon"),
        ("max age = 1", "no spaces"),
        ("ignore = [(0, 0, 4, 4)]", "square brackets"),
        ('encoder_option = {"b": "4M"}', "inside braces"),
        ("; a remark", "starts with #"),
        ("crf = 20 // a remark", "# comment"),
        ('folder = "D:\\video\\"', "Windows path in single quotes"),
        ("folder = D:\\video", "Windows path in single quotes"),
        ('token = "hunter2\\x"', "backslash in single quotes"),
        ('token = "hunter2', "closing quote"),
        ("token = 'hunter2", "closing quote"),
        ("[cameras.front door]", "front-door"),
        ("[cameras.Küche]", "name in quotes"),
        ("[cameras.gate]", "already given"),
    ],
)
def test_a_slip_in_the_syntax_is_explained(tmp_path, line, advice, ending):
    (path := tmp_path / "site.toml").write_text(GATE + line + ending, "utf-8")
    with pytest.raises(OptionError, match=f"line 3: .*{advice}") as raised:
        read_site_file(path)
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize(
    "key", ["max_age", "max_size", "size", "camera_size", "ignore", "encoder_option", "airlight"]
)
def test_the_examples_in_a_message_can_be_pasted(key):
    start = GATE + 'folder = "a"\nmethod = "classic"\n'
    with pytest.raises(OptionError, match=r"not true$") as raised:
        planned(f"{start}{key} = true")
    listed = re.search("such as (.*?), (not|up to)", str(raised.value))[1]
    for example in re.split(r', (?=")| or ', listed):
        plan = plan_site(tomllib.loads(f"{start}{key} = {example}"), {}, Path())
        assert plan.cameras[0].recording_options[key]


@pytest.mark.parametrize(
    ("folder", "warning"),
    [("video ", "spaces or quotes"), ('"video"', "spaces or quotes"), ("%HOME%/a", "${HOME}")],
)
def test_a_doubtful_folder_keeps_its_meaning_but_is_named(folder, warning, caplog):
    assert planned(f"{GATE}folder = '{folder}'").cameras[0].folder == Path("/site", folder)
    assert warning in caplog.text


def test_pasted_sources_and_a_hidden_extension(tmp_path):
    (tmp_path / "a.mp4").touch()
    cameras = {"a": {"source": '"a.mp4"'}, "b": {"source": " rtsp://cam/main "}}
    plan = plan_site({"cameras": cameras}, {}, tmp_path)
    assert [c.source.target for c in plan.cameras] == [f"{tmp_path}/a.mp4", "rtsp://cam/main"]
    (tmp_path / "site.toml.txt").touch()
    with pytest.raises(OptionError, match=r"did you mean site\.toml\.txt"):
        read_site_file(tmp_path / "site.toml")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("prot = 1\n" + GATE, "unknown key prot; did you mean port"),
        (GATE + "strenght = 1", "unknown key cameras.gate.strenght; did you mean strength"),
        ('[camera.gate]\nsource = "a"', "did you mean cameras"),
        (GATE + "port = 1", "cameras.gate.port; it belongs at the top"),
        (GATE + '[record]\nfolder = "a"\nmax-age = 1', "record.max-age; did you mean max_age"),
        (GATE + '[record]\nmax_age = "1d"', "needs a folder"),
        (GATE + 'max_age = "1d"', "camera gate: max_age has no use without a folder"),
        (GATE + "strength = 2", "cameras.gate.strength must be"),
        (GATE + "strength = true", "cameras.gate.strength must be"),
        (GATE + "patch = 5", "camera gate: patch has no use"),
        (GATE + 'codec = "nothing"', "camera gate: codec 'nothing'"),
        (GATE + 'publish = "out.mp4"', "rtsp:// or rtmp://"),
        ('[cameras.gate]\nsource = ["rtsp://a:hunter2@b"]', "source must be some text"),
        ('[cameras]\ngate = "rtsp://a:hunter2@b"', "cameras.gate must be a table"),
        ('[cameras."a/b"]\nsource = "a"', "a camera's name"),
        ("[cameras.gate]", "camera gate: it needs a source"),
        ('token = "${UNSET}"\n' + GATE, "token: the environment has no UNSET"),
        ("", "at least one camera"),
        (GATE + 'record = "false"', 'must be true or false, without quotes, not "false"'),
        (GATE + r'folder = "D:\new\tapes"', "cameras.gate.folder: .* single quotes"),
        ('[cameras.a]\nsource = "clips\\fog.mp4"', "cameras.a.source: .* single quotes"),
        ('[cameras]\nsource = "a"', "needs a camera's name"),
        ('[[cameras]]\nsource = "a"', "no list"),
        ('[cameras.10.0.0.5]\nsource = "a"', "dots in quotes"),
    ],
)
def test_a_mistake_is_named(text, message):
    with pytest.raises(OptionError, match=message) as raised:
        planned(text)
    assert "hunter2" not in str(raised.value)


values = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | st.dates(),
    lambda inner: (
        st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
)


@given(st.data(), values)
def test_any_value_for_any_key_is_taken_or_explained(data, value):
    site = tomllib.loads(SITE.replace("${TOKEN}", "a"))
    table = data.draw(st.sampled_from([site, site["record"], *site["cameras"].values()]))
    table[data.draw(st.sampled_from(sorted(table)))] = value
    try:
        plan = plan_site(site, {}, Path())
    except OptionError as error:
        assert str(error)
    else:
        assert len(plan.cameras) == 3
