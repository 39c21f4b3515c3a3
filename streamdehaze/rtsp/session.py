"""One client's viewing of one camera."""

import asyncio
import contextlib
import logging
import secrets
import time
from collections.abc import Callable
from typing import NamedTuple

from streamdehaze.live.audience import Audience
from streamdehaze.live.feed import VIDEO_CLOCK, Description, Feed, FeedPacket
from streamdehaze.rtsp import limits
from streamdehaze.rtsp.fast_forward import FastForward, needs_fast_forward
from streamdehaze.rtsp.messages import Headers, Refusal
from streamdehaze.rtsp.sdp import SOUND_TRACK, VIDEO_TRACK
from streamdehaze.rtsp.track import Track
from streamdehaze.rtsp.transports import Datagrams, Interleaved, Link, Transport, choose_transport

NO_PICTURE = "There is no picture from the camera."
_RESUMING_GAP = 0.1  # seconds at least from the last frame before a pause to the first after it

_log = logging.getLogger(__name__)


class Listener:
    """A subscription to a feed that the event loop can wait on, until it is closed."""

    def __init__(self, feed: Feed) -> None:
        self.feed = feed
        loop, self._has_news = asyncio.get_running_loop(), asyncio.Event()

        def notify() -> None:
            with contextlib.suppress(RuntimeError):  # the server has closed before its cameras
                loop.call_soon_threadsafe(self._has_news.set)

        self._held = contextlib.ExitStack()
        self._subscription = self._held.enter_context(feed.subscribe(notify))

    async def description(self) -> Description:
        """Wait until the feed knows its tracks."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(limits.DESCRIPTION_SECONDS):
                while not (self._subscription.description or self._subscription.has_ended):
                    await self._news()
        if self._subscription.description is None:
            raise Refusal(503, NO_PICTURE)
        return self._subscription.description

    async def frames(self) -> list[FeedPacket]:
        """Wait for more. There are none once the subscription has ended."""
        while not self._subscription.has_ended:
            if frames := self._subscription.take():
                return frames
            await self._news()
        return []

    def close(self) -> None:
        """Leave the feed. A second call does nothing."""
        self._held.close()

    async def _news(self) -> None:
        await self._has_news.wait()
        self._has_news.clear()


class _Route(NamedTuple):
    """A track that the client has set up."""

    url: str
    track: Track
    transport: Transport
    channels: tuple[int, ...]  # of the connection, if it takes any

    async def send(self, frame: FeedPacket) -> None:
        if report := self.track.report_before(frame):
            self.transport.send_report(report)
        await self.transport.send(self.track.packets(frame))


class Session:
    """Lasts from the first SETUP to TEARDOWN, and counts as one viewer all that time.

    `hang_up` is called when the stream cannot go on.
    """

    def __init__(
        self,
        camera: str,
        feed: Feed,
        audience: Audience,
        description: Description,
        link: Link,
        hang_up: Callable[[], object],
    ) -> None:
        self.id, self.camera, self.feed = secrets.token_hex(8), camera, feed
        self._sound, self._link, self._hang_up = description.sound, link, hang_up
        self._routes: dict[str, _Route] = {}
        self._playing: tuple[Listener, asyncio.Task[None]] | None = None
        self._began_at = time.time()
        self._first_played_at: float | None = None  # by `time.monotonic`
        self._name = secrets.token_hex(8)  # by which a client knows that the tracks belong together
        self._seat = contextlib.ExitStack()
        self._seat.enter_context(audience.joined())

    def set_up(self, name: str, url: str, offers: str) -> Headers:
        """Add a track, or give it another transport. One with no name is the video."""
        name = name or VIDEO_TRACK
        if name != VIDEO_TRACK and not (name == SOUND_TRACK and self._sound):
            raise Refusal(404, "The camera has no such track.")
        if self._playing:
            raise Refusal(455, "Tracks cannot be changed while they play.")
        others = [route for other, route in self._routes.items() if other != name]
        is_tcp, numbers = choose_transport(offers, {n for route in others for n in route.channels})
        transport = (Interleaved if is_tcp else Datagrams)(self._link, numbers)
        if replaced := self._routes.get(name):
            replaced.transport.close()
        track = Track(self._sound if name == SOUND_TRACK else None, self._name, self._began_at)
        self._routes[name] = _Route(url, track, transport, numbers if is_tcp else ())
        return [("Transport", f"{transport.header};ssrc={track.source:08X}")]

    def play(self, user_agent: str) -> Headers:
        """Start from the present. Nothing is sent before the caller next waits."""
        if self._playing:  # some clients repeat PLAY as their keep-alive
            return [("Range", "npt=now-")]
        if self._first_played_at is None:
            self._first_played_at, seconds = time.monotonic(), 0.0
        else:
            reached = max(route.track.seconds for route in self._routes.values())
            seconds = max(time.monotonic() - self._first_played_at, reached + _RESUMING_GAP)
        listener = Listener(self.feed)
        self._playing = listener, asyncio.create_task(self._play(listener, seconds, user_agent))
        starts = (
            f"url={url};seq={track.next_number};rtptime={track.timestamp_at(seconds)}"
            for url, track, _, _ in self._routes.values()
        )
        return [("Range", f"npt={seconds:.3f}-"), ("RTP-Info", ",".join(starts))]

    def pause(self) -> None:
        """Stop sending. What the camera sees meanwhile is not kept."""
        if self._playing:
            (listener, task), self._playing = self._playing, None
            task.cancel()
            listener.close()
        for route in self._routes.values():
            route.track.stop()

    def say_goodbye(self) -> None:
        """Tell a client that is playing that no more will come."""
        if self._playing:
            for route in self._routes.values():
                route.transport.send_report(route.track.goodbye())

    def close(self) -> None:
        """Let go of everything."""
        self.pause()
        for route in self._routes.values():
            route.transport.close()
        self._seat.close()

    async def _play(self, listener: Listener, seconds: float, user_agent: str) -> None:
        try:
            await self._send_frames(listener, seconds, user_agent)
        except TimeoutError:
            client = self._link.client_address[0]
            _log.warning(
                "%s: dropped the RTSP viewer at %s, which had stalled", self.camera, client
            )
        except OSError:
            pass  # the client has gone
        except Exception:
            _log.exception("%s: an RTSP session failed", self.camera)
        self._hang_up()

    async def _send_frames(self, listener: Listener, seconds: float, user_agent: str) -> None:
        """Send until the feed ends. Its first picture is given the session's time `seconds`."""
        video, sound = self._routes.get(VIDEO_TRACK), self._routes.get(SOUND_TRACK)
        sound_rate = self._sound.rate if self._sound else 1
        origin = None  # the feed's time at that picture
        is_hurried = needs_fast_forward(user_agent)
        source = FastForward(listener.frames, sound_rate) if is_hurried else listener
        while frames := await source.frames():
            if origin is None:
                if not (first := next((frame for frame in frames if frame.is_video), None)):
                    continue
                if sound and (await listener.description()).sound != self._sound:
                    return  # the client will come back, and be told of the new sound
                origin = first.pts / VIDEO_CLOCK
                for route in self._routes.values():
                    route.track.start(seconds, origin)
            for frame in frames:
                if video and frame.is_video:
                    await video.send(frame)
                    if frame is not frames[-1]:
                        await asyncio.sleep(0)  # a backlog must not keep the other clients waiting
                elif sound and not frame.is_video and frame.pts / sound_rate >= origin:
                    await sound.send(frame)
