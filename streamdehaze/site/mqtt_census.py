"""Tell a site's former cameras from those of another site with the same MQTT topic.

A site stores nothing, so it goes by what the broker holds: each camera names its owner there.
"""

import hashlib
import json
import socket
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

_DIGITS = 11  # of a digest; with our name they make the 23 characters that every broker accepts


class Owner(NamedTuple):
    """Whose a camera is. All three are digests, so they give nothing away."""

    site: str  # the client id
    place: str  # the machine, and the site's file or port; empty if not known
    source: str

    @classmethod
    def parse(cls, payload: str) -> "Owner | None":
        """Read what `payload` wrote."""
        try:
            fields = json.loads(payload)
            return cls(*(str(fields[name]) for name in cls._fields))
        except (ValueError, LookupError, TypeError):
            return None

    def payload(self) -> str:
        """Return it as a message."""
        return json.dumps(self._asdict())


def owners_of(sources: Mapping[str, str], prefix: str, place: str) -> dict[str, Owner]:
    """Return the owner of each of this site's cameras, given their sources without passwords."""
    machine = socket.gethostname()
    site = "streamdehaze" + _digest(machine, prefix, sorted(sources.items()))
    owners = {}
    for name, source in sources.items():
        whole = source if "://" in source else f"{machine} {source}"  # every machine has a webcam 0
        owners[name] = Owner(site, place and _digest(machine, place), _digest(whole))
    return owners


@dataclass
class Census:
    """What a broker held below a prefix when this site first came, and who has spoken since."""

    own: dict[str, Owner]
    found: dict[str, Owner | None] = field(default_factory=dict)  # early releases name no owner
    was_online: bool = False  # which means that some site was running
    answered: set[str] = field(default_factory=set)  # cameras, since the last roll call

    def ghosts(self) -> list[str]:
        """Return the cameras that this site once had. If in doubt, a camera is not among them."""
        running = {owner.site for name in self.answered if (owner := self.found.get(name))}
        # A site of an early release answers no roll call, and shows only in the status.
        is_accounted_for = not self.was_online or bool(running)
        former = self._former_self(running)
        return [
            name
            for name, owner in self.found.items()
            if name not in self.own
            and name not in self.answered
            and (owner.site == former if owner else is_accounted_for)
        ]

    def _former_self(self, running: set[str]) -> str | None:
        """Return the id that this site had last time: that of the stopped site most like it."""
        me, sources = next(iter(self.own.values())), {owner.source for owner in self.own.values()}
        likeness = {
            (
                owner.site == me.site,
                name in self.own,
                bool(me.place) and owner.place == me.place,
                owner.source in sources,
            ): owner.site
            for name, owner in self.found.items()
            if owner and owner.site not in running
        }
        return likeness[max(likeness)] if any(map(any, likeness)) else None


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:_DIGITS]
