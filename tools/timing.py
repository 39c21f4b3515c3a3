"""What the benchmarks share."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

COMMAND = [sys.executable, "-m", "streamdehaze"]

# The environments in which numba compiles for another x86 processor.
PROCESSORS = {
    "avx2": {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2"},
    "sse2": {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "+sse2"},
}


def race(
    jobs: dict[str, Callable[[], object]],
    rounds: int,
    clock: Callable[[], float] = time.perf_counter,
) -> dict[str, float]:
    """Return each job's median seconds. They take turns, so a busy moment hits all alike."""
    seconds: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds + 1):
        for name, job in jobs.items():
            began = clock()
            job()
            seconds[name].append(clock() - began)
    return {name: float(np.median(times[1:])) for name, times in seconds.items()}


@contextmanager
def one_core() -> Iterator[None]:
    """Confine this thread to one core, where the system allows it."""
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    if cores:
        os.sched_setaffinity(0, {min(cores)})
    yield
    if cores:
        os.sched_setaffinity(0, cores)


# A child's peak counts its parent's memory at the fork, so a small process starts the command.
_LAUNCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def cost(command: Sequence[object], **environment: str) -> tuple[float, float]:
    """Run a command, and return its seconds and its peak memory in MB."""
    launch = [sys.executable, "-c", _LAUNCHER, *map(str, command)]
    seconds, peak = map(
        float, subprocess.check_output(launch, env=os.environ | environment).split()
    )
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def row(*cells: object) -> None:
    """Print a row of a Markdown table."""
    print(
        "|",
        " | ".join(f"{c:.2f}" if isinstance(c, float) else str(c) for c in cells),
        "|",
        flush=True,
    )


def run_one_suite(description: str | None, *suites: Callable[[Path], None]) -> None:
    """Run the suite that the command line names, in a temporary folder."""
    by_name = {suite.__name__: suite for suite in suites}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("suite", choices=by_name)
    suite = by_name[parser.parse_args().suite]
    print(f"{suite.__doc__}\n")
    with tempfile.TemporaryDirectory() as folder:
        suite(Path(folder))
