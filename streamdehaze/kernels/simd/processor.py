"""What the processor that kernels are compiled for can do. `NUMBA_CPU_FEATURES` overrides it."""

from numba import config
from numba.core.codegen import get_host_cpu_features

_NAMED = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
FEATURES = frozenset(name[1:] for name in _NAMED.split(",") if name.startswith("+"))

LANES = 16 if "avx512bw" in FEATURES else 8  # floats in a vector
