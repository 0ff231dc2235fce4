"""Arrowhead matrices, for problems with parameters for each year and others shared by all."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmort.numerics.linalg.dense import solve_positive


class Arrow(NamedTuple):
    """A symmetric matrix with one diagonal block per year, bordered by the shared coordinates.

    Vectors list every year's own coordinates first, then the shared ones.
    """

    own: Float[Array, "year own own"]
    cross: Float[Array, "year own shared"]
    shared: Float[Array, "shared shared"]

    @classmethod
    def of(cls, blocks: Float[Array, "year all all"], own: int) -> "Arrow":
        """Assemble the matrix from yearly blocks whose first `own` coordinates are not shared."""
        return cls(blocks[:, :own, :own], blocks[:, :own, own:], blocks[:, own:, own:].sum(axis=0))

    def split(self, vector: Array) -> tuple[Array, Array]:
        """Split a vector into its (year, own) part and its shared part."""
        own, shared = jnp.split(vector, [vector.size - len(self.shared)])
        return own.reshape(self.own.shape[:2]), shared

    def diagonal(self) -> Array:
        return jnp.append(jnp.diagonal(self.own, axis1=1, axis2=2), jnp.diagonal(self.shared))

    def times(self, vector: Array) -> Array:
        own, shared = self.split(vector)
        by_year = (self.own * own[:, None]).sum(axis=2) + self.cross @ shared
        return jnp.append(by_year, jnp.tensordot(own, self.cross, 2) + self.shared @ shared)

    def scaled(self, scale: Array, ridge: Array) -> "Arrow":
        """Return `diag(scale) @ self @ diag(scale) + diag(ridge)`."""
        (own, shared), (own_ridge, shared_ridge) = self.split(scale), self.split(ridge)
        return Arrow(
            self.own * own[:, :, None] * own[:, None] + jax.vmap(jnp.diag)(own_ridge),
            self.cross * own[:, :, None] * shared,
            self.shared * shared[:, None] * shared + jnp.diag(shared_ridge),
        )

    def solve(self, right: Array) -> Array:
        """Solve the system by eliminating each year's block, in time linear in the years."""
        own, shared = self.split(right)
        solved = jax.vmap(solve_positive)(
            self.own, jnp.concatenate([self.cross, own[..., None]], axis=2)
        )
        taken = jnp.tensordot(self.cross, solved, ((0, 1), (0, 1)))
        shared = solve_positive(self.shared - taken[:, :-1], shared - taken[:, -1])
        return jnp.append(solved[..., -1] - solved[..., :-1] @ shared, shared)
