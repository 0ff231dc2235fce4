"""Principal components that stay differentiable on padded, rank-deficient data."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


def principal_axes(centred: Float[Array, "age year"], rank: int) -> Float[Array, "age rank"]:
    """Return the leading left singular vectors, each with unit length and a positive sum."""
    if centred.shape[0] <= centred.shape[1]:
        axes = _leading(centred @ centred.T, rank)
    else:
        axes = centred @ _leading(centred.T @ centred, rank)
        axes = axes / jnp.sqrt((axes**2).sum(axis=0) + 1e-300)
    return axes * jnp.where(axes.sum(axis=0) < 0, -1, 1)


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _leading(gram: Array, rank: int) -> Array:
    """Return the eigenvectors of the `rank` largest eigenvalues."""
    return jnp.linalg.eigh(gram)[1][:, ::-1][:, :rank]


@_leading.defjvp
def _leading_jvp(rank: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # The general rule divides by the gaps between all eigenvalues, and the trailing ones are equal.
    values, vectors = jnp.linalg.eigh(primals[0])
    values, vectors = values[::-1], vectors[:, ::-1]
    gaps = values[:rank] - values[:, None]
    inverse = jnp.where(gaps == 0, 0, 1 / jnp.where(gaps == 0, 1, gaps))
    return vectors[:, :rank], vectors @ (inverse * (vectors.T @ tangents[0] @ vectors[:, :rank]))
