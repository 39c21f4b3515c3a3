"""A site's MQTT topics, and what they hold."""

import json
import re
import zlib
from typing import TYPE_CHECKING, Any

from streamdehaze import __version__
from streamdehaze.site.history import haze_at

if TYPE_CHECKING:
    from streamdehaze.site.member import Member

ONLINE, OFFLINE = "online", "offline"
ON, OFF = "ON", "OFF"  # what Home Assistant expects of a binary sensor

_DISCOVERY = "homeassistant"
_MODEL = "streamdehaze"
_ENTITIES = {
    "problem": "binary_sensor",
    "haze": "sensor",
    "fog": "binary_sensor",
    "camera": "binary_sensor",
}
_STATES = "availability", "haze", "fog", "problems", "owner"


class Topics:
    """The topics below one prefix, and Home Assistant's discovery of them."""

    def __init__(self, prefix: str) -> None:
        self.prefix = prefix
        self.status, self.roll_call = f"{prefix}/status", f"{prefix}/roll-call"
        self.filters = [self.status, f"{prefix}/+/+", f"{_DISCOVERY}/+/+/+/config", self.roll_call]

    def state(self, camera: str, state: str) -> str:
        """Return one of a camera's own topics."""
        return f"{self.prefix}/{camera}/{state}"

    def all_of(self, camera: str) -> list[str]:
        """Return every topic that a camera leaves on the broker."""
        configs = [self._config(camera, entity) for entity in _ENTITIES]
        return configs + [self.state(camera, state) for state in _STATES]

    def split(self, topic: str) -> tuple[str, str]:
        """Return the camera and the state that a topic names. Both are empty for any other."""
        camera_topic, _, state = topic.rpartition("/")
        prefix, _, camera = camera_topic.rpartition("/")
        return (camera, state) if prefix == self.prefix and state in _STATES else ("", "")

    def discovered(self, topic: str, payload: str) -> str:
        """Return the camera that a message announces below this very prefix, or else nothing."""
        if not topic.startswith(f"{_DISCOVERY}/"):
            return ""
        try:
            config = json.loads(payload)
            is_ours = config["device"]["model"] == _MODEL
            return self.split(config["state_topic"])[0] if is_ours else ""
        except (ValueError, LookupError, TypeError, AttributeError):  # another program's
            return ""

    def messages(self, member: "Member", is_foggy: bool | None) -> dict[str, str]:
        """Return what the broker should hold of a camera just now."""
        name, haze = member.name, haze_at(member)
        messages = {
            self._config(name, entity): json.dumps(config)
            for entity, config in self._entities(name).items()
        }
        messages[self.state(name, "problems")] = json.dumps({"problems": member.problems()})
        if haze is not None:
            messages[self.state(name, "haze")] = f"{haze:.2f}"
        if is_foggy is not None:
            messages[self.state(name, "fog")] = ON if is_foggy else OFF
        messages[self.state(name, "availability")] = ONLINE if member.is_up else OFFLINE
        return messages

    def _key(self, camera: str) -> str:
        """Discovery allows fewer characters than a name does, so a checksum keeps names apart."""
        topic = f"{self.prefix}/{camera}"
        return re.sub(r"[^A-Za-z0-9]+", "_", topic) + f"_{zlib.crc32(topic.encode()):08x}"

    def _config(self, camera: str, entity: str) -> str:
        return f"{_DISCOVERY}/{_ENTITIES[entity]}/{self._key(camera)}/{entity}/config"

    def _entities(self, camera: str) -> dict[str, dict[str, Any]]:
        key, site_is_up = self._key(camera), {"topic": self.status}
        device = {"identifiers": [key], "name": camera, "model": _MODEL, "sw_version": __version__}
        while_camera_is_up = {
            "availability": [site_is_up, {"topic": self.state(camera, "availability")}],
            "availability_mode": "all",
        }
        entities: dict[str, dict[str, Any]] = {
            "problem": {
                "name": "Problem",
                "device_class": "problem",
                "state_topic": self.state(camera, "problems"),
                "value_template": "{{ 'ON' if value_json.problems else 'OFF' }}",
                "json_attributes_topic": self.state(camera, "problems"),
                "availability": [site_is_up],
            },
            "haze": {
                "name": "Haze",
                "state_topic": self.state(camera, "haze"),
                "state_class": "measurement",
                "icon": "mdi:weather-fog",
                **while_camera_is_up,
            },
            "fog": {
                "name": "Fog",
                "state_topic": self.state(camera, "fog"),
                "icon": "mdi:weather-fog",
                **while_camera_is_up,
            },
            "camera": {
                "name": "Camera",
                "device_class": "connectivity",
                "state_topic": self.state(camera, "availability"),
                "payload_on": ONLINE,
                "payload_off": OFFLINE,
                "availability": [site_is_up],
            },
        }
        return {
            entity: config | {"unique_id": f"{key}_{entity}", "device": device}
            for entity, config in entities.items()
        }

    def stopped(self, camera: str) -> dict[str, str]:
        """Return what the broker should hold of a camera whose site is not running."""
        return {
            self.state(camera, "availability"): OFFLINE,
            self.state(camera, "problems"): json.dumps({"problems": ["its site is not running"]}),
        }
