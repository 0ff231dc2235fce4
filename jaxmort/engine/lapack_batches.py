"""Keep programs with batches of matrices from waiting for each other for ever.

LAPACK shares a large batch among XLA's threads, and blocks its own thread until they are done. If
every thread does that at once, none is left for the work. So such programs take turns.
"""

import math
import threading
from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import jaxprs_in_params

from jaxmort.engine.stopping import check_stopped

# The work of each routine on a matrix of n rows, in units of n times the largest operand's entries.
_WORK = dict.fromkeys(("cholesky", "triangular_solve", "lu"), 1) | dict.fromkeys(
    ("eig", "eigh", "svd", "qr", "geqrf", "geqp3", "householder_product", "schur", "hessenberg"), 20
)
# A batch of this many operations counts as large. It is half of what jaxlib shares among threads.
_SHARED_FROM = 100_000
_turn = threading.Lock()


def has_large_batch(jaxpr: Any) -> bool:
    """Tell whether a program gives LAPACK a batch that may be shared among threads."""
    for step in jaxpr.eqns:
        if work := _WORK.get(step.primitive.name):
            *batch, rows, _ = step.invars[0].aval.shape
            entries = max(each.aval.size for each in step.invars)
            if math.prod(batch) > 1 and work * rows * entries >= _SHARED_FROM:
                return True
        if any(map(has_large_batch, jaxprs_in_params(step.params))):
            return True
    return False


def in_turn(executable: Callable[..., Any], *arrays: Any) -> Any:
    """Run a program to its end while no other program with a large batch runs."""
    with _turn:
        check_stopped()
        return jax.block_until_ready(executable(*arrays))
