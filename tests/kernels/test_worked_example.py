"""What docs/architecture.md says about writing a traced kernel."""

import math
import os
import platform
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from streamdehaze.kernels.simd.tracing import traced
from tools.timing import PROCESSORS

PAGE = (Path(__file__).parents[2] / "docs/architecture.md").read_text(encoding="utf-8")


def block(language):
    section = PAGE.partition("### From a formula to its assembly")[2]
    return re.search(rf"```{language}\n(.*?)```", section, re.S)[1]


def arithmetic(assembly):
    return sorted(re.findall(r"^\s*(v(?:max|sub|div|add|mul)ps)\s.*ymm", assembly, re.M))


@pytest.mark.skipif(platform.machine().lower() not in ("x86_64", "amd64"), reason="needs x86-64")
def test_the_example_runs_and_compiles_to_the_arithmetic_that_is_shown(tmp_path):
    environment = os.environ | PROCESSORS["avx2"] | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", block("python")]
    assembly = subprocess.check_output(command, env=environment, text=True)
    assert arithmetic(assembly) == arithmetic(block("asm")) != []


MISTAKES = {
    "if": lambda x: 1 if x > 0 else 0,
    "max": lambda x: max(x, 0),
    "at_least": lambda x: x >= 0,
    "equal": lambda x: x == 0,
    "unequal": lambda x: x != 0,
    "remainder": lambda x: x % 2,
    "power": lambda x: x**2,
    "math": math.exp,
    "numpy": np.exp,
    "range": range,
}


@pytest.mark.parametrize("name", MISTAKES)
def test_what_may_not_be_written_is_refused(name):
    def mistaken(numbers):
        numbers[0] = MISTAKES[name](numbers[0])

    with pytest.raises(TypeError):
        traced(mistaken, name)(np.zeros(1, np.float32))
