"""Symmetric positive definite matrices that are banded in dense blocks.

A surface's coefficients, ordered by time, give such a matrix, and the work is linear in time.
`blocks[i]` stacks the blocks of column `i` from the diagonal down.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jaxmort.numerics import loops


class Factor(NamedTuple):
    """Cholesky's factor by block column: the inverse of the diagonal block, and those below."""

    inverse: Float[Array, "time size size"]
    below: Float[Array, "time reach size"]

    def solve(self, right: Float[Array, "time size"]) -> Array:
        return self.colour(self.whiten(right))

    def whiten(self, right: Float[Array, "time size"]) -> Array:
        """Solve with the factor."""
        size = right.shape[1]

        def forward(pending: Array, column: tuple[Factor, Array]) -> tuple[Array, Array]:
            value = column[0].inverse @ (column[1] - pending[:size])
            return jnp.pad(pending[size:], (0, size)) + column[0].below @ value, value

        return loops.scan(forward, jnp.zeros(self.below.shape[1]), (self, right))[1]

    def colour(self, noise: Float[Array, "time size"]) -> Array:
        """Solve with the transposed factor. White noise gets the inverse as its covariance."""

        def backward(later: Array, column: tuple[Factor, Array]) -> tuple[Array, Array]:
            value = (column[1] - later @ column[0].below) @ column[0].inverse
            return jnp.concatenate([value, later[: -value.size]]), value

        nothing_later = jnp.zeros(self.below.shape[1])
        return loops.scan(backward, nothing_later, (self, noise), reverse=True)[1]

    def trace_with(self, blocks: Array) -> Array:
        """The trace of the inverse times another matrix of the same bands."""
        return _trace_of_product(self.inverse_blocks(), blocks)

    def inverse_blocks(self) -> Array:
        """The same blocks of the inverse (Takahashi, Fagan and Chin 1973)."""
        _, reach, size = self.below.shape

        def step(later: Array, column: Factor) -> tuple[Array, Array]:
            lower = column.below @ column.inverse
            side = -later @ lower
            diagonal = column.inverse.T @ column.inverse - lower.T @ side
            # What rounding leaves of asymmetry would otherwise grow with every block.
            diagonal = (diagonal + diagonal.T) / 2
            near = side[:-size]
            window = jnp.block([[diagonal, near.T], [near, later[:-size, :-size]]])
            return window, jnp.concatenate([diagonal, side])

        return loops.scan(step, jnp.zeros((reach, reach)), self, reverse=True)[1]


def dense(blocks: Float[Array, "time height size"]) -> Array:
    count, height, size = blocks.shape
    shifts = np.stack([np.eye(count, k=-lag) for lag in range(height // size)])
    lower = jnp.einsum("lij,jlab->iajb", shifts, blocks.reshape(count, -1, size, size))
    lower = lower.reshape(count * size, -1)
    return jnp.tril(lower) + jnp.tril(lower, -1).T


def trace_of_quotient(blocks: Float[Array, "time height size"], matrix: Array) -> Array:
    """The trace of the banded matrix times the inverse of a dense positive definite one."""
    count, height, size = blocks.shape
    half = _inverse_of_lower(jax.lax.linalg.cholesky(matrix, symmetrize_input=False))
    columns = jnp.pad(half.T, [(0, height - size), (0, 0)]).reshape(-1, size, len(matrix))
    rows = jnp.hstack([columns[lag : lag + count] for lag in range(height // size)])
    return _trace_of_product(rows @ columns[:count].mT, blocks)


def _inverse_of_lower(matrix: Array) -> Array:
    """By halves, since a plain solve would spend two thirds of its work on zeros."""
    cut = len(matrix) // 2
    if cut < 64:
        return solve_triangular(matrix, jnp.eye(len(matrix)), lower=True)
    first, second = _inverse_of_lower(matrix[:cut, :cut]), _inverse_of_lower(matrix[cut:, cut:])
    corner = -second @ matrix[cut:, :cut] @ first
    return jnp.block([[first, jnp.zeros_like(corner.T)], [corner, second]])


def _trace_of_product(first: Array, second: Array) -> Array:
    _, height, size = first.shape
    return (first * second * np.where(np.arange(height) < size, 1, 2)[:, None]).sum()


def factorise(blocks: Float[Array, "time height size"]) -> Factor:
    return factorise_and_whiten(blocks, jnp.zeros((len(blocks), 0, blocks.shape[2])))[0]


def factorise_and_whiten(
    blocks: Float[Array, "time height size"], rows: Float[Array, "time row size"]
) -> tuple[Factor, Array]:
    """The `rows` ride along below the band, which is cheaper than a pass of their own."""
    _, height, size = blocks.shape
    reach = height - size

    def step(pending: Array, column: tuple[Array, Array]) -> tuple[Array, tuple[Factor, Array]]:
        # `pending` is what earlier columns have taken from the next `reach` columns.
        band, extra = pending[:reach], pending[reach:]
        root = jax.lax.linalg.cholesky(
            column[0][:size] - band[:size, :size], symmetrize_input=False
        )
        inverse = solve_triangular(root, jnp.eye(size), lower=True)
        taken = jnp.vstack([band[size:], jnp.zeros((size, reach)), extra])
        below = (jnp.vstack([column[0][size:], column[1]]) - taken[:, :size]) @ inverse.T
        pending = jnp.pad(taken[:, size:], [(0, 0), (0, size)]) + below @ below[:reach].T
        return pending, (Factor(inverse, below[:reach]), below[reach:])

    return loops.scan(step, jnp.zeros((reach + rows.shape[1], reach)), (blocks, rows))[1]
