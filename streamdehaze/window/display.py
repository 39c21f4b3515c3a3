"""Find out whether a window can open, and prepare for it."""

import ctypes
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from streamdehaze.errors import DehazeError

# It stays connected, since a bare X server restarts when its last client leaves.
_TRIAL = """
import sys, cv2
cv2.namedWindow("trial")
cv2.destroyAllWindows()
cv2.waitKey(1)
print("ready", flush=True)
sys.stdin.read()
"""


@contextmanager
def display() -> Iterator[None]:
    """Raise unless OpenCV can open a window. Failing aborts a process, so another one tries."""
    command, pipe = [sys.executable, "-P", "-c", _TRIAL], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.STDOUT) as trial:
        assert trial.stdout is not None
        reason = "there is no display"
        for line in trial.stdout:
            if line.strip() == b"ready":
                _prefer_system_x11_bridge()
                yield
                return
            if b"ImportError" in line:
                reason = "OpenCV cannot load its libraries"
    raise DehazeError(f"cannot open a window: {reason}; use --web PORT to watch in a browser")


def _prefer_system_x11_bridge() -> None:
    """Make Qt use the system's libX11-xcb, where there is one, and not the copy in OpenCV's wheel.

    Qt tells Xlib through that library to leave its events alone. The wheel's copy was built for an
    older Xlib, and puts the message where a newer one does not look. Xlib then swallows an event
    now and then, and if that is the news that the window has appeared, it stays black for good.
    """
    if sys.platform == "linux":
        with suppress(OSError):
            ctypes.CDLL("libX11-xcb.so.1", ctypes.RTLD_GLOBAL)
