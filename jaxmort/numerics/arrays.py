"""Formulas that serve both inside a compiled program and on its results."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def array_module(*arrays: Any) -> Any:
    """NumPy unless an array is JAX's: outside a program, JAX would compile each operation."""
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np
