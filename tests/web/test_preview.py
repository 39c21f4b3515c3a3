"""The web preview, with real clients and a real browser."""

import signal
import socket
import time

import av
import numpy as np
import psutil
import pytest
from selenium import webdriver
from selenium.webdriver import ActionChains

from tests.clients import JSON, serving
from tests.footage import FOGGY
from tests.scenes import levels_apart
from tests.support import cli, wait_for
from tools.cameras import MjpegCamera, number_of


@pytest.fixture
def site(mjpeg):
    with serving("preview", mjpeg.url + "?password=hunter2", "--web", 0) as site:
        wait_for(lambda: site.status()["frames"])
        yield site


def encodes_nothing(site):
    """Tell whether no JPEG is made while half a second's frames come."""
    before = site.status()
    wait_for(lambda: site.status()["frames"] > before["frames"] + max(before["fps"] / 2, 5))
    return site.status()["jpegs"] == before["jpegs"] > 0


def test_routes(site, mjpeg):
    wait_for(lambda: site.status()["frames"] > 5)
    status = site.status()
    assert (status["state"], status["source"], status["jpegs"]) == ("live", mjpeg.url, 0)
    assert status["haze"] > 0.5
    assert levels_apart(site.picture(), site.picture("original")) > 10
    with av.open(site.url + "/stream.mjpg", timeout=30) as container:
        frames = container.decode(video=0)
        first, second = (number_of(next(frames).to_ndarray(format="rgb24")) for _ in range(2))
    assert second > first
    assert site.ask("/settings", b'{"strength": 0}', JSON)[0] == 200
    wait_for(lambda: levels_apart(site.picture()[20:], site.picture("original")[20:]) < 1)
    for body in b'{"strength": 9}', b"[]", b"{", b"\xff":
        assert site.ask("/settings", body, JSON)[0] == 400
    assert site.ask("/snapshot.jpg?view=<b>")[0] == 400
    assert {c.laddr.ip for c in psutil.Process(site.process.pid).net_connections()} == {"127.0.0.1"}
    site.process.send_signal(signal.SIGINT)
    assert site.process.wait(20) == 0
    assert site.process.stderr.read() == ""


def test_a_stuck_viewer_holds_up_no_other_and_costs_nothing(site, mjpeg):
    mjpeg.fps = 60
    with socket.socket() as stuck:
        stuck.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        stuck.connect(("127.0.0.1", int(site.url.rpartition(":")[2])))
        stuck.sendall(b"GET /stream.mjpg HTTP/1.1\r\nHost: localhost\r\n\r\n")
        wait_for(lambda: encodes_nothing(site))
        newest = mjpeg.sent
        wait_for(lambda: number_of(site.picture()) >= newest)
        assert site.status()["viewers"] == 1  # so that did not wait until it was dropped


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "evil.example"},
        {"Origin": "http://evil.example"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
def test_other_sites_are_refused(site, headers):
    for path in "/", "/status", "/snapshot.jpg", "/stream.mjpg":
        assert site.ask(path, headers=headers)[0] == 403
    assert site.ask("/settings", b'{"strength": 0}', JSON | headers)[0] == 403
    assert site.ask("/settings", b'{"strength": 0}', {"Content-Type": "text/plain"})[0] == 415
    assert site.status()["strength"] == "auto"


def test_a_token():
    assert "needs --token" in cli("preview", FOGGY, "--web", 0, "--host", "0.0.0.0").stderr
    with serving("preview", FOGGY, "--web", 0, "--token", "open sesame") as site:
        for path in "/", "/status", "/snapshot.jpg", "/stream.mjpg", "/status?token=%C3%A9":
            assert site.ask(path)[0] == 401
        assert site.ask("/status?token=open+sesame", headers={"Host": "camera-box"})[0] == 200
        assert site.ask("/snapshot.jpg", headers={"Authorization": "Bearer open sesame"})[0] == 200


def test_a_file_plays_at_its_own_speed():
    with serving("preview", FOGGY, "--web", 0) as site:
        began, first = time.monotonic(), site.status()["frames"]
        wait_for(lambda: site.status()["state"] == "ended")
        assert time.monotonic() - began > (100 - first) / 25 - 0.6
        assert site.picture().shape == (540, 960, 3)


def test_what_cannot_start_is_one_line(site):
    busy = cli("preview", FOGGY, "--web", site.url.rpartition(":")[2])
    assert busy.stderr.endswith("address already in use\n")
    down = cli("preview", MjpegCamera().url, "--web", 0)
    assert down.stderr.endswith("cannot connect: connection refused\n")
    assert busy.returncode == down.returncode == 1


def test_the_page(browser, site, mjpeg, tmp_path):
    def element(selector):
        return browser.find_element("css selector", selector)

    def brightness(share):
        script = """const [c, share] = arguments;
            return c.getContext('2d').getImageData(c.width * share, c.height * .7, 20, 20).data"""
        return np.reshape(browser.execute_script(script, element("canvas"), share), (-1, 4))[
            :, :3
        ].mean()

    browser.set_window_size(1200, 900)
    browser.get(site.url)
    hazy = wait_for(lambda: brightness(0.3))
    wait_for(lambda: "haze 0." in element("#facts").text)
    browser.save_screenshot(tmp_path / "desktop.png")
    ActionChains(browser).drag_and_drop_by_offset(element("canvas"), -400, 0).perform()
    assert brightness(0.3) < hazy - 10
    element("#strength").send_keys(webdriver.Keys.HOME)
    wait_for(lambda: site.status()["strength"] == 0 and abs(brightness(0.3) - hazy) < 2)
    element("#auto").click()
    wait_for(lambda: site.status()["strength"] == "auto")
    element("#pause").click()
    wait_for(lambda: encodes_nothing(site))
    element("#pause").click()
    assert browser.get_log("browser") == []
    assert "hunter2" not in browser.page_source
    loaded = browser.execute_script(
        "return performance.getEntriesByType('resource').map(e => e.name)"
    )
    assert all(name.startswith(site.url) for name in loaded)

    phone = {"width": 375, "height": 667, "deviceScaleFactor": 2, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    mjpeg.close()
    wait_for(lambda: "Camera lost" in element("#alert").text)
    assert site.ask("/snapshot.jpg")[0] == 503
    assert browser.execute_script("return document.documentElement.scrollWidth") == 375
    browser.save_screenshot(tmp_path / "phone.png")
    mjpeg.start()
    wait_for(lambda: not element("#alert").is_displayed())


def test_another_sites_page_can_neither_read_nor_change_it(browser, site, mjpeg):
    browser.get(site.url.replace("127.0.0.1", "localhost") + "/status")
    browser.execute_cdp_cmd("Page.setBypassCSP", {"enabled": True})  # its own policy is up to it
    browser.refresh()
    script = """const [url, done] = arguments, image = new Image();
        image.src = url + '/snapshot.jpg';
        Promise.allSettled([
            image.decode(),
            fetch(url + '/status'),
            fetch(url + '/settings', {method: 'POST', mode: 'no-cors', body: '{"strength": 0}'}),
        ]).then(results => done(results.map(result => result.status)))"""
    assert browser.execute_async_script(script, site.url)[:2] == ["rejected", "rejected"]
    assert site.status()["strength"] == "auto"
