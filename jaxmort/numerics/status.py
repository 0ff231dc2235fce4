"""How a solve ended, as a code that can live in an array."""

from enum import IntEnum
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike


class Status(IntEnum):
    """The outcome of a fit, in order of severity, so that several stages give their maximum.

    The first three come with an estimate. After the others, every estimated value is NaN.
    """

    CONVERGED = 0
    AT_BOUNDARY = 1
    WEAK = 2
    MAX_STEPS = 3
    STALLED = 4
    NOT_FINITE = 5
    NO_MODE = 6
    TOO_FEW_DATA = 7
    NO_DATA = 8
    # A forecast has failed a hard check.
    IMPLAUSIBLE = 9


def usable(status: Any) -> Any:
    """Tell whether the status comes with an estimate."""
    return status <= Status.WEAK.value


def flag(condition: ArrayLike, status: Status) -> Array:
    """Return `status` where the condition holds, and `CONVERGED` elsewhere."""
    return jnp.where(condition, status.value, Status.CONVERGED.value)


def worst(*statuses: ArrayLike) -> Array:
    return jnp.max(jnp.stack([jnp.max(status) for status in statuses]))


def status_words(status: ArrayLike) -> np.ndarray:
    return np.array([member.name.lower() for member in Status])[np.asarray(status)]
