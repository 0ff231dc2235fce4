"""Keep BLAS, which does JAX's factorisations on a CPU, to one thread.

The matrices here are small and the engine already uses every core. BLAS's own threads then only
spin while they wait for each other, which makes the composite-link fits several times slower.
"""

import functools
import importlib
import os
from contextlib import AbstractContextManager, nullcontext

from threadpoolctl import ThreadpoolController

THREADS_VARIABLE = "OPENBLAS_NUM_THREADS"


@functools.cache
def _libraries() -> ThreadpoolController:
    # JAX would load SciPy's BLAS only in the middle of the first fit, too late to be limited.
    importlib.import_module("scipy.linalg")
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[object]:
    """A number set in the environment is left as it is."""
    if THREADS_VARIABLE in os.environ:
        return nullcontext()
    return _libraries().limit(limits=1, user_api="blas")
