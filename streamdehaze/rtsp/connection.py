"""The conversation with one client."""

import asyncio
import logging
import time
from collections.abc import Callable

from streamdehaze.live.feed import Description
from streamdehaze.rtsp import limits
from streamdehaze.rtsp.access import Guard, Verdict
from streamdehaze.rtsp.messages import Headers, Refusal, Request, Response, read_request
from streamdehaze.rtsp.sdp import session_description
from streamdehaze.rtsp.session import NO_PICTURE, Listener, Session
from streamdehaze.rtsp.transports import Link
from streamdehaze.site.member import Member

_METHODS = "OPTIONS, DESCRIBE, SETUP, PLAY, PAUSE, TEARDOWN, GET_PARAMETER, SET_PARAMETER"
# Once a connection has been let in, these need no password: they show nothing of a camera.
_HARMLESS = "GET_PARAMETER", "SET_PARAMETER", "TEARDOWN"
_WARM_SECONDS = 5.0  # for which a feed is kept going after DESCRIBE, for the PLAY that follows
_RETRY = [("Retry-After", 5)]  # seconds

_log = logging.getLogger(__name__)


class Connection:
    """Answers a client's requests in turn. It has one session at most, which ends with it."""

    def __init__(
        self,
        reader: asyncio.StreamReader,
        link: Link,
        find: Callable[[str], Member | None],
        guard: Guard,
    ) -> None:
        self.client_host: str = link.client_address[0]
        self.is_admitted = False  # whether it has given the token, or needs none
        self.session: Session | None = None
        self._reader, self._link, self._find, self._guard = reader, link, find, guard
        self._described: tuple[Listener, Description] | None = None
        self._wrong_passwords = 0
        self._timeout: asyncio.TimerHandle | None = None
        self._login_deadline = time.monotonic() + limits.LOGIN_SECONDS
        self.task = asyncio.create_task(self._run())

    def hang_up(self, refusal: Refusal | None = None) -> None:
        """End the connection and its session."""
        if refusal:
            _log.debug("hung up on the RTSP client at %s: %s", self.client_host, refusal)
            self._link.write(refusal.response.encode(None))
        self.task.cancel()

    async def _run(self) -> None:
        try:
            self._watch_the_time()
            await self._converse()
        except Refusal as refusal:
            self.hang_up(refusal)
        except (EOFError, OSError):
            pass  # the client has gone, or reads no answers
        except Exception:
            _log.exception("an RTSP request failed")
        finally:
            if self._timeout:
                self._timeout.cancel()
            if self.session:
                self.session.say_goodbye()
            self._end_session()

    async def _converse(self) -> None:
        count, counted_since = 0, time.monotonic()
        while self._wrong_passwords < limits.WRONG_PASSWORDS:
            request = await read_request(self._reader)
            self._link.note_life()
            if time.monotonic() - counted_since > limits.MESSAGE_SECONDS:
                count, counted_since = 0, time.monotonic()
            count += 1
            if count > limits.MESSAGES:
                raise Refusal(503, "There are too many requests.", _RETRY)
            if request:
                try:
                    response = await self._answer(request)
                except Refusal as refusal:
                    _log.debug("refused the RTSP client at %s: %s", self.client_host, refusal)
                    response = refusal.response
                await self._link.send(response.encode(request.headers["cseq"]))

    def _watch_the_time(self) -> None:
        """Hang up if the client is overdue, and else look again when it next could be."""
        now = time.monotonic()
        deadline = self._link.alive_at + limits.SESSION_SECONDS + limits.GRACE_SECONDS
        if not self.is_admitted:
            deadline = min(deadline, self._login_deadline)
        if now < deadline:
            loop = asyncio.get_running_loop()
            self._timeout = loop.call_later(deadline - now, self._watch_the_time)
        else:
            _log.debug("the RTSP client at %s has timed out", self.client_host)
            self.hang_up()

    async def _answer(self, request: Request) -> Response:
        self._check_password(request)
        if required := request.headers.get("require"):
            raise Refusal(551, "No extension is offered.", [("Unsupported", required)])
        match request.method:
            case "OPTIONS":
                return Response(headers=[("Public", _METHODS)])
            case "DESCRIBE":
                return await self._describe(request)
            case "SETUP":
                return await self._set_up(request)
            case "PLAY":
                return self._play(request)
            case "PAUSE":
                self._session_of(request).pause()
                return self._granted()
            case "TEARDOWN":
                self._session_of(request)
                self._end_session()
                return Response()
            case "GET_PARAMETER" | "SET_PARAMETER":  # which clients send as keep-alives
                if "session" in request.headers:
                    self._session_of(request)
                if request.method == "SET_PARAMETER" and request.body.strip():
                    raise Refusal(451, "There is nothing to set.")
                return self._granted()
        raise Refusal(405, "The cameras can only be played.", [("Allow", _METHODS)])

    def _check_password(self, request: Request) -> None:
        """This comes before all else, so a stranger cannot learn which cameras there are."""
        verdict = self._guard.check(request)
        self._wrong_passwords += verdict is Verdict.WRONG
        if verdict is Verdict.RIGHT:
            self.is_admitted = True
        elif request.method != "OPTIONS" and not (self.is_admitted and request.method in _HARMLESS):
            raise Refusal(401, "Give the token as the password.", self._guard.challenges(verdict))

    async def _describe(self, request: Request) -> Response:
        camera, track, base = request.target
        if track:
            raise Refusal(404, "A camera is at /NAME, with nothing after it.")
        if self.session is None:
            self._forget_description()
        description = await self._description_of(self._member_with_room(camera))
        text = session_description(camera, description, self._link.own_address[0])
        return Response(200, [("Content-Base", base), ("Content-Type", "application/sdp")], text)

    async def _set_up(self, request: Request) -> Response:
        camera, track, base = request.target
        if self.session or "session" in request.headers:
            session = self._session_of(request)
            if camera != session.camera:
                raise Refusal(455, "A connection plays one camera. Open another.")
        else:
            member = self._member_with_room(camera)
            description = await self._description_of(member)
            self._check_room(member)  # others may have come meanwhile
            session = Session(
                camera, member.feed, member.audience, description, self._link, self.hang_up
            )
        try:
            headers = session.set_up(track, base + track, request.headers.get("transport", ""))
            self.session = session
        finally:
            if self.session is None:
                session.close()
        return self._granted(headers)

    def _play(self, request: Request) -> Response:
        session = self._session_of(request)
        member = self._find(session.camera)
        if member is None or member.feed is not session.feed:
            self._end_session()
            raise Refusal(454, "The camera has been changed or removed.")
        # The session subscribes anew, so it starts at a keyframe however long ago DESCRIBE was.
        headers = session.play(request.headers.get("user-agent", ""))
        self._forget_description()
        return self._granted(headers)

    def _granted(self, headers: Headers = ()) -> Response:
        if self.session:
            headers = [("Session", f"{self.session.id};timeout={limits.SESSION_SECONDS}"), *headers]
        return Response(200, headers)

    def _session_of(self, request: Request) -> Session:
        """Return the connection's session. A request need not name it, but may name no other."""
        named = request.headers.get("session", "").partition(";")[0].strip()
        if self.session is None or named not in ("", self.session.id):
            raise Refusal(454, "This connection has no such session.")
        return self.session

    def _member_with_room(self, camera: str) -> Member:
        member = self._find(camera)
        if member is None:
            raise Refusal(404, "There is no such camera.")
        self._check_room(member)
        if not member.feed.is_available:
            raise Refusal(503, NO_PICTURE, _RETRY)
        return member

    def _check_room(self, member: Member) -> None:
        if member.audience.is_full and not (self.session and self.session.feed is member.feed):
            raise Refusal(
                503, f"This camera has its {member.audience.most} viewers already.", _RETRY
            )

    async def _description_of(self, member: Member) -> Description:
        """Return what this client has been told of a camera, or else find it out."""
        if self._described and self._described[0].feed is member.feed:
            return self._described[1]
        self._forget_description()
        listener = Listener(member.feed)
        try:
            description = await listener.description()
        except BaseException:
            listener.close()
            raise
        self._described = listener, description
        self._cooling = asyncio.get_running_loop().call_later(_WARM_SECONDS, listener.close)
        return description

    def _forget_description(self) -> None:
        if self._described:
            self._cooling.cancel()
            self._described[0].close()
            self._described = None

    def _end_session(self) -> None:
        self._forget_description()
        if self.session:
            self.session.close()
            self.session = None
