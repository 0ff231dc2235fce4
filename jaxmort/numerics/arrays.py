"""Formulas that serve both inside a compiled program and on its results."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmort.errors import JaxmortError


def array_module(*arrays: Any) -> Any:
    """NumPy unless an array is JAX's: outside a program, JAX would compile each operation."""
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def require_float64() -> None:
    if not jax.enable_x64.value:
        raise JaxmortError(
            "jaxmort needs float64, which has been switched off in JAX since it was imported. "
            "Call jax.config.update('jax_enable_x64', True), or leave the block that disables it."
        )


def summing_to(total: Any, parts: Any) -> Any:
    """The parts, with what their sum lacks shared out by size along the first axis."""
    sizes = abs(parts) + 1e-100
    return parts + (total - parts.sum(axis=0)) * sizes / sizes.sum(axis=0)


def column_sums(values: jax.Array) -> jax.Array:
    """As a product, which a CPU does several times faster than a sum along the first axis."""
    return jnp.tensordot(np.ones(len(values)), values, 1)
