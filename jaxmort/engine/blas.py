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

from threadpoolctl import ThreadpoolController

THREADS_VARIABLE = "OPENBLAS_NUM_THREADS"

_lock, _limit = threading.Lock(), ExitStack()
_users = 0


@functools.cache
def _libraries() -> ThreadpoolController:
    # JAX would load SciPy's BLAS only in the middle of the first fit, too late to be limited.
    importlib.import_module("scipy.linalg")
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so it lasts until the last caller leaves.

    A number set in the environment is left as it is.
    """
    global _users
    with _lock:
        if not _users and THREADS_VARIABLE not in os.environ:
            _limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()
