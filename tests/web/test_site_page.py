"""The site's page, in Chromium."""

import io
import json
import select
import signal
import socket
import socketserver
import threading
import time
import urllib.request
from contextlib import closing, contextmanager, suppress

import av
import numpy as np
import pytest
from PIL import Image
from selenium.webdriver import ActionChains, Keys

from streamdehaze.web.thumbnails import MOST_BYTES, thumbnail_of
from tests.clients import serving, texts
from tests.support import wait_for
from tools.cameras import RtspCamera, free_port, write_loop

FILES = "stream.ts", "stream.mjpg", "snapshot.jpg"


def pictures(browser):
    return browser.execute_script("return [...document.images].filter(i => i.naturalWidth).length")


def write_site(path, top="", **sources):
    cameras = (f'[cameras.{name}]\nsource = "{source}"\n' for name, source in sources.items())
    path.write_text(f"{top}\n{''.join(cameras)}")
    return path


def noise(width, height):
    return np.random.default_rng(0).integers(0, 2, (height, width, 3), np.uint8) * 255


@contextmanager
def metered(site):
    """Yield another address of a site, and the sizes of all that passes it in either direction."""
    sizes, port = [], int(site.url.rpartition(":")[2])

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            with suppress(OSError), socket.create_connection(("127.0.0.1", port)) as inner:
                ends = {self.request: inner, inner: self.request}
                while data := (source := select.select(list(ends), [], [])[0][0]).recv(65536):
                    sizes.append(len(data))
                    ends[source].sendall(data)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        try:
            yield f"http://127.0.0.1:{server.server_address[1]}", sizes
        finally:
            server.shutdown()


@pytest.mark.oldest
@pytest.mark.parametrize("size", [(640, 360), (1920, 1080), (360, 640), (4000, 2), (1, 1)])
def test_no_picture_makes_a_large_thumbnail(size):
    jpeg = thumbnail_of(noise(*size))
    assert len(jpeg) <= MOST_BYTES
    assert max(Image.open(io.BytesIO(jpeg)).size) >= min(*size, 200)


@pytest.mark.parametrize("has_clipboard", [True, False])
def test_addresses_are_copied_as_the_page_was_reached_without_the_token(
    mjpeg, browser, has_clipboard
):
    port = free_port()
    flags = "--port", 0, "--rtsp-port", port, "--token", "hunter2"
    with serving("serve", f"gate={mjpeg.url}", *flags) as site:
        assert site.ask("/overview")[0] == site.ask("/overview/gate.jpg")[0] == 401
        root = site.url.replace("127.0.0.1", "localhost")
        if has_clipboard:
            browser.get(f"{root}/?token=hunter2")
        else:
            browser.get(root.replace("//", "//me:hunter2@"))
            browser.execute_script("delete Navigator.prototype.clipboard")
        expected = [f"rtsp://localhost:{port}/gate", *(f"{root}/cameras/gate/{f}" for f in FILES)]
        assert wait_for(lambda: texts(browser, "code")) == expected
        assert "as the password" in texts(browser, "footer")[0]
        browser.execute_script("document.body.append(document.createElement('input'))")
        field = browser.find_element("css selector", "input")

        def pasted():
            field.clear()
            field.send_keys(Keys.CONTROL, "v")
            return field.get_property("value")

        buttons = browser.find_elements("css selector", "button")
        for button, address in zip(buttons, expected, strict=True):
            button.click()
            wait_for(lambda address=address: pasted() == address)
        browser.find_element("css selector", "main a").click()
        wait_for(lambda: "haze 0." in "".join(texts(browser, "#facts")))


def test_it_follows_reloads_and_shows_a_refused_one(mjpeg, browser, tmp_path):
    path = write_site(tmp_path / "site.toml", gate=mjpeg.url, yard=mjpeg.url)
    with serving("serve", path, "--port", 0) as site:

        def reload(top="", **sources):
            write_site(path, top, **sources)
            site.process.send_signal(signal.SIGHUP)

        def last_hour(name):
            day = json.loads(site.ask("/overview")[1])["haze"].get(name, [])
            return [haze for haze in day[-12:] if haze is not None]

        browser.get(site.url)
        wait_for(lambda: pictures(browser) == 2 and last_hour("gate") and texts(browser, "code"))
        assert not any("rtsp" in address for address in texts(browser, "code"))
        assert texts(browser, "footer, #refusal") == []

        reload('"<b>" = 1', gate=mjpeg.url)
        assert "unknown key <b>" in wait_for(lambda: texts(browser, "#refusal"))[0]
        assert texts(browser, "h2") == ["gate", "yard"]

        reload(roof=mjpeg.url, gate=f"http://127.0.0.1:{free_port()}/video")
        wait_for(lambda: texts(browser, "h2") == ["roof", "gate"])
        wait_for(lambda: texts(browser, ".state") == ["live", "lost"])
        wait_for(lambda: len(texts(browser, "code")) == 6 and not texts(browser, "#refusal"))
        wait_for(lambda: last_hour("roof"))
        assert last_hour("gate")[-1] > 0.5
        assert not last_hour("yard")
        assert [site.ask(f"/overview/{name}.jpg")[0] for name in ("gate", "yard")] == [503, 404]

        browser.get(f"{site.url}/cameras/roof/")
        reload(gate=mjpeg.url)
        wait_for(lambda: texts(browser, "#alert") == ["The site no longer has this camera."])

        browser.get(site.url)
        wait_for(lambda: texts(browser, "h2"))
        reload('token = "new"', gate=mjpeg.url)
        wait_for(lambda: "The token has changed" in texts(browser, "#summary")[0])


def test_it_says_which_cameras_are_passed_and_when_the_server_is_gone(rtsp, browser, tmp_path):
    path = tmp_path / "site.toml"
    clip = write_loop(tmp_path / "clear.mp4", (320, 180), 10, 120, visibility=1e6)
    with closing(RtspCamera(clip)) as clear:
        clear.start()
        write_site(path, "pass_clear = true", gate=rtsp.url(), yard=clear.url())
        with serving("serve", path, "--port", 0) as site:
            browser.get(site.url)
            wait_for(lambda: texts(browser, ".stream") == ["dehazed", "passed"])
    wait_for(lambda: texts(browser, "#summary") == ["The server does not answer."])
    assert texts(browser, ".stream, .state, .haze") == []


def test_the_plot_tells_clear_air_from_a_gap(mjpeg, browser):
    with serving("serve", f"gate={mjpeg.url}", "--port", 0) as site:
        browser.set_window_size(1000, 800)
        browser.get(site.url)
        wait_for(lambda: texts(browser, "code"))
        browser.execute_script("cards.get('gate').showDay([0, 0, null, 0.75, null])")
        curve = browser.find_element("css selector", ".curve").get_attribute("d")
        assert curve == "M0,1 L0.1,1 0.3,1 H0.4 M0.6,0.25 L0.7,0.25 H0.8"
        assert texts(browser, ".reading") == ["highest mean 0.75"]
        plot = browser.find_element("css selector", "svg")
        for share, words in (0, ": no picture"), (0.2, ": haze 0.75"):
            across = share * plot.size["width"]
            ActionChains(browser).move_to_element_with_offset(plot, across, 0).perform()
            assert texts(browser, ".reading")[0].endswith(words)


def test_eight_noisy_cameras_take_under_2_mbit_and_a_hidden_tab_nothing(browser, tmp_path, kernels):
    with av.open(clip := tmp_path / "noise.mkv", "w") as container:
        stream = container.add_stream("mjpeg", 1, width=640, height=360, pix_fmt="yuvj420p")
        for _ in range(60):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(noise(640, 360), "rgb24")))
    cameras = (f"camera{number}={clip}" for number in range(8))
    with serving("serve", *cameras, "--port", 0) as site, metered(site) as (url, sizes):
        browser.set_window_size(1800, 1400)
        browser.get(url)
        wait_for(lambda: pictures(browser) == 8)
        before, start = sum(sizes), time.monotonic()
        wait_for(lambda: sum(sizes) - before > 30 * MOST_BYTES)
        assert 8 * (sum(sizes) - before) / (time.monotonic() - start) < 2e6

        def is_silent():
            passed = len(sizes)
            time.sleep(2.5)
            return len(sizes) == passed

        page = browser.current_window_handle
        browser.switch_to.new_window("tab")
        wait_for(is_silent)
        browser.close()
        browser.switch_to.window(page)
        wait_for(lambda: not is_silent())


def test_the_page_wakes_no_resting_camera(mjpeg, browser):
    with serving("serve", f"gate={mjpeg.url}", "--port", 0) as site:

        def frames_shown():
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with opener.open(f"{site.url}/cameras/gate/snapshot.jpg?width=8") as reply:
                return int(reply.headers["X-Frame-Number"])

        browser.get(site.url)
        wait_for(lambda: pictures(browser))
        start, before, sent = time.monotonic(), frames_shown(), mjpeg.sent
        wait_for(lambda: mjpeg.sent > sent + 30)
        assert frames_shown() - before <= 2 * (time.monotonic() - start) + 2  # of 10 a second
