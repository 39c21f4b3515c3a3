"""Tell an MQTT broker each camera's haze and state, as Home Assistant discovers them."""

import logging
import math
import queue
import re
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote, urlsplit

from streamdehaze.errors import OptionError
from streamdehaze.media.addresses import broker_address
from streamdehaze.site.fog import FogVerdict
from streamdehaze.site.history import haze_at
from streamdehaze.site.mqtt_census import Census, Owner, owners_of
from streamdehaze.site.mqtt_topics import OFF, OFFLINE, ON, ONLINE, Topics

if TYPE_CHECKING:
    from paho.mqtt.client import Client, MQTTMessage

    from streamdehaze.site.member import Member

_PORTS = {"mqtt": 1883, "mqtts": 8883}
# All in seconds.
_LOOK = 1.0  # between looks at the cameras
_LONGEST_WAIT = 10  # between attempts to connect
_KEEP_ALIVE = 15  # between pings, by which both sides notice a silent drop
_ROLL_CALL = 3.0  # for other sites to answer, which they do at their next look
_GOODBYE = 1.0  # for the last message to leave

_log = logging.getLogger(__name__)


class Reporter:
    """Works in threads of its own, so a broker that is down or slow harms nothing else.

    The path of the URL, if it has one, replaces `streamdehaze` at the start of the topics. Sites
    with the same path share a status, so whenever that says `offline` they hold a roll call.

    Args:
        place: what tells the site from others on this machine even when all its cameras change,
            such as the path of its file.
    """

    def __init__(self, url: str, place: str = "") -> None:
        try:
            import paho.mqtt.client  # noqa: F401
        except ImportError:
            raise OptionError("mqtt needs paho-mqtt: install streamdehaze with [mqtt]") from None
        self._address, self._place = broker_address(url), place
        self._url = parts = urlsplit(self._address.target)
        self._topics = Topics(unquote(parts.path).strip("/") or "streamdehaze")
        if not re.fullmatch(r"[\w./-]+", self._topics.prefix):
            raise OptionError(f"{self._address}: a topic holds only letters, digits and _ . / -")
        try:
            self._client = self._new_client("")  # only to check the address; the id comes later
        except ValueError:
            raise OptionError(f"{self._address}: mqtt must be like mqtt://HOST:PORT") from None
        self._sent: dict[str, str] = {}
        self._inbox: queue.SimpleQueue[MQTTMessage] = queue.SimpleQueue()
        self._neighbours: set[str] = set()  # other sites' cameras that have an owner
        self._removed: set[str] = set()  # by a reload, and still to be cleared
        self._fog: dict[str, FogVerdict] = {}
        self._census, self._id = Census({}), ""
        self._answers_due = self._retained_due = math.inf
        self._has_looked = self._has_cleared = self._has_problem = False
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="streamdehaze mqtt", daemon=True)

    def start(self, members: Sequence["Member"]) -> None:
        """Connect, and keep trying."""
        self.follow(members)
        self._thread.start()

    def follow(self, members: Sequence["Member"]) -> None:
        """Report these cameras from the next look on, and clear those that are gone."""
        self._members = tuple(members)

    def close(self) -> None:
        """Say goodbye. A broker that does not answer is not waited for."""
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join(2 * _GOODBYE)

    def _new_client(self, client_id: str) -> "Client":
        """With the same id, the broker ends a dropped connection before it takes the next."""
        from paho.mqtt.client import Client
        from paho.mqtt.enums import CallbackAPIVersion

        client, url = Client(CallbackAPIVersion.VERSION2, client_id), self._url
        client.connect_async(url.hostname or "", url.port or _PORTS[url.scheme], _KEEP_ALIVE)
        if url.username:
            client.username_pw_set(unquote(url.username), unquote(url.password or ""))
        if url.scheme == "mqtts":
            client.tls_set()
        client.will_set(self._topics.status, OFFLINE, retain=True)
        client.reconnect_delay_set(1, _LONGEST_WAIT)
        client.on_connect, client.on_message = self._connected, self._received
        client.on_connect_fail = lambda *_: self._report("the broker does not answer")
        client.on_disconnect = lambda *_: self._report("the broker has hung up")
        return client

    def _run(self) -> None:
        self._connect_as_owner_of(self._members)
        looked_at = time.monotonic()
        while not self._closing.wait(_LOOK):
            now = time.monotonic()
            self._look(self._members, now - looked_at)
            looked_at = now
        for camera in self._census.own:
            self._publish(self._topics.stopped(camera))
        self._publish({self._topics.status: OFFLINE})
        self._hang_up()

    def _connect_as_owner_of(self, members: Sequence["Member"]) -> None:
        """Connect anew if the cameras have changed: the old id may now be another site's."""
        sources = {member.name: member.camera.address.shown for member in members}
        own = owners_of(sources, self._topics.prefix, self._place)
        if own == self._census.own:
            return
        self._hang_up()
        self._removed = (self._removed | self._census.own.keys()) - own.keys()
        self._neighbours -= own.keys()
        self._fog = {camera: self._fog.get(camera, FogVerdict()) for camera in own}
        self._census.own, self._id = own, own[members[0].name].site
        self._answers_due = math.inf  # the new connection holds a roll call of its own
        self._client = self._new_client(self._id)
        self._client.loop_start()

    def _hang_up(self) -> None:
        """Leave in good order, so that the broker sends no will."""
        self._client.on_disconnect = None
        self._client.disconnect()
        self._client.loop_stop()

    def _look(self, members: Sequence["Member"], seconds: float) -> None:
        """Read what has come in the seconds since the last look, and send what has changed."""
        self._connect_as_owner_of(members)
        while not self._inbox.empty():
            self._read(self._inbox.get())
        if self._client.is_connected():
            self._clear(self._removed)
            self._removed = set()
            if time.monotonic() >= self._answers_due:
                self._end_roll_call()
        # The last run's verdicts on fog are awaited, so that a restart changes none.
        may_judge = self._has_looked or time.monotonic() >= self._retained_due
        for member in members:
            if may_judge:
                self._fog[member.name] = self._fog[member.name].after(haze_at(member), seconds)
            self._publish(self._topics.messages(member, self._fog[member.name].is_foggy))
        # Until the ghosts are gone, the old owners must stay to show whose they are.
        if self._has_cleared or (self._has_looked and not self._census.ghosts()):
            own = self._census.own.items()
            self._publish({self._topics.state(n, "owner"): o.payload() for n, o in own})
        self._publish({self._topics.status: ONLINE})

    def _publish(self, messages: Mapping[str, str]) -> None:
        """Send those of our own messages that the broker lacks."""
        sent = self._sent
        for topic, payload in messages.items():
            if self._client.is_connected() and sent.get(topic) != payload:
                self._client.publish(topic, payload, retain=True)
                sent[topic] = payload

    def _read(self, message: "MQTTMessage") -> None:
        topics, census = self._topics, self._census
        topic, payload = message.topic, message.payload.decode(errors="replace")
        camera, state = topics.split(topic)
        if topic == topics.roll_call and payload == self._id:  # so all that was retained has come
            self._has_looked, self._answers_due = True, time.monotonic() + _ROLL_CALL
            census.answered.clear()
        elif topic == topics.roll_call:
            self._sent = {}  # to say everything again is the answer
        elif message.retain and not self._has_looked:
            census.was_online |= (topic, payload) == (topics.status, ONLINE)
            if state == "owner" and (owner := Owner.parse(payload)):
                census.found[camera] = owner
            elif discovered := topics.discovered(topic, payload):
                census.found.setdefault(discovered, None)
            elif state == "fog" and camera in self._fog and payload in (ON, OFF):
                self._fog[camera] = FogVerdict(payload == ON)
        is_ours = camera in census.own
        if is_ours and state == "problems" and payload in ("", topics.stopped(camera)[topic]):
            self._sent = {}  # another site took us for dead, as when our answer came too late
        if is_ours or not camera:
            return
        if state == "owner":
            (self._neighbours.add if payload else self._neighbours.discard)(camera)
        if payload and not message.retain and (state in ("haze", "owner") or payload == ONLINE):
            census.answered.add(camera)

    def _end_roll_call(self) -> None:
        """Clear our own former cameras, and let none of a dead site's look well."""
        self._answers_due = math.inf
        if not self._has_cleared:
            self._clear(self._census.ghosts())
        self._has_cleared = True
        for camera in self._neighbours - self._census.answered:
            for topic, payload in self._topics.stopped(camera).items():
                self._client.publish(topic, payload, retain=True)

    def _clear(self, cameras: Iterable[str]) -> None:
        """Take cameras off the broker, and their entities out of Home Assistant."""
        for camera in cameras:
            _log.info("%s: clearing %s, which the site no longer has", self._address, camera)
            self._neighbours.discard(camera)
            for topic in self._topics.all_of(camera):
                self._client.publish(topic, "", retain=True)

    def _received(self, _client: object, _data: object, message: "MQTTMessage") -> None:
        self._inbox.put(message)
        says_offline = (message.topic, message.payload) == (self._topics.status, OFFLINE.encode())
        if says_offline and not (message.retain or self._closing.is_set()):
            # It is the will of an old connection of ours, or of another site with this topic.
            self._client.publish(self._topics.status, ONLINE, retain=True)
            self._client.publish(self._topics.roll_call, self._id)

    def _connected(
        self, _client: object, _data: object, _flags: object, reason: Any, _properties: object
    ) -> None:
        if reason.is_failure:
            return self._report(f"the broker refuses: {str(reason).lower()}")
        if self._has_problem:
            _log.warning("%s: is back", self._address)
        self._client.subscribe([(topic, 0) for topic in self._topics.filters])
        self._client.publish(self._topics.roll_call, self._id)
        # A broker that lets us only write never returns that call.
        self._retained_due = min(self._retained_due, time.monotonic() + _ROLL_CALL)
        self._sent, self._has_problem = {}, False  # it may have forgotten everything

    def _report(self, problem: str) -> None:
        if not (self._has_problem or self._closing.is_set()):
            _log.warning("%s: %s; retrying", self._address, problem)
        self._has_problem = True
