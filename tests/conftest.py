import os
import subprocess
from contextlib import closing

import pytest
from hypothesis import HealthCheck, settings
from selenium import webdriver

from streamdehaze.live.arrivals import warm_up
from tests.stalls import Stalls, lift_limits
from tests.support import require
from tools.cameras import SYSTEM_PYTHON, MjpegCamera, RtspCamera, write_loop

# No deadline: the first example may compile a kernel.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="count a skipped test as a failure")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return _refuse_skip((yield), item.config)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _refuse_skip((yield), collector.config)


def _refuse_skip(report, config):
    if report.skipped and config.getoption("--no-skips"):
        report.outcome = "failed"
        report.longrepr = f"not allowed to skip: {report.longrepr[-1]}"
    return report


@pytest.fixture(scope="session")
def kernels():
    """Compile before a camera starts, which waits for nobody. Commands find them in the cache."""
    warm_up({})


@pytest.fixture
def unhurried(monkeypatch, kernels):
    """For tests that expect every frame once and on time. Call it to put limits back by name."""
    return lift_limits(monkeypatch.setattr)


@pytest.fixture
def stalled(kernels):
    """Call it for the seconds that a bound on time must allow for."""
    with closing(Stalls()) as stalls:
        yield stalls.seconds


@pytest.fixture(scope="session")
def camera_clip(tmp_path_factory, kernels):
    """What the RTSP camera plays: 320×180 at 15 fps."""
    trial = "import gi; gi.require_version('GstRtspServer', '1.0')"
    if subprocess.run([require(SYSTEM_PYTHON, "python3"), "-c", trial], check=False).returncode:
        plugins = " ".join(f"gstreamer1.0-plugins-{kind}" for kind in ("base", "good"))
        pytest.skip(f"needs: apt-get install python3-gi gir1.2-gst-rtsp-server-1.0 {plugins}")
    return write_loop(tmp_path_factory.mktemp("camera") / "loop.mp4", (320, 180), 15, 120)


@pytest.fixture
def rtsp(camera_clip):
    with closing(RtspCamera(camera_clip)) as camera:
        camera.start()
        yield camera


@pytest.fixture
def mjpeg(kernels):
    with closing(MjpegCamera()) as camera:
        camera.start()
        yield camera


@pytest.fixture(scope="session")
def display():
    """The name of a virtual screen."""
    command = [
        require("Xvfb", "xvfb"),
        "-displayfd",
        "1",
        "-screen",
        "0",
        "1400x900x24",
        "-noreset",
        "-nolisten",
        "tcp",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        yield f":{server.stdout.readline().strip()}"
        server.terminate()


@pytest.fixture(scope="session")
def certificate(tmp_path_factory):
    paths = [tmp_path_factory.mktemp("tls") / name for name in ("certificate.pem", "key.pem")]
    subject = "-subj", "/CN=127.0.0.1", "-addext", "subjectAltName=IP:127.0.0.1"
    command = [
        require("openssl", "openssl"),
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        *subject,
    ]
    subprocess.run(
        [*command, "-out", paths[0], "-keyout", paths[1]], check=True, capture_output=True
    )
    return tuple(paths)


@pytest.fixture(scope="module")
def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = require("chromium", "chromium")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync no-proxy-server"
    for flag in flags.split() + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.add_argument(
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"
    )
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    service = webdriver.ChromeService(require("chromedriver", "chromium-driver"))
    with webdriver.Chrome(options, service) as driver:
        yield driver


@pytest.fixture
def browser(chromium):
    """Tests come in any order, so none may leave its page running or its errors in the log."""
    yield chromium
    chromium.get("about:blank")
    chromium.get_log("browser")
