import gc
import platform
import subprocess
import sys
import time

import pytest

from streamdehaze.cli import allocator

# Large blocks in reference cycles, between small ones that live on, as a closed encoder leaves.
PROGRAM = """
import gc, time, psutil
from streamdehaze.cli import allocator

def megabytes():
    return psutil.Process().memory_info().rss / 1e6

allocator._TIDY_PERIOD = 0.05
gc.disable()
with allocator.level_memory():
    while gc.get_freeze_count() < 1000:
        time.sleep(0.01)
    before, cycles, survivors = megabytes(), [], []
    for _ in range(1000):
        cycles.append(cycle := [b"x" * 100_000])
        cycle.append(cycle)
        survivors.append(b"x" * len(cycle) * 500)
    assert megabytes() > before + 90
    del cycles, cycle
    deadline = time.monotonic() + 20
    while megabytes() > before + 20:
        assert time.monotonic() < deadline
        time.sleep(0.01)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs glibc")
def test_a_long_running_command_gives_back_what_it_has_done_with():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_garbage_is_collected_again_after_a_short_command():
    with allocator.quick_start():
        assert not gc.isenabled()
    assert gc.isenabled()


def test_garbage_is_collected_again_during_a_long_command(monkeypatch):
    monkeypatch.setattr(allocator, "_START_UP", 0.01)
    with allocator.quick_start():
        deadline = time.monotonic() + 20
        while not gc.isenabled():
            assert time.monotonic() < deadline
            time.sleep(0.01)
