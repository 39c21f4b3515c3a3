"""The kernels' cache on disk."""

import compileall
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import streamdehaze
from tests.footage import SAMPLES
from tests.support import cli

# It prints the result of one small kernel, and whether that came from the cache.
PROGRAM = """
import numpy as np
from streamdehaze.haze import glimpse
view = glimpse.Glimpse(1)
cells = np.zeros(1, globals().get("CELLS", int))
view.take(np.arange(12, dtype="float32").reshape(12, 1, 1), cells)
print(view.saturation, bool(glimpse._take.func.stats.cache_hits))
"""
OTHER_NUMBA = """
from numba.core.caching import Cache
key = Cache._index_key
Cache._index_key = lambda self, signature, codegen: key(self, signature, codegen)
"""
DISK_FULL_AFTER_INDEX = """
import errno, os
def replace(source, target, replace=os.replace):
    if str(target).endswith(".nbc"):
        raise OSError(errno.ENOSPC, "No space left on device")
    replace(source, target)
os.replace = replace
"""
either_cache = pytest.mark.parametrize("numba", ["", OTHER_NUMBA], ids=["quick", "public"])


@pytest.fixture
def package(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(
        Path(streamdehaze.__file__).parent, tmp_path / "streamdehaze", ignore=ignored
    )


def run(package, before=""):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(package.parent / "cache")}
    command = [sys.executable, "-B", "-c", before + PROGRAM]
    return subprocess.check_output(command, cwd=package.parent, env=environment, text=True).strip()


@pytest.mark.oldest
def test_the_cache_follows_content_not_times(package):
    assert run(package) == "8.0 False"
    for path in package.rglob("*.py"):
        os.utime(path, (1e9, 1e9))
    assert run(package) == "8.0 True"
    edited = package / "haze/glimpse.py"
    edited.write_text(edited.read_text().replace("* 0.25", "* 0.50"))
    os.utime(edited, (1e9, 1e9))
    assert run(package) == "16.0 False"


def test_a_damaged_cache_heals(package):
    run(package)
    [index] = package.parent.rglob("*.nbi")
    index.write_bytes(b"damaged")
    assert [run(package), run(package)] == ["8.0 False", "8.0 True"]


def test_the_public_cache_serves_if_the_private_class_changes(package):
    assert [run(package, OTHER_NUMBA), run(package, OTHER_NUMBA)] == ["8.0 False", "8.0 True"]


@pytest.mark.oldest
@either_cache
def test_an_upgrade_on_a_full_disk_never_runs_the_old_kernel(package, numba):
    assert run(package, numba) == "8.0 False"
    edited = package / "haze/glimpse.py"
    edited.write_text(edited.read_text().replace("* 0.25", "* 0.50"))
    assert run(package, numba + DISK_FULL_AFTER_INDEX) == "16.0 False"
    assert run(package, numba) == "16.0 False"
    assert sorted(path.suffix for path in package.parent.rglob("*.nb?")) == [".nbc", ".nbi"]


@either_cache
def test_no_two_processors_or_signatures_write_the_same_file(package, numba):
    """Processes that start together each find no index, which is what is arranged here."""
    other_processor = "import os; os.environ['NUMBA_CPU_NAME'] = 'generic'\n"
    other_signature = "CELLS = 'int32'\n"
    for before in "", other_processor, other_signature:
        assert run(package, before + numba) == "8.0 False"
        for index in package.parent.rglob("*.nbi"):
            index.unlink()
    assert len(list(package.parent.rglob("*.nbc"))) == 3


def test_a_frozen_build_has_no_sources(package):
    compileall.compile_dir(package, legacy=True, quiet=1)
    for path in package.rglob("*.py"):
        path.unlink()
    frozen = f"import os, sys; sys.frozen = True; os.environ['XDG_CACHE_HOME'] = {str(package)!r}\n"
    assert [run(package, frozen), run(package, frozen)] == ["8.0 False", "8.0 True"]


def test_the_command_compiles_once_and_only_what_it_needs(tmp_path):
    def compiles():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        result = cli(
            "run", SAMPLES / "foggy.jpg", "-o", tmp_path / "a.jpg", "--overwrite", env=environment
        )
        assert result.returncode == 0
        return result.stderr.count("compiling")

    assert [compiles(), compiles()] == [1, 0]
    cached = sorted(tmp_path.rglob("*.nbi"))
    assert not [path for path in cached if "planar" in path.name or "laplacian" in path.name]


def test_an_install_with_nowhere_to_cache(package, tmp_path):
    for folder in "simd", "exact", ".":  # unlike permissions, a file in the way stops root too
        (package / "kernels" / folder / "__pycache__").touch()
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], "/dev/null/x")
    result = cli(
        "run", SAMPLES / "foggy.jpg", "-o", "a.jpg", cwd=tmp_path, env=os.environ | nowhere
    )
    assert result.returncode == 0
    assert result.stderr.count("set NUMBA_CACHE_DIR") == 1
