"""Real cameras on loopback, for the tests and the benchmarks."""

import base64
import contextlib
import io
import itertools
import math
import socket
import ssl
import subprocess
import sys
import threading
import time
from collections import deque
from fractions import Fraction
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import quote

import av
import numpy as np
from PIL import Image

from streamdehaze.picture import Array
from tools.street import as_bytes, street

PASSWORD = "s3cret p@ss#/?%:é"
SYSTEM_PYTHON = "/usr/bin/python3"

_BITS, _BIT = 12, 16  # of a frame's number, and the pixels that each takes
_MOST_RESERVED = 64 if sys.platform == "linux" else 0  # elsewhere no server could use such a port

_reserved: deque[socket.socket] = deque()


def free_port() -> int:
    """Return a port that nothing listens on, and that the system gives to nobody else for now.

    A socket that is bound but does not listen keeps it, even while its server is down.
    """
    _reserved.append(keeper := socket.socket())
    keeper.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    keeper.bind(("127.0.0.1", 0))
    port = keeper.getsockname()[1]
    if len(_reserved) > _MOST_RESERVED:
        _reserved.popleft().close()
    return port


def write_loop(
    path: Path, size: tuple[int, int], fps: int, seconds: int, visibility: float = 110
) -> Path:
    """Write what a camera would send: the foggy street with sensor noise, a keyframe a second."""
    rng, width, height = np.random.default_rng(0), *size
    with av.open(str(path), "w") as container:
        options = {"preset": "veryfast", "tune": "zerolatency", "g": str(fps), "crf": "23"}
        stream = container.add_stream("libx264", fps, options, width=width, height=height)
        packets = []
        for index in range(fps):
            picture = street(*size, time=index / fps).fogged(visibility) + rng.normal(
                0, 0.008, (height, width, 1)
            )
            packets += stream.encode(av.VideoFrame.from_ndarray(as_bytes(picture), "rgb24"))
        for index, packet in enumerate(packets * seconds):
            copy = av.Packet(bytes(packet))
            copy.stream, copy.time_base, copy.is_keyframe = (
                stream,
                Fraction(1, fps),
                index % fps == 0,
            )
            copy.pts = copy.dts = index
            copy.duration = 1
            container.mux(copy)
    return path


class RtspCamera:
    """GStreamer's server in a process, which can be killed, stalled and started again."""

    def __init__(self, clip: Path, tls: tuple[Path, ...] = ()) -> None:
        self.clip, self.port, self._tls = clip, free_port(), tls
        self.process: subprocess.Popen | None = None

    def url(self, path: str = "video", login: str = f"admin:{quote(PASSWORD, safe='')}@") -> str:
        """Return an address, by default with the right password."""
        return f"rtsp{'s' * bool(self._tls)}://{login}127.0.0.1:{self.port}/{path}"

    def start(self) -> None:
        """Return once it listens."""
        script = Path(__file__).with_name("rtsp_server.py")
        command = [SYSTEM_PYTHON, script, str(self.port), self.clip, PASSWORD, *self._tls]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE)
        if self.process.stdout.readline() != b"ready\n":
            raise RuntimeError("the RTSP server did not start")

    def close(self) -> None:
        """Pull the plug."""
        if self.process:
            self.process.kill()
            self.process.communicate()
            self.process = None


def number_of(image: Array) -> int:
    """Read the number that an `MjpegCamera` drew on a frame."""
    cells = image[_BIT // 2, _BIT // 2 :: _BIT][:_BITS].mean(axis=1)
    return sum(1 << bit for bit, level in enumerate(cells) if level > 128)


def numbered(picture: Array, number: int) -> Array:
    """Draw a number on a picture, for `number_of`."""
    picture[:_BIT, : _BITS * _BIT] = (255 * (number >> np.arange(_BITS) & 1)).repeat(_BIT)[:, None]
    return picture


@cache
def _foggy_street(size: tuple[int, int]) -> Array:
    return as_bytes(street(*size).fogged(110))


def _numbered_jpeg(size: tuple[int, int], number: int) -> bytes:
    picture = numbered(_foggy_street(size).copy(), number)
    Image.fromarray(picture).save(file := io.BytesIO(), "JPEG", quality=90)
    return file.getvalue()


class MjpegCamera:
    """An HTTP camera in threads, whose frames are numbered from 0 on each connection.

    `/snapshot.jpg` gives single pictures, numbered by the requests so far.
    """

    def __init__(
        self, fps: float = 10, password: str | None = None, tls: tuple[Path, ...] = ()
    ) -> None:
        self.port, self.size, self.fps, self.sent = free_port(), (320, 180), fps, 0
        self.url = f"http{'s' * bool(tls)}://127.0.0.1:{self.port}/video"
        self._login = (
            password and "Basic " + base64.b64encode(f"admin:{password}".encode()).decode()
        )
        self.refusal: int | None = None  # a status to answer every request with
        self.requests = 0
        self.last_number: float = math.inf  # after this frame it is silent, until that is raised
        self.sent_at: dict[int, float] = {}  # each frame's moment, by `time.monotonic`
        self._tls = tls
        self._server: ThreadingHTTPServer | None = None

    @property
    def size(self) -> tuple[int, int]:
        """Of the pictures. It may be set at any time."""
        return self._size

    @size.setter
    def size(self, size: tuple[int, int]) -> None:
        _foggy_street(size)  # drawn now, since a client would take that pause for a lost camera
        self._size = size

    def start(self) -> None:
        """Return once it listens."""
        camera = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self) -> None:
                with contextlib.suppress(OSError):
                    camera._serve(self)

            def log_message(self, *_: object) -> None:
                pass

        self._server = server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        if self._tls:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(*self._tls)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()

    def close(self) -> None:
        """Hang up on everyone, and stop listening."""
        server, self._server = self._server, None
        if server:
            server.shutdown()
            server.server_close()

    def _serve(self, request: BaseHTTPRequestHandler) -> None:
        self.requests += 1
        refused = self._login and request.headers["Authorization"] != self._login
        refused = self.refusal or (refused and 401)
        request.send_response(refused or 200)
        if refused:
            request.send_header("WWW-Authenticate", 'Basic realm="camera"')
        if request.path.startswith("/snapshot.jpg") and not refused:
            jpeg = _numbered_jpeg(self.size, self.requests)
            request.send_header("Content-Type", "image/jpeg")
            request.send_header("Content-Length", str(len(jpeg)))
            request.end_headers()
            request.wfile.write(jpeg)
            return
        request.send_header("Content-Type", "multipart/x-mixed-replace; boundary=frame")
        request.end_headers()
        due = time.monotonic()
        for number in itertools.count():
            while number > self.last_number and self._server is request.server:
                time.sleep(0.01)
            if refused or self._server is not request.server:
                return
            jpeg = _numbered_jpeg(self.size, number)
            time.sleep(max(due - time.monotonic(), 0))
            due = max(due + 1 / self.fps, time.monotonic() - 0.1)
            head = b"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(jpeg)
            self.sent_at[number] = time.monotonic()
            request.wfile.write(head + jpeg + b"\r\n")
            self.sent = number
