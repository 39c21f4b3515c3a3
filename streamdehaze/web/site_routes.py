"""A whole site's status, health and metrics, and the way to each of its cameras."""

import asyncio
import contextlib
import shutil
from collections.abc import Callable, Iterator

from aiohttp import web
from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.exposition import choose_encoder
from prometheus_client.registry import Collector

from streamdehaze.archive.plan import REASONS
from streamdehaze.live.outputs.player import Player
from streamdehaze.live.state import PARTS
from streamdehaze.site.member import Member
from streamdehaze.site.site import Site
from streamdehaze.web.camera_routes import CameraRoutes

_Gauge = GaugeMetricFamily
_Counter = CounterMetricFamily


class SiteRoutes(Collector):
    """Make this inside the event loop."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._cameras: dict[Player, CameraRoutes] = {}
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def add_to(self, router: web.UrlDispatcher) -> None:
        """Add its routes, and every camera's."""
        router.add_get("/status", self._status)
        router.add_get("/health", self._health)
        router.add_get("/metrics", self._metrics)
        router.add_get("/cameras/{name}", self._add_slash)
        CameraRoutes.add_for_any(router, "/cameras/{name}", self._asked_for)

    def forget_former_members(self) -> None:
        """Let go of the cameras that the site no longer has, and of their last pictures."""
        for player in self._cameras.keys() - {member.player for member in self._site.members}:
            del self._cameras[player]

    def collect(self) -> Iterator[Metric]:
        """Yield the metrics, when Prometheus asks."""
        readers: list[tuple[type[_Gauge | _Counter], str, str, Callable[[Member], float]]] = [
            (_Gauge, "up", "1 while pictures are coming.", lambda m: m.is_up),
            (_Gauge, "haze", "From 0 (clear) to 1 (dense).", lambda m: m.camera.dehazing.haze),
            (_Counter, "frames", "Frames received.", lambda m: m.camera.received.count),
            (_Counter, "dropped_frames", "Frames that a recording or a stream missed.", _dropped),
            (_Counter, "reconnects", "Returns after a loss.", lambda m: m.camera.reconnects),
            (_Counter, "lost_parts", "Parts of an HLS stream.", lambda m: m.camera.lost_parts),
            (_Gauge, "failed", "1 once it is given up.", lambda m: m.state().has_failed),
            (
                _Gauge,
                "delay_seconds",
                "From decoding to the result.",
                lambda m: m.camera.dehazing.delay,
            ),
            (
                _Counter,
                "written_bytes",
                "Size of the segments.",
                lambda m: m.recorder.bytes_written if m.recorder else 0,
            ),
            (
                _Counter,
                "streamed_frames",
                "Frames encoded, not passed, for the stream.",
                lambda m: m.feed.frames,
            ),
            (_Gauge, "viewers", "Of stream.ts, stream.mjpg and RTSP.", lambda m: m.audience.count),
        ]
        for kind, name, meaning, read in readers:
            family = kind(f"streamdehaze_{name}", meaning, labels=["camera"])
            for member in self._site.members:
                family.add_metric([member.name], read(member))
            yield family
        yield from self._problems_and_deletions()
        free = _Gauge("streamdehaze_disk_free_bytes", "On a recording's disk.", labels=["folder"])
        for folder in self._site.folders:
            with contextlib.suppress(OSError):
                free.add_metric([str(folder)], shutil.disk_usage(folder).free)
        yield free
        is_refused = self._site.refusal is not None
        yield _Gauge("streamdehaze_reload_refused", "1 until a reload succeeds.", is_refused)

    def _problems_and_deletions(self) -> Iterator[Metric]:
        problems = _Gauge("streamdehaze_problems", "As in /health.", labels=["camera", "part"])
        labels = ["camera", "reason"]
        files = _Counter("streamdehaze_deleted_files", "Segments deleted.", labels=labels)
        sizes = _Counter("streamdehaze_deleted_bytes", "Their size.", labels=labels)
        for member in self._site.members:
            troubled = [problem.part for problem in member.state().problems]
            for part in PARTS:
                problems.add_metric([member.name, part], troubled.count(part))
            if recorder := member.recorder:
                for reason in REASONS:
                    files.add_metric([member.name, reason], recorder.holding.deleted_files[reason])
                    sizes.add_metric([member.name, reason], recorder.holding.deleted_bytes[reason])
        yield from (problems, files, sizes)

    def _routes_of(self, member: Member) -> CameraRoutes:
        if member.player not in self._cameras:
            routes = CameraRoutes(member.player, member.state, member.feed, member.audience)
            self._cameras[member.player] = routes
        return self._cameras[member.player]

    def _asked_for(self, request: web.Request) -> CameraRoutes:
        if (member := self._site.find(request.match_info["name"])) is None:
            raise web.HTTPNotFound
        return self._routes_of(member)

    async def _add_slash(self, request: web.Request) -> web.Response:
        self._asked_for(request)
        query = f"?{request.rel_url.raw_query_string}" if request.query else ""
        raise web.HTTPFound(f"{request.rel_url.raw_name}/{query}")

    async def _status(self, _request: web.Request) -> web.Response:
        cameras = [self._routes_of(m).status() | {"name": m.name} for m in self._site.members]
        return web.json_response({"cameras": cameras, "reload_refused": self._site.refusal})

    async def _health(self, _request: web.Request) -> web.Response:
        lines = [
            f"{member.name}: {problem}\n"
            for member in self._site.members
            for problem in member.problems()
        ]
        return web.Response(text="".join(lines) or "ok\n", status=503 if lines else 200)

    async def _metrics(self, request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        body = await asyncio.to_thread(encode, self._registry)  # a slow disk must stall no viewer
        return web.Response(body=body, headers={"Content-Type": content_type})


def _dropped(member: Member) -> int:
    outputs = (
        member.feed,
        member.publishing,
        member.recorder.segments if member.recorder else None,
    )
    return max(output.dropped for output in outputs if output)
