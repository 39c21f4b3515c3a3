"""What tests of every area need: outside programs and the command."""

import shutil
import subprocess
import sys

import pytest

COMMAND = [sys.executable, "-m", "streamdehaze"]


def require(program, package):
    """Return the path of a program, or skip the test and name the Debian package that has it."""
    return shutil.which(program) or pytest.skip(f"needs {program}: apt-get install {package}")


def cli(*arguments, **options):
    """Run the command as a user would."""
    options = {"capture_output": True, "text": True, "timeout": 200} | options
    return subprocess.run([*COMMAND, *map(str, arguments)], check=False, **options)
