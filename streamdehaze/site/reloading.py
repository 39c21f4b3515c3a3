"""Reload a running site: check all that can be checked, and only then touch its cameras."""

import logging
import queue
import threading
from collections.abc import Callable
from pathlib import Path

from streamdehaze.errors import DehazeError, OptionError
from streamdehaze.live.archive import make_archive_folder
from streamdehaze.live.arrivals import warm_up
from streamdehaze.live.outputs.output import in_words
from streamdehaze.memory_file import try_file
from streamdehaze.site.site import Site
from streamdehaze.site.site_check import try_encoders
from streamdehaze.site.site_file import CameraPlan, SitePlan

_FIXED = "host", "port", "rtsp_port"  # whose sockets were claimed at the start

_log = logging.getLogger(__name__)


class Reloader:
    """Reloads in a thread of its own, so that no viewer waits for that.

    Args:
        load: reads the plan anew and checks it, as for a start.
        requests: has True for each request to reload. Several that wait count as one.
    """

    def __init__(
        self, site: Site, load: Callable[[], SitePlan], requests: "queue.SimpleQueue[bool]"
    ) -> None:
        self._site, self._load, self._requests = site, load, requests
        self._thread = threading.Thread(target=self._run, name="streamdehaze reload", daemon=True)

    def start(self) -> None:
        """Begin with any request that came while the site was starting."""
        self._thread.start()

    def close(self) -> None:
        """Wait for a reload that is under way, and make no more."""
        if self._thread.is_alive():
            self._requests.put(False)
            self._thread.join()

    def _run(self) -> None:
        while self._wait_for_request():
            reload_site(self._site, self._load)

    def _wait_for_request(self) -> bool:
        requests = [self._requests.get()]
        while not self._requests.empty():
            requests.append(self._requests.get())
        return all(requests)


def reload_site(site: Site, load: Callable[[], SitePlan]) -> None:
    """Give a site a new plan. If that is refused, `site.refusal` says why, and the old goes on."""
    try:
        plan = load()
        _check_fixed(site.plan, plan)
        changes, has_new_token = site.changes_for(plan), plan.server.get("token") != site.token
        _prepare(changes.added + changes.restarted, site)
        site.change(plan, changes)
    except Exception as error:
        if not isinstance(error, DehazeError):
            _log.debug("the reload failed", exc_info=True)
        site.refusal = in_words(error)
        _log.error("the site file is refused, and the old one goes on: %s", site.refusal)
    else:
        site.refusal = None
        ending = "; the token is new, so every viewer's stream was ended" * has_new_token
        _log.info("reloaded the site file: %s%s", changes, ending)


def _check_fixed(old: SitePlan, new: SitePlan) -> None:
    for key in _FIXED:
        before, after = (plan.server.get(key, "none") for plan in (old, new))
        if before != after:
            raise OptionError(f"{key} has changed from {before} to {after}, which needs a restart")


def _prepare(cameras: list[CameraPlan], site: Site) -> None:
    """Raise what would stop these cameras from starting, and compile their kernels."""
    for camera in cameras:
        try_encoders(camera)
    for camera in cameras:
        # A folder in use is not tried, or a full disk would refuse the limits that mend it.
        if camera.folder and camera.folder not in site.folders:
            make_archive_folder(camera.folder)
        if "memory" in camera.options:
            try_file(Path(camera.options["memory"]))
    for camera in cameras:
        warm_up(camera.options)  # now, while the camera that it replaces still records
