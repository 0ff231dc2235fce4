"""Keep BLAS, which does JAX's factorisations on a CPU, to one thread.

The matrices here are small and the engine already uses every core. BLAS's own threads then only
spin while they wait for each other, which makes the composite-link fits several times slower.
"""

import functools
import importlib
import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import LibController, OpenBLASController, ThreadpoolController

THREADS_VARIABLE = "OPENBLAS_NUM_THREADS"
_lock, _limits, _holders = threading.Lock(), ExitStack(), set[object]()
_libraries = functools.cache(ThreadpoolController)


def _limit() -> None:
    if THREADS_VARIABLE not in os.environ:
        for library in _libraries().select(user_api="blas").lib_controllers:
            _limits.callback(_set_threads, library, library.num_threads)
            _set_threads(library, 1)


def _set_threads(library: LibController, count: int) -> None:
    # threadpoolctl heeds only the first thread that asks, but any task may be the one to load
    # LAPACK, and any caller the last to leave.
    OpenBLASController.clear_controlling_thread(force=True)
    library.set_num_threads(count)
    OpenBLASController.clear_controlling_thread()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread until the last caller leaves, unless the environment sets it."""
    with _lock:
        if not _holders:
            _limit()
        _holders.add(holder := object())
    try:
        yield
    finally:
        with _lock:
            _holders.remove(holder)
            if not _holders:
                _limits.close()


@functools.cache
def load_lapack() -> None:
    """Load SciPy's LAPACK, and apply any thread limit that is in force.

    It is loaded on demand because it is slow to import, and many small jobs do not need it.
    """
    importlib.import_module("scipy.linalg")
    with _lock:
        _libraries.cache_clear()
        if _holders:
            _limit()
