"""Find out whether a window can open."""

import subprocess
import sys

from streamdehaze.errors import DehazeError


def require_display() -> None:
    """Raise unless OpenCV can open a window. Failing aborts a process, so another one tries."""
    trial = "import cv2; cv2.namedWindow('trial')"
    tried = subprocess.run([sys.executable, "-P", "-c", trial], capture_output=True, check=False)
    if tried.returncode:
        unloadable = b"ImportError" in tried.stderr
        reason = "OpenCV cannot load its libraries" if unloadable else "there is no display"
        raise DehazeError(f"cannot open a window: {reason}; use --web PORT to watch in a browser")
