"""Which of a site's cameras a new plan starts, restarts and stops."""

import itertools
import logging
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from streamdehaze.errors import AuthenticationError
from streamdehaze.live.retries import after_refusals
from streamdehaze.site.archives import without_limits
from streamdehaze.site.member import Member
from streamdehaze.site.site_file import CameraPlan, SitePlan

_log = logging.getLogger(__name__)


@dataclass
class Running:
    """A member of a site, and what it was made from."""

    member: Member
    plan: CameraPlan
    refusals: int = 0  # how often in a row its password had been refused before
    made_at: float = field(default_factory=time.monotonic)
    is_started: bool = False
    is_stopped: bool = False

    def would_be_refused(self, plan: CameraPlan) -> bool:
        """Tell whether a plan has the very password that the camera has refused."""
        is_refused = isinstance(self.member.camera.error, AuthenticationError)
        return is_refused and plan.source == self.plan.source

    def must_restart_for(self, plan: CameraPlan) -> bool:
        """Tell whether it has changed, or has failed for good and may be tried again."""
        if self.is_stopped:
            return True
        if self.would_be_refused(plan):  # many refusals lock an account
            wait = next(itertools.islice(after_refusals(), self.refusals, None))
            if (left := self.made_at + wait - time.monotonic()) > 0:
                message = "%s: its password was refused; a reload in %d s or later tries it again"
                _log.warning(message, plan.name, math.ceil(left))
                return False
        has_failed = self.member.state().has_failed
        return has_failed or without_limits(plan) != without_limits(self.plan)


class Changes(NamedTuple):
    """The cameras that a reload touches."""

    added: list[CameraPlan]
    restarted: list[CameraPlan]
    removed: list[CameraPlan]

    @classmethod
    def between(cls, running: Mapping[str, Running], plan: SitePlan) -> "Changes":
        """Compare what runs, by name, with what should. So a renamed camera is a new one."""
        names = {camera.name for camera in plan.cameras}
        return cls(
            [new for new in plan.cameras if new.name not in running],
            [
                new
                for new in plan.cameras
                if new.name in running and running[new.name].must_restart_for(new)
            ],
            [old.plan for name, old in running.items() if name not in names],
        )

    def __str__(self) -> str:
        parts = [
            f"{kind} {', '.join(camera.name for camera in cameras)}"
            for kind, cameras in zip(self._fields, self, strict=True)
            if cameras
        ]
        return "; ".join(parts) or "no camera was restarted"
