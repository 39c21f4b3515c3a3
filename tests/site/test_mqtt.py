"""Sites that report to a real Mosquitto: restarts, renamed cameras, silent drops and neighbours."""

import json
import re
import select
import socket
import socketserver
import threading
from contextlib import closing, contextmanager, suppress
from functools import partial
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import CallbackAPIVersion, Client

from streamdehaze.media.addresses import source_address
from streamdehaze.site import fog, mqtt
from streamdehaze.site.mqtt_census import Census, owners_of
from streamdehaze.site.reloading import reload_site
from streamdehaze.site.site import Site
from streamdehaze.site.site_file import plan_site
from tests.support import listening, require, running, wait_for
from tools.cameras import free_port

STATUS, FOG = "streamdehaze/status", "streamdehaze/gate/fog"


class Broker:
    """Mosquitto, with a client that hears everything."""

    def __init__(self, port, log):
        self.port, self.log, self.held, self.history = port, log, {}, []
        self.client = Client(CallbackAPIVersion.VERSION2, "listener")
        self.client.on_message = self._hear
        self.client.connect("127.0.0.1", port)
        self.client.subscribe("#")
        self.client.loop_start()
        self.sync()

    def _hear(self, _client, _data, message):
        self.history.append((message.topic, message.payload.decode()))
        self.held = {t: p for t, p in (self.held | dict(self.history[-1:])).items() if p}

    def sync(self, client=None):
        """Wait until all that a client has sent is heard. Only one client's messages keep order."""
        (client or self.client).publish("sync", mark := str(len(self.history)))
        wait_for(lambda: self.held.get("sync") == mark)

    def cameras(self):
        configs = (json.loads(p) for topic, p in self.held.items() if topic.endswith("/config"))
        return {c["state_topic"].rpartition("/")[0] for c in configs if "device" in c}

    def said(self, topic):
        return [payload for heard, payload in self.history if heard == topic]

    def client_ids(self):
        return re.findall(r"connected from \S+ as (?!listener)(\S+)", self.log.read_text())


@pytest.fixture
def broker(tmp_path, monkeypatch):
    monkeypatch.setattr(mqtt, "_LOOK", 0.03)
    monkeypatch.setattr(mqtt, "_ROLL_CALL", 0.7)
    port, log = free_port(), tmp_path / "log"
    command = require("mosquitto", "mosquitto"), "-p", port
    with log.open("w") as file, running(command, stderr=file) as process:
        listening(process)
        yield (broker := Broker(port, log))
        broker.client.disconnect()
        broker.client.loop_stop()


@pytest.fixture
def long_roll_call(broker, monkeypatch):
    """For tests in which an answer must come in time, even after a stall."""
    monkeypatch.setattr(mqtt, "_ROLL_CALL", 4)


def member(name, source, problems=(), haze=0.5):
    address = source_address(f"rtsp://admin:hunter2@{source}.invalid/main")
    camera = SimpleNamespace(address=address, dehazing=SimpleNamespace(haze=haze))
    player = SimpleNamespace(shown=True)
    return SimpleNamespace(
        name=name, camera=camera, player=player, is_up=True, problems=lambda: list(problems)
    )


@contextmanager
def site(broker, path="", place="", port=None, problems=(), haze=0.5, **cameras):
    """A site that has connected, and has cleared what it means to."""
    reporter = mqtt.Reporter(f"mqtt://127.0.0.1:{port or broker.port}/{path}", place)
    reporter.start([member(name, source, problems, haze) for name, source in cameras.items()])
    try:
        last = {reporter._topics.status, *(reporter._topics.state(n, "owner") for n in cameras)}
        wait_for(lambda: reporter._has_cleared and last <= {*reporter._sent})
        broker.sync(reporter._client)
        yield reporter
    finally:
        reporter.close()


def visit(*arguments, **options):
    with site(*arguments, **options):
        pass


@contextmanager
def proxy(port):
    """Yield a port, and the broker's end of each connection, which stays when the site's is cut."""
    lines = []

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            outer, inner = self.request, socket.create_connection(("127.0.0.1", port))
            lines.append(SimpleNamespace(site=outer, broker=inner))
            with suppress(OSError, ValueError):
                while data := (source := select.select([outer, inner], [], [])[0][0]).recv(9999):
                    (inner if source is outer else outer).sendall(data)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        try:
            yield server, lines
        finally:
            server.shutdown()
            for line in lines:
                line.broker.close()


def test_the_topics_and_ids_of_the_first_release_and_the_problems(broker):
    problems = []
    with site(broker, problems=problems, gate="one"):
        key = "streamdehaze_gate_d04c3856"
        for kind, part in ("sensor", "haze"), ("binary_sensor", "camera"):
            config = json.loads(broker.held[f"homeassistant/{kind}/{key}/{part}/config"])
            assert config["unique_id"] == f"{key}_{part}"
        config = json.loads(broker.held[f"homeassistant/binary_sensor/{key}/problem/config"])
        assert broker.held[config["state_topic"]] == '{"problems": []}'
        problems.append("recording fails")
        wait_for(lambda: broker.held[config["state_topic"]] == '{"problems": ["recording fails"]}')
        assert broker.held["streamdehaze/gate/haze"] == "0.50"
    wait_for(lambda: broker.held[STATUS] == "offline")
    assert broker.held["streamdehaze/gate/availability"] == "offline"
    assert "hunter2" not in str(broker.history)


def test_a_silent_drop_leaves_no_will_behind(broker):
    with proxy(broker.port) as (server, lines), site(broker, port=server.server_address[1], a="a"):
        lines[0].site.shutdown(socket.SHUT_RDWR)
        wait_for(lambda: "already connected" in broker.log.read_text())
        lines[0].broker.close()
        broker.sync()
        wait_for(lambda: broker.held[STATUS] == "online")
        broker.client.publish(
            STATUS, "offline", retain=True
        )  # as the will of a run with another id
        broker.sync()
        wait_for(lambda: broker.held[STATUS] == "online")
    visit(broker, a="a")
    first, *later = broker.client_ids()
    assert later == [first] * 2 and len(first) <= 23


def test_removed_and_renamed_cameras_are_cleared(broker):
    visit(broker, gate="one", yard="two", shed="three")
    for cameras in {"gate": "new", "yard": "two"}, {"porch": "two"}, {"roof": "four"}:
        visit(broker, place="site.toml", **cameras)
        assert broker.cameras() == {f"streamdehaze/{name}" for name in cameras}
    assert not re.search("gate|yard|shed|porch", str(broker.held))


@pytest.mark.parametrize("status", ["offline", "online"])
def test_ghosts_of_the_first_release_go_unless_it_may_be_running(broker, status):
    key = "streamdehaze_gate_d04c3856"
    ghost = {"state_topic": "streamdehaze/gate/haze", "device": {"model": "streamdehaze"}}
    strangers = {
        "homeassistant/light/hall/lamp/config": '{"state_topic": "streamdehaze/lamp/haze"}',
        "homeassistant/light/hall/odd/config": "[1]",
        "streamdehaze/lamp/availability": "online",
    }
    left = {f"homeassistant/sensor/{key}/haze/config": json.dumps(ghost), STATUS: status}
    for topic, payload in (left | strangers | {"streamdehaze/gate/haze": "0.1"}).items():
        broker.client.publish(topic, payload, retain=True)
    broker.sync()
    visit(broker, yard="two")
    assert ("gate" in str(broker.held)) == (status == "online")
    assert strangers.items() <= broker.held.items()


@pytest.mark.parametrize("paths", [("north", "south"), ("a", "a/b"), ("a/b", "a"), ("", "")])
def test_two_sites_leave_each_other_alone(broker, long_roll_call, paths):
    first, second = paths
    with site(broker, first, "1.toml", b="one"), site(broker, second, "2.toml", fog="one"):
        assert len(broker.client_ids()) == len(set(broker.client_ids())) == 2
    visit(broker, first, "1.toml", b="one")  # while the other is down
    visit(broker, second, "2.toml", fog="one")
    assert len(broker.cameras()) == 2
    assert [topic for topic, payload in broker.history if not payload] == []


def test_a_site_that_dies_beside_another_with_its_topic(broker, long_roll_call):
    with (
        proxy(broker.port) as (server, lines),
        site(broker, gate="one"),
        site(broker, port=server.server_address[1], yard="two"),
    ):
        server.verify_request = lambda *_: False
        lines[0].broker.shutdown(socket.SHUT_RDWR)
        wait_for(lambda: broker.held["streamdehaze/yard/availability"] == "offline")
        wait_for(lambda: "not running" in broker.held["streamdehaze/yard/problems"])
        assert broker.held[STATUS] == "online"
        assert ("streamdehaze/gate/availability", "offline") not in broker.history
        assert len(broker.cameras()) == 2


def test_a_site_that_is_taken_for_dead_speaks_up(broker):
    with site(broker, gate="one"):
        for topic, payload in mqtt.Topics("streamdehaze").stopped("gate").items():
            broker.client.publish(topic, payload, retain=True)
        broker.sync()
        wait_for(lambda: broker.held["streamdehaze/gate/availability"] == "online")


def test_the_fog_sensor_waits_for_a_change_to_last_and_outlasts_a_loss(broker, monkeypatch):
    with site(broker, gate="one") as reporter:
        topic = "homeassistant/binary_sensor/streamdehaze_gate_d04c3856/fog/config"
        config = json.loads(broker.held[topic])
        assert (config["state_topic"], config["availability_mode"]) == (FOG, "all")
        needed = [entry["topic"] for entry in config["availability"]]
        assert needed == [STATUS, "streamdehaze/gate/availability"]
        reporter.follow([gate := member("gate", "one", haze=0)])
        wait_for(lambda: broker.held["streamdehaze/gate/haze"] == "0.00")
        gate.is_up = False
        wait_for(lambda: broker.held[needed[1]] == "offline")
        assert broker.said(FOG) == ["ON"]
        monkeypatch.setattr(fog, "CLEARING", 0.2)
        gate.is_up = True
        wait_for(lambda: broker.said(FOG) == ["ON", "OFF"])


def test_a_restart_keeps_the_verdict_on_fog(broker, long_roll_call):
    visit(broker, gate="one", haze=0.5)
    visit(broker, gate="one", haze=0.2)  # which alone would not be fog
    assert set(broker.said(FOG)) == {"ON"}


def test_a_site_that_may_only_write_still_reports_fog(broker, monkeypatch):
    monkeypatch.setattr(Client, "subscribe", lambda *_: None)
    with closing(mqtt.Reporter(f"mqtt://127.0.0.1:{broker.port}")) as reporter:
        reporter.start([member("gate", "one", haze=0)])
        wait_for(lambda: broker.held.get(FOG) == "OFF")


def test_a_reload_adds_removes_and_replaces_cameras(broker, caplog):
    with site(broker, gate="one", yard="two", shed="three") as reporter:
        end_roll_call, has_ended = reporter._end_roll_call, threading.Event()
        reporter._end_roll_call = lambda: (end_roll_call(), has_ended.set())
        replaced = member("gate", "new", ["recording fails"], haze=0.2)
        reporter.follow([replaced, member("yard", "two"), member("roof", "four")])
        wait_for(lambda: "streamdehaze/roof/owner" in broker.held)
        wait_for(has_ended.is_set)
        broker.sync(reporter._client)
        assert broker.cameras() == {f"streamdehaze/{name}" for name in ("gate", "yard", "roof")}
        assert "shed" not in str(broker.held)
        assert "recording fails" in broker.held["streamdehaze/gate/problems"]
        assert set(broker.said(FOG)) == {"ON"}
        assert set(broker.said(STATUS) + broker.said("streamdehaze/yard/availability")) == {
            "online"
        }
        reporter.follow([member("shed", "three")])
        wait_for(lambda: broker.cameras() == {"streamdehaze/shed"})
        wait_for(lambda: broker.held.get("streamdehaze/shed/fog") == "ON")
    assert "hung up" not in caplog.text


def test_a_site_that_reloads_joins_follows_and_leaves_its_broker(broker, mjpeg, tmp_path):
    def plan(name, path=None):
        top = {"mqtt": f"mqtt://127.0.0.1:{broker.port}/{path}"} if path else {}
        return plan_site(top | {"cameras": {name: {"source": mjpeg.url}}}, {}, tmp_path)

    with closing(Site(plan("gate"))) as running_site:
        running_site.start()
        for name in "gate", "yard":
            reload_site(running_site, partial(plan, name, "north"))
            wait_for(lambda name=name: broker.cameras() == {f"north/{name}"})
        reload_site(running_site, partial(plan, "yard", "south"))
        wait_for(lambda: broker.held.get("south/status") == "online")
        wait_for(lambda: broker.held.get("north/status") == "offline")
        reload_site(running_site, partial(plan, "yard"))
        wait_for(lambda: broker.held["south/status"] == "offline")


def test_a_camera_that_is_removed_while_the_broker_is_away_is_cleared_later(broker):
    with (
        proxy(broker.port) as (server, lines),
        site(broker, port=server.server_address[1], gate="one", yard="two") as reporter,
    ):
        server.verify_request = lambda *_: False
        lines[0].site.shutdown(socket.SHUT_RDWR)
        reporter.follow([member("gate", "one")])
        wait_for(lambda: reporter._removed)
        del server.verify_request
        wait_for(lambda: "yard" not in str(broker.held))


def test_a_camera_moves_to_another_site_by_a_reload(broker, long_roll_call):
    with site(broker, place="1.toml", gate="one") as first:
        first.follow([member("yard", "two")])
        wait_for(lambda: broker.cameras() == {"streamdehaze/yard"})
        with site(broker, place="2.toml", gate="one"):
            assert broker.cameras() == {"streamdehaze/yard", "streamdehaze/gate"}
    assert "already connected" not in broker.log.read_text()


NAMES = st.sets(st.sampled_from("abcd"), min_size=1)


@given(NAMES, NAMES, NAMES, st.booleans())
def test_a_site_clears_just_what_it_has_lost(before, after, others, is_other_running):
    def owners(names, place):
        return owners_of({name: f"rtsp://{name}" for name in names}, "a", place)

    others = {name.upper() for name in others}
    census = Census(owners(after, "mine"), owners(before, "mine") | owners(others, "theirs"))
    census.answered = others if is_other_running else set()
    assert set(census.ghosts()) == before - after


def test_the_same_site_on_another_machine_is_another(monkeypatch):
    here = owners_of({"gate": "webcam 0"}, "a", "site.toml")["gate"]
    monkeypatch.setattr(socket, "gethostname", lambda: "elsewhere")
    there = owners_of({"gate": "webcam 0"}, "a", "site.toml")["gate"]
    assert not set(here) & set(there)
