"""Linear algebra for very small matrices."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmort.numerics import loops

UNROLL_UP_TO = 12


def solve_positive(matrix: Float[Array, "n n"], right: Array) -> Array:
    """Solve a symmetric system; the result is NaN unless it is positive definite.

    Small systems are eliminated with array operations, which vectorise across a batch. LAPACK
    would be called once a matrix, at more cost than the rest of a solver's step.
    """
    size = matrix.shape[0]
    if size > UNROLL_UP_TO:
        return jax.scipy.linalg.cho_solve(jax.scipy.linalg.cho_factor(matrix, lower=True), right)
    system = jnp.concatenate([matrix, right.reshape(size, -1)], axis=1)
    for column in range(size):
        pivot = system[column, column]
        row = system[column] / jnp.where(pivot > 0, pivot, jnp.nan)
        is_pivot = (jnp.arange(size) == column)[:, None]
        system = jnp.where(is_pivot, row, system - system[:, column, None] * row)
    return system[:, size:].reshape(right.shape)


def cholesky(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """For a matrix that may be one of a batch: see `engine.lapack_batches`."""
    if len(matrix) <= UNROLL_UP_TO:
        return jnp.linalg.cholesky(matrix)

    def eliminate(rest: Array, at: Array) -> tuple[Array, Array]:
        column = jnp.where(jnp.arange(len(rest)) >= at, rest[at], 0) * jax.lax.rsqrt(rest[at, at])
        return rest - column[:, None] * column, column

    return loops.scan(eliminate, matrix, jnp.arange(len(matrix)))[1].T
