"""A busy machine may stall any process for seconds. These keep that from deciding a test."""

import pkgutil
import sys
import threading
import time

_LONG = 20.0  # seconds
_OUTPUTS, _CLOCK = "streamdehaze.live.outputs", "streamdehaze.media.reading.camera_clock"
# The seconds of delay after which the product, as it should, does something to keep up.
_LIMITS = [
    (f"{_OUTPUTS}.segments:Segments", "patience"),  # drops frames
    (f"{_OUTPUTS}.broadcast:Broadcast", "patience"),
    (f"{_OUTPUTS}.encoding", "_SERVER_PATIENCE"),
    (_CLOCK, "_BUSY"),  # skips packets
    (_CLOCK, "_DRIFT"),  # changes the frames' spacing
    (f"{_OUTPUTS}.broadcast", "PAUSE"),  # repeats a picture
    (f"{_OUTPUTS}.broadcast", "_PASSED_PAUSE"),
    (f"{_OUTPUTS}.programme", "_SOUND_PAUSE"),  # adds silence
]
_UNHURRIED = """
from streamdehaze.cli import main
from streamdehaze.live.arrivals import warm_up
from tests.stalls import lift_limits
lift_limits()
warm_up({{}})
{setup}
main()
"""


def lift_limits(change=setattr):
    """Let the product wait out a stall. Return a function that puts back the limits it is told."""
    owners = [(pkgutil.resolve_name(place), name) for place, name in _LIMITS]
    usual = [(owner, name, getattr(owner, name)) for owner, name in owners]
    for owner, name in owners:
        change(owner, name, _LONG)

    def restore(*names):
        assert set(names) <= {name for _, name in owners}
        for owner, name, value in usual:
            if name in names:
                change(owner, name, value)

    return restore


def unhurried_command(setup=""):
    """The command with those limits lifted, and its kernels loaded before it meets a camera."""
    return [sys.executable, "-c", _UNHURRIED.format(setup=setup)]


class Stalls:
    """Adds up the time for which this process stood still. On a quiet machine that is none."""

    _BEAT, _NOTICEABLE = 0.02, 0.1  # seconds

    def __init__(self):
        self._seconds, self._beat_at = 0.0, time.monotonic()
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def seconds(self):
        """Those so far."""
        with self._lock:
            last, self._beat_at = self._beat_at, time.monotonic()
            if (gap := self._beat_at - last) > self._NOTICEABLE:
                self._seconds += gap
            return self._seconds

    def close(self):
        self._closing.set()
        self._thread.join()

    def _run(self):
        while not self._closing.wait(self._BEAT):
            self.seconds()
