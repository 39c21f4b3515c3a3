"""Every part of an HLS stream is fetched, or else counted and named."""

import base64
import gzip
import math
import shutil

import pytest

from streamdehaze import InputError, stream
from streamdehaze.live import part_losses
from streamdehaze.live.outputs.output import Output
from streamdehaze.media.reading import opening, playlist_fetcher
from streamdehaze.media.reading.connection import Demand
from tests.cameras import connected, file_server
from tests.footage import H264, make
from tests.support import wait_for

HLS = *H264, "-g", 10, "-hls_time", 0.4, "-hls_list_size", 0  # five parts of ten frames


@pytest.fixture(scope="module")
def encoded(tmp_path_factory):
    return make(tmp_path_factory.mktemp("hls") / "a.m3u8", *HLS, sound=False).parent


@pytest.fixture
def folder(encoded, tmp_path, monkeypatch):
    monkeypatch.setattr(playlist_fetcher, "_RETRY_WAITS", (0.01,) * 3)
    return shutil.copytree(encoded, tmp_path / "hls")


def relink(folder, old, new):
    playlist = folder / "a.m3u8"
    playlist.write_text(playlist.read_text("utf-8").replace(old, new), "utf-8")


def count(url, **options):
    with stream(url, **options) as frames:
        return len(list(frames))


def live_playlist(numbers, longest=1):
    head = f"#EXTM3U\n#EXT-X-TARGETDURATION:{longest}\n#EXT-X-MEDIA-SEQUENCE:{numbers[0]}\n"
    return (head + "".join(f"#EXTINF:0.4,\na{number}.ts\n" for number in numbers)).encode()


def only_counting():
    return Output(math.inf, Demand(every_frame=True), wants_pictures=False)


@pytest.mark.parametrize("fault", [503, 404, "cut short", "empty"])
def test_a_part_that_fails_for_a_moment_is_fetched_again(folder, fault, caplog):
    failures = ["/a.m3u8", "/a2.ts", "/a2.ts"]

    def flaky(request):
        if request.path not in failures or "Lavf" in request.headers["User-Agent"]:
            return False
        failures.remove(request.path)
        if fault == "cut short":
            return request.answer(200, b"G" * 188, Content_Length=9999)
        return request.answer(200 if fault == "empty" else fault)

    with file_server(folder, intercept=flaky) as server:
        assert count(f"{server}/a.m3u8") == 50
    assert (failures, caplog.text) == ([], "")


def test_lost_parts_are_counted_and_named_for_a_while(folder, caplog, monkeypatch):
    def failing(request):
        return request.path.startswith(("/a1", "/a3")) and request.answer(503)

    relink(folder, ".ts", ".ts?token=hunter2")
    with file_server(folder, intercept=failing) as server:
        url = f"{server}/a.m3u8".replace("//", "//me:hunter2@")
        with connected(url, output := only_counting()) as camera:
            wait_for(lambda: output.queue.is_closed)
    assert (camera.received.count, camera.lost_parts) == (30, 2)
    assert "a3.ts is lost: the server answered 503 (2 lost so far)" in camera.loss
    assert [record.getMessage().partition("m3u8: ")[2] for record in caplog.records] == [
        "the part a1.ts is lost: the server answered 503 (1 lost so far)",
        "parts of its stream that were lost: 2",
    ]
    assert "hunter2" not in caplog.text + camera.loss
    monkeypatch.setattr(part_losses, "_RECENT", 0)
    assert (camera.loss, camera.lost_parts) == (None, 2)


def test_parts_that_leave_a_live_playlist_unseen_are_counted(folder):
    window = [0, 1]

    def live(request):
        if request.path == "/a1.ts":
            window[:] = [4]
        return request.path == "/a.m3u8" and request.answer(200, live_playlist(window))

    with (
        file_server(folder, intercept=live) as server,
        connected(f"{server}/a.m3u8", only_counting()) as camera,
    ):
        assert "2 parts before a4.ts left the playlist" in wait_for(lambda: camera.loss)
        assert camera.lost_parts == 2
        window[:] = [4, 0]  # something to read, so that closing need not wait for the timeout


def test_long_parts_are_waited_for(folder, monkeypatch):
    monkeypatch.setattr(opening, "_PLAYLIST_TIMEOUT", 1)
    (folder / "a.m3u8").write_bytes(live_playlist([0, 1, 2, 3, 4], longest=40))
    with file_server(folder) as server:
        with connected(f"{server}/a.m3u8", only_counting()) as camera:
            camera.wait_for_picture()
            assert camera.cadence.longest_healthy > 40
        options = {"timeout": 1, "insecure": False}
        opened = opening.open_camera(camera.address, options, print)
        opened.container.close()
    assert opened.timeout == 80


def test_parts_with_odd_names(folder, caplog):
    names = "front door 0.ts", "Tür (süd)+1.ts", "100% [2].ts", "cam12:30:03.ts", "gate #4.ts"
    for number, name in enumerate(names):
        (folder / f"a{number}.ts").rename(folder / name)
        relink(folder, f"a{number}.ts", name)
    folder.rename(folder.with_name("my cameras"))
    with file_server(folder.parent) as server:
        assert count(f"{server}/my cameras/a.m3u8") == count(f"{server}/my%20cameras/a.m3u8") == 50
    assert caplog.text == ""


def test_parts_over_tls_are_verified(folder, certificate, monkeypatch):
    with file_server(folder) as plain, file_server(folder, certificate) as secure:
        assert count(f"{secure}/a.m3u8", insecure=True) == 50
        for part in "a3", "a0":  # later on, and from the start
            relink(folder, f"\n{part}", f"\n{secure}/{part}")
            with pytest.raises(InputError, match="not trusted; see insecure=True"):
                count(f"{plain}/a.m3u8")
        assert count(f"{plain}/a.m3u8", insecure=True) == 50
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate[0]))
        assert count(f"{plain}/a.m3u8") == 50


def test_a_playlist_that_has_moved_to_https_keeps_its_login(folder, certificate, monkeypatch):
    def guard(request):
        is_right = (
            request.headers["Authorization"] == f"Basic {base64.b64encode(b'me:pw').decode()}"
        )
        is_open = is_right or "Lavf" in request.headers["User-Agent"]
        return not is_open and request.answer(401, WWW_Authenticate='Basic realm="a"')

    monkeypatch.setenv("SSL_CERT_FILE", str(certificate[0]))
    with file_server(folder.parent, certificate, guard) as secure:
        moved = lambda request: request.answer(301, Location=f"{secure}/hls/a.m3u8")  # noqa: E731
        with file_server(folder, intercept=moved) as plain:
            assert count(f"{plain}/old.m3u8".replace("//", "//me:pw@")) == 50


def test_another_server_is_not_given_the_login(folder, caplog):
    offered = []

    def curious(request):
        offered.append(request.headers["Authorization"])
        return request.answer(401, WWW_Authenticate='Basic realm="a"')

    with file_server(folder) as own, file_server(folder, intercept=curious) as other:
        relink(folder, "a2.ts", f"{other}/a2.ts")
        assert count(f"{own}/a.m3u8".replace("//", "//me:pw@")) == 40
    assert offered == [None]
    assert "a2.ts is lost: the server answered 401" in caplog.text


@pytest.mark.parametrize("kind", ["encrypted", "one file", "fragments", "variants"])
def test_other_kinds_of_playlist(tmp_path, certificate, kind, caplog):
    (tmp_path / "a.key").write_bytes(bytes(range(16)))
    (tmp_path / "keys").write_text(f"a.key\n{tmp_path / 'a.key'}\n")
    arguments = {
        "encrypted": ("-hls_key_info_file", tmp_path / "keys"),
        "one file": ("-hls_flags", "single_file"),
        "fragments": ("-hls_segment_type", "fmp4"),
        "variants": ("-master_pl_name", "all.m3u8", "-b:v", "1M"),
    }
    make(tmp_path / "a.m3u8", *HLS, *arguments[kind], sound=False)
    with file_server(tmp_path, certificate) as server:
        assert count(f"{server}/{'all' if kind == 'variants' else 'a'}.m3u8", insecure=True) == 50
    assert caplog.text == ""


def test_the_next_part_is_fetched_while_this_one_plays(folder):
    asked = []
    with file_server(folder, intercept=lambda request: asked.append(request.path)) as server:
        fetch = playlist_fetcher.PlaylistFetcher(f"{server}/a.m3u8", 5, print, insecure=False)
        fetch(f"{server}/a.m3u8", 0, {})
        for number in range(4):
            body = fetch(f"{server}/a{number}.ts", 0, {}).read()
            assert body == (folder / f"a{number}.ts").read_bytes()
            wait_for(lambda: f"/a{number + 1}.ts" in asked)  # noqa: B023
    assert asked == ["/a.m3u8", *(f"/a{number}.ts" for number in range(5))]


def test_a_server_that_compresses_unasked(folder):
    def compressed(request):
        body = gzip.compress((folder / request.path[1:]).read_bytes())
        return request.answer(200, body, Content_Encoding="gzip")

    with file_server(folder, intercept=compressed) as server:
        assert count(f"{server}/a.m3u8") == 50


@pytest.mark.parametrize("kind", ["mpegts", "fmp4"])
def test_a_gap_that_the_playlist_declares_is_no_loss(tmp_path, kind, caplog):
    make(playlist := tmp_path / "a.m3u8", *HLS, "-hls_segment_type", kind, sound=False)
    gaps = "#EXT-X-GAP\n#EXTINF:0.4,\ngap.mp4\n" * 2 if kind == "fmp4" else ""
    gaps = gaps or "#EXTINF:0.4,\n#EXT-X-GAP\ngap.ts\n"
    playlist.write_text(playlist.read_text().replace("#EXTINF", f"{gaps}#EXTINF", 1))
    with file_server(tmp_path) as server:
        assert count(f"{server}/a.m3u8") == 50
    assert caplog.text == ""
