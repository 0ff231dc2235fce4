"""Symmetric positive definite band matrices, for the many small systems of one-year splines.

`bands[j][i]` is the entry in row `i + j` and column `i`. Each recurrence works on scalars,
which `vmap` turns into whole vectors of independent systems.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

# The number of bands below the diagonal. A cubic B-spline overlaps its next three neighbours.
WIDTH = 3


def row_products(rows: np.ndarray) -> np.ndarray:
    """Return the (band, column, row) array that turns weights into the bands of `rows' W rows`."""
    wide = np.pad(rows, [(0, 0), (0, WIDTH)])
    size = rows.shape[1]
    return np.stack([(rows * wide[:, j : j + size]).T for j in range(WIDTH + 1)])


class Factor(NamedTuple):
    """An `L D L'` factorisation: the reciprocals of D, and the bands of L below its diagonal."""

    scale: Array
    lower: tuple[Array, ...]

    def solve(self, right: Array) -> Array:
        """Solve `L D L' x = right` by forward and back substitution."""
        zeros = (jnp.zeros(()),) * WIDTH

        def forward(pending: Any, row: Any) -> tuple[Any, Array]:
            value = row[0] - pending[0]
            later = (*pending[1:], 0.0)
            return tuple(
                sum_ + entry * value for sum_, entry in zip(later, row[1], strict=True)
            ), value

        def backward(later: Any, row: Any) -> tuple[Any, Array]:
            value = row[0] - sum(entry * x for entry, x in zip(row[1], later, strict=True))
            return (value, *later[:-1]), value

        half = jax.lax.scan(forward, zeros, (right, self.lower))[1] * self.scale
        return jax.lax.scan(backward, zeros, (half, self.lower), reverse=True)[1]

    def inverse_bands(self) -> Float[Array, "band column"]:
        """Return the inverse's entries within the band (Takahashi, Fagan and Chin 1973)."""

        def step(later: Array, row: Any) -> tuple[Array, Array]:
            scale, lower = row
            side = -(later * lower).sum(axis=1)
            column = jnp.concatenate([(scale - (lower * side).sum())[None], side])
            rest = jnp.concatenate([side[:-1, None], later[:-1, :-1]], axis=1)
            return jnp.concatenate([column[None, :-1], rest]), column

        rows = (self.scale, jnp.stack(self.lower, axis=1))
        return jax.lax.scan(step, jnp.zeros((WIDTH, WIDTH)), rows, reverse=True)[1].T


def factorise(bands: Float[Array, "band column"]) -> Factor:
    """Compute the `L D L'` factorisation of a band matrix, one column at a time."""
    pairs = [(j, k) for k in range(WIDTH) for j in range(k, WIDTH)]

    def step(pending: Any, column: Any) -> tuple[Any, Factor]:
        # `pending` is what earlier columns have taken from the next WIDTH rows and columns.
        entries = [entry - pending.get((j, 0), 0.0) for j, entry in enumerate(column)]
        scale = 1 / entries[0]
        lower = tuple(entry * scale for entry in entries[1:])
        taken = {
            (j, k): pending.get((j + 1, k + 1), 0.0) + lower[j] * entries[k + 1] for j, k in pairs
        }
        return taken, Factor(scale, lower)

    return jax.lax.scan(step, dict.fromkeys(pairs, jnp.zeros(())), tuple(bands))[1]
