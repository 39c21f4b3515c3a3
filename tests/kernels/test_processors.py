"""The kernels as they are compiled for processors other than this one."""

import os
import platform
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tools.timing import PROCESSORS

pytestmark = pytest.mark.skipif(
    platform.machine().lower() not in ("x86_64", "amd64"), reason="needs x86-64"
)

ASSEMBLY = """
import av, numpy, streamdehaze
from streamdehaze.kernels.curves.frame_pass import curves_kernel
from streamdehaze.kernels.exact import frame_pass
from streamdehaze.kernels.grid.thumbnail import thumbnail_kernel
from streamdehaze.media.frames.arrays import array_picture
from streamdehaze.media.frames.planes import frame_picture
for frame in av.VideoFrame(64, 64, "yuv420p"), numpy.zeros((64, 64, 3), "uint8"):
    is_array = isinstance(frame, numpy.ndarray)
    layout = (array_picture(frame, "bgr") if is_array else frame_picture(frame)).layout
    streamdehaze.dehaze(frame, strength=1)
    for kernel in curves_kernel(layout, "", False), thumbnail_kernel(layout):
        print(*kernel.func.inspect_asm().values(), "=====")
streamdehaze.dehaze(frame, method="classic")
print(*frame_pass._kernel(layout, False, False).inspect_asm().values())
"""


def test_hot_loops_use_vector_instructions(tmp_path):
    # A new cache, because cached code shows no assembly.
    environment = os.environ | PROCESSORS["avx2"] | {"NUMBA_CACHE_DIR": str(tmp_path)}
    text = subprocess.check_output([sys.executable, "-c", ASSEMBLY], env=environment, text=True)
    yuv, yuv_thumbnail, packed, packed_thumbnail, published = text.split("=====")
    for listing in yuv, packed:
        assert re.search(r"vpmulhrsw.*ymm", listing)
        assert "vpextrb" not in listing  # a shuffle that fell apart into single bytes
    for listing in yuv_thumbnail, packed_thumbnail:
        assert re.search(r"vpaddw.*ymm", listing)
    assert re.search(r"vdivps.*ymm", published)


@pytest.mark.parametrize(
    ("processor", "tests"),
    [
        ("avx2", ["test_default_method.py", "test_exact.py"]),
        ("sse2", ["test_default_method.py", "-k", "yuv420p or bgr24 or filters or network"]),
    ],
)
def test_the_kernel_tests_pass_on(processor, tests):
    """SSE2 takes the code that has no instruction of x86's own, as ARM does."""
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *tests]
    environment = os.environ | PROCESSORS[processor]
    subprocess.run(command, cwd=Path(__file__).parent, env=environment, check=True)
