"""Let threads that come out of kernels take turns at the GIL, without going to sleep on it.

The Python between two kernels of a small frame takes less time than waking a sleeping core. So
threads that sleep on the GIL are slower together than one is alone. Instead, a kernel that ends
waits awake, briefly, until the thread that last left a kernel has entered its next.

The turn is only a hint. It guards no data, and a thread that never gives it back costs another one
wait. `tools/benchmark.py turns` measures the CPU and the wall time of such streams.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from streamdehaze.kernels.simd.values import INTEGER, builder

# A round takes some tens of microseconds. After each, the core is offered to other threads, since
# the one that has the turn may be waiting for it. More rounds gain nothing, and cost CPU whenever
# that thread has gone on to encode or to wait for its camera.
_ROUNDS, _TRIES = 3, 4000


@contextmanager
def outside_python(turn: Any) -> Iterator[None]:
    """Wrap the body of a kernel that gives up the GIL. `turn` points to `bands.TURN`."""
    emit = builder()
    emit.store_atomic(INTEGER(0), turn, "monotonic", 4)
    yield
    with cgutils.for_range(emit, INTEGER(_ROUNDS)) as rounds:
        with cgutils.for_range(emit, INTEGER(_TRIES)):
            was_taken = emit.atomic_rmw("xchg", turn, INTEGER(1), "monotonic")
            with emit.if_then(emit.icmp_signed("==", was_taken, INTEGER(0))):
                rounds.do_break()
        if sys.platform != "win32":
            kind = ir.FunctionType(INTEGER, [])
            emit.call(cgutils.get_or_insert_function(emit.module, kind, "sched_yield"), [])
