"""What tests of every area need: outside programs and the command."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager

import psutil
import pytest

COMMAND = [sys.executable, "-m", "streamdehaze"]


def require(program, package):
    """Return the path of a program, or skip the test and name the Debian package that has it."""
    places = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
    return shutil.which(program, path=places) or pytest.skip(
        f"needs {program}: apt-get install {package}"
    )


def cli(*arguments, command=COMMAND, **options):
    """Run the command as a user would."""
    options = {"capture_output": True, "text": True, "timeout": 200} | options
    return subprocess.run([*command, *map(str, arguments)], check=False, **options)


def names_in(folder):
    """Everything in a folder, hidden files too."""
    return sorted(path.name for path in folder.iterdir())


def wait_for(condition, seconds=60):
    """Return the condition's first true value. The limit is far above any honest delay."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.03)
    return value


def listening(process):
    wait_for(
        lambda: any(c.status == "LISTEN" for c in psutil.Process(process.pid).net_connections())
    )


@contextmanager
def running(command, **options):
    """A process that is gone when the block ends."""
    with subprocess.Popen(list(map(str, command)), **options) as process:
        try:
            yield process
        finally:
            process.kill()
