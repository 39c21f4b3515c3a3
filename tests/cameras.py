"""Senders, receivers and recordings for the tests of cameras."""

import http.server
import ssl
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial

from streamdehaze import record
from streamdehaze.live.arrivals import warm_up
from streamdehaze.live.camera import Camera
from streamdehaze.media.addresses import source_address
from streamdehaze.options.declaration import checked
from streamdehaze.options.jobs import StreamOptions
from tests.footage import shown
from tests.support import listening, require, running
from tools.cameras import free_port, number_of


def files(folder, pattern="[!.]*"):
    return sorted(folder.glob(pattern))


def numbers(paths):
    return [number_of(frame) for path in paths for frame in shown(path)]


@contextmanager
def recording(*arguments, **options):
    stop = threading.Event()
    with ThreadPoolExecutor(1) as thread:
        try:
            yield thread.submit(record, *arguments, stop=stop, **options)
        finally:
            stop.set()


@contextmanager
def served(clip, *arguments):
    """ffmpeg as an HTTP camera with sound, for one connection."""
    warm_up({})  # or the clip might be over before the kernels are compiled
    url = f"http://127.0.0.1:{free_port()}/live"
    command = [require("ffmpeg", "ffmpeg"), "-v", "quiet", "-nostdin", "-re", "-i", clip]
    command += ["-re", "-f", "lavfi", "-i", "sine=r=16000", "-max_interleave_delta", 100_000]
    with running([*command, *arguments, "-flush_packets", 1, "-listen", 1, url]) as server:
        listening(server)
        yield url


@contextmanager
def file_server(folder, certificate=None, intercept=lambda _request: False):
    """Serve a folder. `intercept` may answer a request instead, and then returns true."""

    class Handler(http.server.SimpleHTTPRequestHandler):
        def do_GET(self):
            if not intercept(self):
                super().do_GET()

        def answer(self, status, body=b"", **headers):
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name.replace("_", "-"), value)
            self.end_headers()
            self.wfile.write(body)
            return True

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(Handler, directory=folder)
    ) as server:
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(*certificate)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        try:
            yield f"http{'s' * bool(certificate)}://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@contextmanager
def connected(url, *outputs, **options):
    """A camera that feeds some outputs."""
    camera = Camera(source_address(url), checked(StreamOptions, options), outputs)
    camera.start()
    with closing(camera):
        yield camera


def receiver(url, path, *limit):
    listen = ["-rtsp_flags", "listen"] if url.startswith("rtsp") else ["-listen", 1]
    listen += ["-fpsprobesize", 0, "-analyzeduration", 10**6]
    return running(
        [
            require("ffmpeg", "ffmpeg"),
            "-v",
            "error",
            "-nostdin",
            *listen,
            "-i",
            url,
            *limit,
            "-c",
            "copy",
            path,
        ]
    )
