"""Reloading a site, by SIGHUP as users do, and in this process to see what it leaves behind."""

import gc
import http.client
import json
import os
import pty
import re
import signal
import socket
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager

import av
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamdehaze.live.camera import Camera
from streamdehaze.live.outputs.player import Player
from streamdehaze.site import changes
from streamdehaze.site.reloading import reload_site
from streamdehaze.site.site import Site
from streamdehaze.site.site_file import plan_site
from tests.archives import MB, old_segments
from tests.cameras import files, numbers
from tests.clients import Server, serving
from tests.footage import FOGGY, plays
from tests.memories import clock_of
from tests.rtsp.client import Client
from tests.stalls import unhurried_command
from tests.support import COMMAND, listening, names_in, running, wait_for
from tools.cameras import MjpegCamera, free_port, number_of


def write(path, top="", **cameras):
    """Write a site file. Each camera is its source, or a table."""
    lines = [top]
    for name, camera in cameras.items():
        table = camera if isinstance(camera, dict) else {"source": camera}
        lines += [f"[cameras.{name}]", *(f"{key} = {json.dumps(v)}" for key, v in table.items())]
    path.write_text("\n".join(lines))
    return path


def hang_up(site):
    """Send SIGHUP, and return the log's verdict."""
    site.process.send_signal(signal.SIGHUP)
    return next(line for line in site.process.stderr if "the site file" in line).strip()


def is_well(site, query=""):
    return site.ask(f"/health{query}")[0] == 200


def names(site):
    return [camera["name"] for camera in site.status()["cameras"]]


@contextmanager
def opened(site, route):
    with closing(http.client.HTTPConnection(site.url.removeprefix("http://"), timeout=30)) as line:
        line.request("GET", route)
        with line.getresponse() as reply:
            assert reply.status == 200
            yield reply


def read_to_the_end(reply):
    deadline = time.monotonic() + 30
    try:
        while reply.read1(65536):
            assert time.monotonic() < deadline
    except (http.client.IncompleteRead, ConnectionError):
        pass


class Running:
    """A site in this process, planned from tables."""

    def __init__(self, base, cameras, **top):
        self.base = base
        self.site = Site(plan_site({**top, "cameras": cameras}, {}, base))
        self.site.start()

    def reload(self, cameras, **top):
        reload_site(self.site, lambda: plan_site({**top, "cameras": cameras}, {}, self.base))
        return self.site.refusal

    def wait_until_up(self):
        wait_for(lambda: all(member.is_up and member.player.shown for member in self.site.members))

    def close(self):
        self.site.close()


@pytest.mark.oldest
def test_a_camera_that_stays_loses_nothing_while_others_come_change_and_go(mjpeg, tmp_path):
    top, url = 'port = 0\n[record]\nfolder = "r"\nsegment = 1', mjpeg.url
    path = write(tmp_path / "site.toml", top, gate=url, yard=f"{url}?yard", shed=f"{url}?shed")
    with serving("serve", path, command=unhurried_command()) as site:
        wait_for(lambda: is_well(site) and files(tmp_path / "r", "shed*"))
        video = av.open(f"{site.url}/cameras/gate/stream.ts", options={"fpsprobesize": "0"})
        with video, opened(site, "/cameras/shed/stream.mjpg") as shed:
            seen = (number_of(frame.to_ndarray(format="rgb24")) for frame in video.decode(video=0))
            next(seen)
            yard = {"source": f"{url}?yard", "strength": 0.5}
            write(path, top + '\nmax_age = "9d"', road=f"{url}?road", gate=url, yard=yard)
            assert hang_up(site) == (
                "reloaded the site file: added road; restarted yard; removed shed"
            )
            read_to_the_end(shed)
            assert all(map(plays, files(tmp_path / "r", "*shed*")))
            wait_for(lambda: is_well(site) and files(tmp_path / "r", "road*"))
            newest = site.status()["cameras"][1]["frames"]
            assert any(number > newest for number in seen)
        assert names(site) == ["road", "gate", "yard"]
        assert site.status()["cameras"][2]["strength"] == 0.5
        assert site.ask("/cameras/road/snapshot.jpg")[0] == 200
        assert site.ask("/cameras/shed/status")[0] == 404
        assert mjpeg.requests == 5
        site.process.terminate()
        assert site.process.wait(60) == 0
    recorded = numbers(files(tmp_path / "r", "gate*"))
    assert recorded == list(range(len(recorded)))


def test_each_mistake_is_refused_with_its_reason_until_it_is_mended(mjpeg, tmp_path):
    path, gate = write(tmp_path / "site", "port = 0", gate=mjpeg.url), {"source": mjpeg.url}
    (tmp_path / "views" / "gate.memory").mkdir(parents=True)
    mistakes = {
        "did you mean port?": ("prot = 0", gate),
        "the closing quote is missing": ('port = 0\ntoken = "hunter2', gate),
        "port has changed from 0 to 8080, which needs a restart": ("", gate),
        "rtsp_port has changed from none to 0": ("port = 0\nrtsp_port = 0", gate),
        "host has changed": ('port = 0\nhost = "localhost"', gate),
        "needs a token": ('port = 0\nhost = "0.0.0.0"', gate),
        "the environment has no UNSET": ('port = 0\ntoken = "${UNSET}"', gate),
        "mqtt must be like": ('port = 0\nmqtt = "broker"', gate),
        "copy_clear needs": ("port = 0", gate | {"folder": "r", "copy_clear": True, "strength": 1}),
        "camera gate: stream.ts": ("port = 0", gate | {"encoder_option.profile": "none"}),
        "site/r: ": ('port = 0\ntoken = "hunter2"', gate | {"folder": "site/r"}),
        "gate.memory: is a folder": ('port = 0\nmemory = "views"', gate),
    }
    with serving("serve", path) as site:

        def assert_refused(reason):
            said = hang_up(site)
            assert said.startswith("error: the site file is refused, and the old one goes on: ")
            assert reason in said
            assert said.endswith(site.status()["reload_refused"])
            assert "hunter2" not in said

        wait_for(lambda: is_well(site))
        for reason, (top, camera) in mistakes.items():
            write(path, top, gate=camera, yard=mjpeg.url)
            assert_refused(reason)
        path.write_text("")
        assert_refused("name at least one camera")
        path.unlink()
        assert_refused("no such file")
        assert b"streamdehaze_reload_refused 1" in site.ask("/metrics")[1]
        assert (is_well(site), names(site), mjpeg.requests) == (True, ["gate"], 1)
        write(path, "port = 0", gate=mjpeg.url)
        assert hang_up(site) == "reloaded the site file: no camera was restarted"
        assert site.status()["reload_refused"] is None


def test_a_new_token_ends_the_old_ones_sessions_and_nothing_else(mjpeg, tmp_path):
    path = write(tmp_path / "site.toml", 'token = "old"', gate=mjpeg.url)
    environment = os.environ | {"STREAMDEHAZE_TOKEN": "spare"}
    with serving("serve", path, "--port", 0, env=environment) as site:
        wait_for(lambda: is_well(site, "?token=old"))
        with (
            opened(site, "/cameras/gate/stream.ts?token=old") as video,
            opened(site, "/cameras/gate/stream.mjpg?token=old") as pictures,
        ):
            write(path, 'token = "old"\nmax_viewers = 2\nport = 1', gate=mjpeg.url)  # a flag wins
            assert "reloaded" in hang_up(site)
            assert b"has its 2 viewers" in site.ask("/cameras/gate/stream.ts?token=old")[1]
            write(path, 'token = "new"', gate=mjpeg.url)
            assert "reloaded" in hang_up(site)
            read_to_the_end(video)
            read_to_the_end(pictures)
        assert [site.ask(f"/health?token={token}")[0] for token in ("old", "new")] == [401, 200]
        wait_for(lambda: b'viewers{camera="gate"} 0' in site.ask("/metrics?token=new")[1])
        write(path, gate=mjpeg.url)
        assert "reloaded" in hang_up(site)
        assert [site.ask(f"/health?token={token}")[0] for token in ("new", "spare")] == [401, 200]
        assert mjpeg.requests == 1


def test_rtsp_sessions_outlast_a_reload_unless_their_camera_or_token_goes(mjpeg, tmp_path):
    top, yard = 'port = 0\nrtsp_port = 0\nmax_viewers = 1\ntoken = "{}"', f"{mjpeg.url}?cam=yard"
    path = write(tmp_path / "site.toml", top.format("old"), gate=mjpeg.url, yard=yard)
    with serving("serve", path) as site, ExitStack() as stack:
        said = next(line for line in site.process.stderr if "play at" in line)
        address = "127.0.0.1", int(re.search(r":(\d+)/NAME", said)[1])

        def client(camera, password):
            return stack.enter_context(closing(Client(address, camera, password)))

        wait_for(lambda: is_well(site, "?token=old"))
        staying, leaving = client("gate", "old"), client("yard", "old")
        staying.play()
        leaving.play()
        assert b"has its 1 viewers" in site.ask("/cameras/gate/stream.ts?token=old")[1]
        write(path, top.format("old"), gate=mjpeg.url, road=yard)
        assert hang_up(site).endswith("added road; removed yard")
        leaving.rest()
        assert client("yard", "old").ask("DESCRIBE").status == 404
        assert staying.ask("OPTIONS").status == 200
        staying.take_early_packets()
        assert staying.pictures(3)
        wait_for(lambda: is_well(site, "?token=old"))
        client("road", "old").play()

        write(path, top.format("new"), gate=mjpeg.url, road=yard)
        assert "no camera was restarted; the token is new" in hang_up(site)
        staying.rest()
        assert client("gate", "old").ask("DESCRIBE").status == 401
        client("gate", "new").play()


def test_without_a_site_file_a_hangup_stops_it(mjpeg):
    with ExitStack() as stack:
        # A child inherits an ignored signal, as when the tests run under `nohup`, but no handler.
        stack.callback(signal.signal, signal.SIGHUP, signal.signal(signal.SIGHUP, lambda *_: None))
        site = stack.enter_context(serving("serve", mjpeg.url, "--port", 0))
        site.process.send_signal(signal.SIGHUP)
        assert site.process.wait(60) == 0


def test_hangups_during_the_start_and_in_a_burst_and_without_a_terminal(mjpeg, tmp_path):
    port, (terminal, its_end) = free_port(), pty.openpty()
    path = write(tmp_path / "site.toml", f"port = {port}", gate=mjpeg.url)
    with running([*COMMAND, "serve", path], stderr=its_end) as process:
        site = Server(f"http://127.0.0.1:{port}", process)
        listening(process)  # which comes before any camera is made
        os.close(terminal)
        os.close(its_end)
        for count in range(20):
            write(path, f"port = {port}", gate=mjpeg.url, **{f"yard{count}": mjpeg.url})
            process.send_signal(signal.SIGHUP)
            time.sleep(count / 200)
        wait_for(lambda: names(site) == ["gate", "yard19"] and is_well(site))
        mjpeg.close()  # which the cameras try to log
        wait_for(lambda: not is_well(site))
        mjpeg.start()
        wait_for(lambda: is_well(site))


def test_a_stalled_camera_holds_up_only_its_own_successor(mjpeg, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        slow = {"source": f"http://127.0.0.1:{silent.getsockname()[1]}/video", "timeout": 99}
        with closing(Running(tmp_path, {"slow": slow, "gate": {"source": mjpeg.url}})) as run:
            old_slow, old_gate = run.site.members
            mended = {name: {"source": mjpeg.url, "size": "64x"} for name in ("gate", "slow")}
            reloading = threading.Thread(target=run.reload, args=[mended])
            with silent.accept()[0]:
                reloading.start()
                wait_for(lambda: (gate := run.site.find("gate")) is not old_gate and gate.is_up)
                assert run.site.find("slow") is old_slow
            reloading.join()
            run.wait_until_up()


def test_closing_during_a_stalled_reload_closes_the_others_files_at_once(mjpeg, tmp_path):
    gate = {"gate": {"source": mjpeg.url, "folder": "."}}
    with socket.create_server(("127.0.0.1", 0)) as silent, ThreadPoolExecutor() as threads:
        slow = {"source": f"http://127.0.0.1:{silent.getsockname()[1]}/video", "timeout": 99}
        run = Running(tmp_path, gate | {"slow": slow})
        with silent.accept()[0]:
            wait_for(lambda: files(tmp_path))
            reloaded = threads.submit(run.reload, gate)
            wait_for(lambda: not run.site.find("slow"))
            closed = threads.submit(run.close)
            wait_for(lambda: run.site.members[0].recorder.report().segments)
            assert not reloaded.done()
        closed.result()
    assert run.reload(gate | {"yard": {"source": mjpeg.url}}) == "the site is closing"


def test_a_failure_half_way_brings_the_old_site_back(mjpeg, tmp_path, monkeypatch):
    old, start = old_segments(tmp_path / "r", "gate", [5, 1]), Camera.start
    cameras = {name: {"source": f"{mjpeg.url}?cam={name}"} for name in ("gate", "yard", "shed")}
    top = {"memory": "views", "record": {"folder": "r"}}

    def start_all_but_road(camera):
        if "road" in camera.address.shown:
            raise RuntimeError("can't start new thread")
        start(camera)

    monkeypatch.setattr(Camera, "start", start_all_but_road)
    with closing(Running(tmp_path, cameras, **top)) as run:
        plan, gate = run.site.plan, run.site.members[0]
        new = {
            "gate": cameras["gate"] | {"max_age": "2d"},
            "yard": {"source": f"{mjpeg.url}?cam=road", "folder": "other"},
            "pond": {"source": mjpeg.url},
        }
        assert "can't start new thread" in run.reload(new, token="another", **top)
        run.wait_until_up()
        assert (run.site.plan, run.site.folders) == (plan, [tmp_path / "r"])
        assert [member.name for member in run.site.members] == list(cameras)
        assert run.site.members[0] is gate
        assert not any(member.state().warnings for member in run.site.members)
    assert all(path.exists() for path in old)
    assert not files(tmp_path / "views", ".*")


def test_a_restarted_camera_goes_on_with_its_memory(mjpeg, tmp_path):
    with closing(Running(tmp_path, {"gate": {"source": mjpeg.url}}, memory="views")) as run:
        clocks = []
        for relight in 0.1, 0.2:
            run.wait_until_up()
            wait_for(lambda: run.site.members[0].player.shown.number > 2)
            assert not run.reload({"gate": {"source": mjpeg.url}}, memory="views", relight=relight)
            assert not run.site.members[0].state().warnings
            clocks.append(clock_of(tmp_path / "views" / "gate.memory"))
        assert 0 < clocks[0] < clocks[1]
        assert not run.reload({"door": {"source": mjpeg.url}}, memory="views")
        run.wait_until_up()
    assert names_in(tmp_path / "views") == ["door.memory", "gate.memory"]


def test_a_refused_password_is_tried_again_ever_more_rarely(tmp_path, monkeypatch, caplog):
    waits = [0, 1000]
    monkeypatch.setattr(changes, "after_refusals", lambda: iter(waits))
    with closing(MjpegCamera(password="right")) as camera:
        camera.start()
        wrong, right = (camera.url.replace("//", f"//admin:{word}@") for word in ("wrong", "right"))
        with closing(Running(tmp_path, {"gate": {"source": wrong}})) as run:

            def requests_so_far():
                wait_for(lambda: run.site.members[0].state().has_failed)
                return camera.requests

            one_attempt = requests_so_far()
            for relight in 0.1, 0.2, 0.3:
                assert not run.reload({"gate": {"source": wrong}}, relight=relight)
                assert requests_so_far() == 2 * one_attempt
            assert caplog.text.count("gate: its password was refused; a reload in") == 2
            run.reload({"gate": {"source": right}})
            run.wait_until_up()


def test_a_camera_that_failed_is_tried_again_though_it_has_not_changed(tmp_path):
    cameras = {"gate": {"source": "late.mp4"}}
    with closing(Running(tmp_path, cameras)) as run:
        wait_for(lambda: run.site.members[0].state().has_failed)
        (tmp_path / "late.mp4").symlink_to(FOGGY)
        run.reload(cameras)
        wait_for(lambda: run.site.members[0].player.shown)


def test_a_camera_whose_player_failed_is_tried_again_too(mjpeg, tmp_path, monkeypatch):
    cameras = {"gate": {"source": mjpeg.url}}
    monkeypatch.setattr(Player, "take", lambda *_: 1 / 0)
    with closing(Running(tmp_path, cameras)) as run:
        wait_for(lambda: run.site.members[0].player.error)
        monkeypatch.undo()
        run.reload(cameras)
        wait_for(lambda: run.site.members[0].player.shown)


def test_limits_change_without_a_restart_and_spare_a_removed_camera(mjpeg, tmp_path):
    gate, yard = (old_segments(tmp_path / "r", name, [9, 5, 1]) for name in ("gate", "yard"))
    cameras = {name: {"source": mjpeg.url, "size": "64x"} for name in ("gate", "yard")}
    with closing(Running(tmp_path, cameras, record={"folder": "r"})) as run:
        members = run.site.members
        assert not run.reload(cameras, record={"folder": "r", "max_size": "4.9M"})
        wait_for(lambda: not gate[0].exists() and not yard[0].exists())
        assert run.site.members == members
        del cameras["yard"]
        assert not run.reload(cameras, record={"folder": "r", "max_age": "2d"})
        wait_for(lambda: not gate[1].exists())
        assert wait_for(lambda: members[0].recorder.holding.deleted_bytes["max_age"]) == MB
    assert [path.exists() for path in gate + yard] == [False, False, True, False, True, True]


def test_a_new_bare_number_spares_all_that_was_recorded_before_it(mjpeg, tmp_path):
    cameras, record = {"gate": {"source": mjpeg.url}}, {"folder": ".", "segment": 1}
    with closing(Running(tmp_path, cameras, record=record | {"max_age": "30d"})) as run:
        before = wait_for(lambda: files(tmp_path)[:-2])
        assert not run.reload(cameras, record=record | {"max_age": 2})
        assert run.site.members[0].state().warnings
        known = set(files(tmp_path))
        since = wait_for(lambda: set(files(tmp_path)) - known)
        # A restart of the camera does not make those files another run's.
        assert not run.reload(cameras, relight=0.1, record=record | {"max_age": 2})
        wait_for(lambda: not any(path.exists() for path in since))
    assert all(path.exists() for path in before)


@settings(max_examples=3)
@given(
    st.lists(
        st.dictionaries(
            st.sampled_from(["gate", "yard", "shed"]),
            st.fixed_dictionaries(
                {},
                optional={
                    "folder": st.sampled_from("ab"),
                    "memory": st.sampled_from("mn"),
                    "size": st.sampled_from(["64x", "96x"]),
                },
            ),
            min_size=1,
        ),
        min_size=6,
        max_size=6,
    )
)
def test_any_reloads_leave_no_thread_descriptor_or_camera_behind(tmp_path_factory, sites):
    def held():
        threads = [t for t in threading.enumerate() if t.name.startswith("streamdehaze")]
        return len(threads), psutil.Process().num_fds()

    with closing(MjpegCamera()) as camera:
        camera.start()
        first = {"gate": {"source": camera.url, "folder": "a"}}
        with closing(Running(tmp_path_factory.mktemp("site"), first)) as run:
            wait_for(lambda: files(run.base / "a"))
            before, cameras = held(), weakref.WeakSet()
            for tables in sites:
                cameras |= {member.camera for member in run.site.members}
                assert not run.reload({n: t | {"source": camera.url} for n, t in tables.items()})
                assert [member.name for member in run.site.members] == list(tables)
                run.wait_until_up()
            assert not run.reload(first)
            wait_for(lambda: all(now <= then for now, then in zip(held(), before, strict=True)))
            gc.collect()
            assert set(cameras) <= {run.site.members[0].camera}
