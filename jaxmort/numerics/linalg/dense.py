"""Linear algebra for very small matrices."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

# The most rows for which elimination is written out as array operations. The traced program grows
# with each row, so larger systems go to LAPACK.
UNROLL_UP_TO = 12
# The least share of a coordinate's information that the other coordinates must leave unexplained. A
# smaller share cannot be told from float64 rounding.
_LEAST_OWN_SHARE = 1e-13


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


def cholesky_by_columns(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """Return the lower Cholesky factor without LAPACK.

    Under a user's `vmap`, two batches for LAPACK in one program can wait for each other for ever.
    """

    def eliminate(rest: Array, at: Array) -> tuple[Array, Array]:
        column = jnp.where(jnp.arange(len(rest)) >= at, rest[at] * jax.lax.rsqrt(rest[at, at]), 0)
        return rest - column[:, None] * column, column

    return jax.lax.scan(eliminate, matrix, jnp.arange(len(matrix)))[1].T


def is_determined(information: Float[Array, "n n"], inverse: Float[Array, "n n"]) -> Array:
    """Tell whether every coordinate is identified, and not collinear with others to rounding."""
    return (inverse.diagonal() * information.diagonal() * _LEAST_OWN_SHARE < 1).all()


def gram_root(rows: Float[Array, "row n"], ridge: Float[Array, " n"]) -> Float[Array, "n n"]:
    """Return the Cholesky factor of `rows.T @ rows + diag(ridge)`.

    Among many columns some nearly depend on others, and the product would round away what sets
    them apart. So the columns are made orthogonal instead, by modified Gram-Schmidt.
    """
    if len(ridge) <= UNROLL_UP_TO:
        return jnp.linalg.cholesky(rows.T @ rows + jnp.diag(ridge))
    return gram_schmidt(rows, ridge)[1]


def gram_schmidt(rows: Float[Array, "row n"], ridge: Float[Array, " n"]) -> tuple[Array, Array]:
    """Return the rows with orthogonal columns, and the `gram_root` that maps them back."""
    size = len(ridge)

    def project_out(rest: Array, at: Array) -> tuple[Array, tuple[Array, Array]]:
        unit = rest[at] * jax.lax.rsqrt(rest[at] @ rest[at])
        column = jnp.where(jnp.arange(size) >= at, rest @ unit, 0)
        return rest - column[:, None] * unit, (unit[: len(rows)], column)

    columns = jnp.hstack([rows.T, jnp.diag(jnp.sqrt(ridge))])
    units, root = jax.lax.scan(project_out, columns, jnp.arange(size))[1]
    return units.T, root.T
