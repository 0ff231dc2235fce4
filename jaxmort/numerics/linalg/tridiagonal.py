"""Batches of tiny symmetric positive definite tridiagonal matrices, along the last axis.

Unlike those of `banded`, the recurrences are unrolled, and so compile to one pass.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float


class Tridiagonal(NamedTuple):
    """The (row, matrix) diagonals, and the (row - 1, matrix) entries beside them."""

    diagonal: Any
    beside: Any

    def row_sums(self) -> Array:
        right, left = (jnp.pad(self.beside, [ends, (0, 0)]) for ends in ((0, 1), (1, 0)))
        return left + self.diagonal + right

    def solve(self, right: Float[Array, "row matrix"]) -> Array:
        (scales, lower), rows = self._eliminated(), list(right)
        for at, factor in enumerate(lower):
            rows[at + 1] -= factor * rows[at]
        rows[-1] *= scales[-1]
        for at in reversed(range(len(lower))):
            rows[at] = rows[at] * scales[at] - lower[at] * rows[at + 1]
        return jnp.stack(rows)

    def trace_with(self, other: "Tridiagonal") -> Array:
        """Return the trace of the inverse times `other`, for each matrix."""
        scales, lower = self._eliminated()
        diagonal = scales[-1]
        total = diagonal * other.diagonal[-1]
        for at in reversed(range(len(lower))):
            beside = -lower[at] * diagonal
            diagonal = scales[at] - lower[at] * beside
            total += diagonal * other.diagonal[at] + 2 * beside * other.beside[at]
        return total

    def _eliminated(self) -> tuple[list[Array], list[Array]]:
        """Factorise as `L D L'`, and return the reciprocals of D and the subdiagonal of L."""
        scales, lower = [1 / self.diagonal[0]], []
        for own, beside in zip(self.diagonal[1:], self.beside, strict=True):
            lower.append(beside * scales[-1])
            scales.append(1 / (own - beside * lower[-1]))
        return scales, lower
