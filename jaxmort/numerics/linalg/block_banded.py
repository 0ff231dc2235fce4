"""Symmetric positive definite matrices that are banded in dense blocks.

A surface's coefficients, ordered by time, give such a matrix, and the work is linear in time.
`blocks[i]` stacks the blocks of column `i` from the diagonal down.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

# A `Column` builds one block column from rows of smaller arrays, so that the matrix is never held
# whole.
Column = Callable[[Any], Float[Array, "height size"]]
_Product = Callable[[Array, Array], Array]


def _fused_product(left: Array, right: Array) -> Array:
    """Multiply a matrix and a vector, in either order, by broadcasting.

    With `@`, XLA would first copy each block out of the factor.
    """
    return (left * right).sum(axis=1) if right.ndim == 1 else (left[:, None] * right).sum(axis=0)


class BlockFactor(NamedTuple):
    """A Cholesky factor L by block column: the inverted diagonal block, and the blocks below."""

    inverse: Float[Array, "time size size"]
    below: Float[Array, "time reach size"]

    def solve(self, right: Float[Array, "time size"]) -> Array:
        """Solve `L L' x = right`."""
        return self.colour(self.whiten(right, _fused_product), _fused_product)

    def whiten(self, right: Float[Array, "time size"], times: _Product = jnp.matmul) -> Array:
        """Solve `L x = right` by forward substitution."""
        size = right.shape[1]

        def forward(pending: Array, column: tuple[BlockFactor, Array]) -> tuple[Array, Array]:
            value = times(column[0].inverse, column[1] - pending[:size])
            return jnp.pad(pending[size:], (0, size)) + times(column[0].below, value), value

        return jax.lax.scan(forward, jnp.zeros(self.below.shape[1]), (self, right))[1]

    def colour(self, noise: Float[Array, "time size"], times: _Product = jnp.matmul) -> Array:
        """Solve `L' x = noise`, which turns white noise into draws with covariance `(L L')^-1`."""

        def backward(later: Array, column: tuple[BlockFactor, Array]) -> tuple[Array, Array]:
            value = times(column[1] - times(later, column[0].below), column[0].inverse)
            return jnp.concatenate([value, later[: -value.size]]), value

        nothing_later = jnp.zeros(self.below.shape[1])
        return jax.lax.scan(backward, nothing_later, (self, noise), reverse=True)[1]

    def trace_with(self, blocks: Any, column: Column = jnp.asarray) -> Array:
        """Return the trace of the inverse times another matrix with the same bands."""
        return self._map_inverse(lambda own, at: _trace_of_product(own, column(at)), blocks).sum()

    def inverse_blocks(self) -> Array:
        """Return the blocks of the inverse that lie within the band."""
        return self._map_inverse(lambda column: column)

    def _map_inverse(self, function: Callable[..., Array], *others: Array) -> Array:
        """Apply `function` to each block column of the inverse, without holding them all.

        The recurrence is that of Takahashi, Fagan and Chin (1973).
        """
        _, reach, size = self.below.shape

        def step(later: Array, own: tuple[Any, ...]) -> tuple[Array, Array]:
            column, *rest = own
            lower = column.below @ column.inverse
            side = -later @ lower
            diagonal = column.inverse.T @ column.inverse - lower.T @ side
            # Symmetrise, or the asymmetry left by rounding would grow with every block.
            diagonal = (diagonal + diagonal.T) / 2
            near = side[:-size]
            window = jnp.block([[diagonal, near.T], [near, later[:-size, :-size]]])
            return window, function(jnp.concatenate([diagonal, side]), *rest)

        return jax.lax.scan(step, jnp.zeros((reach, reach)), (self, *others), reverse=True)[1]


def dense(blocks: Float[Array, "time height size"]) -> Array:
    """Expand the block columns into the full symmetric matrix."""
    count, height, size = blocks.shape
    shifts = np.stack([np.eye(count, k=-lag) for lag in range(height // size)])
    lower = jnp.einsum("lij,jlab->iajb", shifts, blocks.reshape(count, -1, size, size))
    lower = lower.reshape(count * size, -1)
    return jnp.tril(lower) + jnp.tril(lower, -1).T


def trace_of_quotient(blocks: Float[Array, "time height size"], matrix: Array) -> Array:
    """Return the trace of the banded matrix times the inverse of a positive definite `matrix`."""
    count, height, size = blocks.shape
    half = _inverse_of_lower(jax.lax.linalg.cholesky(matrix, symmetrize_input=False))
    columns = jnp.pad(half.T, [(0, height - size), (0, 0)]).reshape(-1, size, len(matrix))
    rows = jnp.hstack([columns[lag : lag + count] for lag in range(height // size)])
    return _trace_of_product(rows @ columns[:count].mT, blocks)


def _inverse_of_lower(matrix: Array) -> Array:
    """Invert a lower triangular matrix by halves; a plain solve spends two thirds on zeros."""
    cut = len(matrix) // 2
    if cut < 64:
        return solve_triangular(matrix, jnp.eye(len(matrix)), lower=True)
    first, second = _inverse_of_lower(matrix[:cut, :cut]), _inverse_of_lower(matrix[cut:, cut:])
    corner = -second @ matrix[cut:, :cut] @ first
    return jnp.block([[first, jnp.zeros_like(corner.T)], [corner, second]])


def _trace_of_product(first: Array, second: Array) -> Array:
    """Return the trace of the product of two symmetric matrices, given their block columns."""
    height, size = first.shape[-2:]
    return (first * second * np.where(np.arange(height) < size, 1, 2)[:, None]).sum()


def factorise(blocks: Any, column: Column = jnp.asarray) -> BlockFactor:
    """Compute the block Cholesky factor of the matrix whose block columns `column` builds."""
    return factorise_and_whiten(blocks, None, column)[0]


def factorise_and_whiten(
    blocks: Any, rows: Float[Array, "time row size"] | None, column: Column = jnp.asarray
) -> tuple[BlockFactor, Array]:
    """Compute the block Cholesky factor L, and solve `L x = row` for each of any `rows`.

    The rows are appended below the band, which is cheaper than a separate pass.
    """
    height, size = jax.eval_shape(column, jax.tree.map(lambda each: each[0], blocks)).shape
    reach, riders = height - size, 0 if rows is None else rows.shape[1]

    def step(earlier: list[Array], given: tuple[Any, Any]) -> tuple[Any, tuple[BlockFactor, Array]]:
        # `earlier` holds the factor's last columns, the latest first, from this block row down.
        rest = column(given[0]) if rows is None else jnp.vstack([column(given[0]), given[1]])
        for part in earlier:
            taken, in_band = part @ part[:size].T, len(part) - riders
            beyond = jnp.zeros((height - in_band, size))
            rest -= jnp.vstack([taken[:in_band], beyond, taken[in_band:]])
        root = jax.lax.linalg.cholesky(rest[:size], symmetrize_input=False)
        inverse = solve_triangular(root, jnp.eye(size), lower=True)
        below = rest[size:] @ inverse.T
        following = [below, *(part[size:] for part in earlier[:-1])]
        return following, (BlockFactor(inverse, below[:reach]), below[reach:])

    nothing_earlier = [jnp.zeros((in_band + riders, size)) for in_band in range(reach, 0, -size)]
    return jax.lax.scan(step, nothing_earlier, (blocks, rows))[1]
