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

# Operations for a matrix of n rows, in units of n times the entries of the largest operand.
_WORK = dict.fromkeys(("cholesky", "triangular_solve", "lu"), 1) | dict.fromkeys(
    ("eig", "eigh", "svd", "qr", "geqrf", "geqp3", "householder_product", "schur", "hessenberg"), 20
)
# Half of what jaxlib thinks worth sharing.
_SHARED_FROM = 100_000
_turn = threading.Lock()


def has_large_batch(jaxpr: Any) -> bool:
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
    with _turn:
        check_stopped()
        return jax.block_until_ready(executable(*arrays))
