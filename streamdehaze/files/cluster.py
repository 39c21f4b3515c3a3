"""A Dask cluster as an ordinary executor."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from streamdehaze.errors import DehazeError, OptionError
from streamdehaze.media.addresses import without_secrets

_CONNECT_TIMEOUT = 10  # seconds

_log = logging.getLogger(__name__)


@contextmanager
def cluster(scheduler: str) -> Iterator[tuple[Executor, Callable[[], int]]]:
    """Yield an executor, and a function that counts the workers' threads, which come and go."""
    try:
        from distributed import Client
    except ImportError:
        raise OptionError("scheduler needs Dask: install streamdehaze with [cluster]") from None
    try:
        client = Client(scheduler, timeout=_CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError):
        raise DehazeError(f"{without_secrets(scheduler)}: no Dask scheduler answers") from None
    with client:
        if not client.nthreads():
            _log.warning("%s: waiting for a worker to join", scheduler)
        # Dask hands a dead worker's task to another. `pure` would let it reuse an old result.
        yield client.get_executor(pure=False), lambda: max(sum(client.nthreads().values()), 1)
