"""Array helpers that work both inside a compiled program and on its NumPy results."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmort.errors import JaxmortError
from jaxmort.float64 import X64_VARIABLE, is_refused


def array_module(*arrays: Any) -> Any:
    """Return `jax.numpy` if any argument is a JAX array, and NumPy otherwise.

    NumPy is preferred because, outside a program, JAX would compile each operation.
    """
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def is_traced(tree: Any) -> bool:
    """Tell whether `jit`, `grad` or `vmap` is tracing any array in the tree."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def require_float64() -> None:
    """Raise a `JaxmortError` if JAX works in float32."""
    if jax.enable_x64.value:
        return
    if is_refused():
        raise JaxmortError(
            f"jaxmort needs float64, which the environment variable {X64_VARIABLE} switches off. "
            "Unset it and start again, or call jax.config.update('jax_enable_x64', True)."
        )
    raise JaxmortError(
        "jaxmort needs float64, which has been switched off in JAX since it was imported. "
        "Call jax.config.update('jax_enable_x64', True), or leave the block that disables it."
    )


def summing_to(total: Any, parts: Any) -> Any:
    """Adjust `parts` to sum to `total` along axis 0, sharing the gap by absolute size."""
    sizes = abs(parts) + 1e-100
    return parts + (total - parts.sum(axis=0)) * sizes / sizes.sum(axis=0)


def column_sums(values: jax.Array) -> jax.Array:
    """Sum over the first axis by a matrix product, which is several times faster on a CPU."""
    return jnp.tensordot(np.ones(len(values)), values, 1)
