"""Tell an MQTT broker each camera's haze and availability, as Home Assistant discovers them."""

import json
import logging
import re
import threading
import zlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote, urlsplit

from streamdehaze import __version__
from streamdehaze.errors import OptionError
from streamdehaze.media.addresses import broker_address

if TYPE_CHECKING:
    from streamdehaze.live.site import Member

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_DISCOVERY = "homeassistant"
# All in seconds.
_LOOK = 1.0  # between looks at the cameras
_LONGEST_WAIT = 10  # between attempts to connect
_GOODBYE = 1.0  # for the last message to leave

_log = logging.getLogger(__name__)


class Reporter:
    """Works in threads of its own, so a broker that is down or slow harms nothing else.

    The path of the URL, if it has one, replaces `streamdehaze` at the start of the topics.
    """

    def __init__(self, url: str) -> None:
        try:
            from paho.mqtt.client import Client
            from paho.mqtt.enums import CallbackAPIVersion
        except ImportError:
            raise OptionError("mqtt needs paho-mqtt: install streamdehaze with [mqtt]") from None
        self._address = broker_address(url)
        parts = urlsplit(self._address.target)
        self._prefix = unquote(parts.path).strip("/") or "streamdehaze"
        if not re.fullmatch(r"[\w./-]+", self._prefix):
            raise OptionError(f"{self._address}: a topic holds only letters, digits and _ . / -")
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        try:
            client.connect_async(parts.hostname or "", parts.port or _PORTS[parts.scheme])
        except ValueError:
            raise OptionError(f"{self._address}: mqtt must be like mqtt://HOST:PORT") from None
        if parts.username:
            client.username_pw_set(unquote(parts.username), unquote(parts.password or ""))
        if parts.scheme == "mqtts":
            client.tls_set()
        client.will_set(f"{self._prefix}/status", "offline", retain=True)
        client.reconnect_delay_set(1, _LONGEST_WAIT)
        client.on_connect = self._connected
        client.on_connect_fail = lambda *_: self._report("the broker does not answer")
        client.on_disconnect = lambda *_: self._report("the broker has hung up")
        self._sent: dict[str, str] = {}
        self._has_problem = False
        self._closing = threading.Event()

    def start(self, members: Sequence["Member"]) -> None:
        """Connect, and keep trying."""
        self._thread = threading.Thread(
            target=self._run, args=[members], name="streamdehaze mqtt", daemon=True
        )
        self._thread.start()

    def close(self) -> None:
        """Say goodbye. A broker that does not answer is not waited for."""
        self._closing.set()
        self._thread.join(2 * _GOODBYE)

    def _run(self, members: Sequence["Member"]) -> None:
        client = self._client
        client.loop_start()
        while not self._closing.wait(_LOOK):
            sent = self._sent
            for topic, payload in self._messages(members).items():
                if client.is_connected() and sent.get(topic) != payload:
                    client.publish(topic, payload, retain=True)
                    sent[topic] = payload
        if client.is_connected():
            client.publish(f"{self._prefix}/status", "offline", retain=True)
        client.disconnect()
        client.loop_stop()

    def _messages(self, members: Sequence["Member"]) -> dict[str, str]:
        """Return what the broker should hold just now."""
        status = f"{self._prefix}/status"
        messages = {status: "online"}
        for member in members:
            topic = f"{self._prefix}/{member.name}"
            # Discovery allows fewer characters than a name does, so a checksum keeps names apart.
            key = re.sub(r"[^A-Za-z0-9]+", "_", topic) + f"_{zlib.crc32(topic.encode()):08x}"
            device = {
                "identifiers": [key],
                "name": member.name,
                "model": "streamdehaze",
                "sw_version": __version__,
            }
            haze = {
                "name": "Haze",
                "state_topic": f"{topic}/haze",
                "state_class": "measurement",
                "icon": "mdi:weather-fog",
                "availability": [{"topic": status}, {"topic": f"{topic}/availability"}],
                "availability_mode": "all",
            }
            camera = {
                "name": "Camera",
                "device_class": "connectivity",
                "state_topic": f"{topic}/availability",
                "payload_on": "online",
                "payload_off": "offline",
                "availability": [{"topic": status}],
            }
            for kind, part, config in ("sensor", "haze", haze), ("binary_sensor", "camera", camera):
                whole = config | {"unique_id": f"{key}_{part}", "device": device}
                messages[f"{_DISCOVERY}/{kind}/{key}/{part}/config"] = json.dumps(whole)
            messages[f"{topic}/availability"] = "online" if member.is_up else "offline"
            if member.is_up and member.player.shown:
                messages[f"{topic}/haze"] = f"{member.camera.dehazing.haze:.2f}"
        return messages

    def _connected(
        self, _client: object, _data: object, _flags: object, reason: Any, _properties: object
    ) -> None:
        if reason.is_failure:
            return self._report(f"the broker refuses: {str(reason).lower()}")
        if self._has_problem:
            _log.warning("%s: is back", self._address)
        self._sent, self._has_problem = {}, False  # it may have forgotten everything

    def _report(self, problem: str) -> None:
        if not (self._has_problem or self._closing.is_set()):
            _log.warning("%s: %s; retrying", self._address, problem)
        self._has_problem = True
