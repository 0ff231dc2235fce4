"""Array algebra for tensor-product splines (Currie, Durban and Eilers 2006).

Coefficients are (time, age). No Kronecker product is formed: the information matrix is built,
block by block, from the two margins.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmort.numerics.arrays import array_module
from jaxmort.numerics.splines.b_splines import Knots, basis, differences

# The number of bands, with the diagonal: a cubic B-spline overlaps itself and its next three.
_BANDS = 4


@dataclass(frozen=True)
class TimeBasis:
    """A basis over padded years. Only the `live` coefficients belong to the model.

    `span` bounds the years under one coefficient; with it, the work is linear in the years.
    """

    matrix: Float[Array, "year time"]
    live: Array
    span: int | None = None

    @classmethod
    def of(cls, years: Array, knots: Knots, size: int, span: int | None = None) -> "TimeBasis":
        live = jnp.arange(size) < knots.segments + 3
        return cls(basis(years, knots, size) * live, live, span)

    @property
    def second_differences(self) -> Array:
        return differences(self.live.size, 2) * self.live[2:, None]

    @property
    def products(self) -> Float[Array, "year time band"]:
        """The product of each basis function with itself and with its next three."""
        return _row_products(self.matrix)

    def by_year(self, coefficients: Float[Array, "time age"]) -> Float[Array, "age year"]:
        """Return the coefficients of each year's curve over age."""
        return (self.matrix @ coefficients).T

    def information(self, by_year: Float[Array, "year age age"]) -> Float[Array, "time height age"]:
        """Gather each year's information about its curve into blocks for `block_banded`."""
        blocks = _through_window(self.matrix, by_year, self.span)
        return blocks.reshape(self.live.size, -1, by_year.shape[-1])

    @property
    def roughness(self) -> Float[Array, "time band"]:
        """The bands of the penalty on differences over time."""
        return _row_products(self.second_differences).sum(axis=0)

    def covariances(self, inverse_blocks: Array) -> Float[Array, "year age age"]:
        """Return for each year a matrix with the same quadratic form as its curve's covariance."""
        size = inverse_blocks.shape[-1]
        blocks = inverse_blocks.reshape(-1, _BANDS, size, size)
        products = _row_products(self.matrix) * np.array([1, 2, 2, 2])
        return jnp.tensordot(products, blocks, axes=2)


def penalty_blocks(roughness: Array, live: Array, own: Array, time_smoothing: Array) -> Array:
    """Build the penalty's block column for one time coefficient, or for all of them.

    `own` is the penalty within a curve over age. `time_smoothing` is the weight, by age, on
    differences over time.
    """
    size = own.shape[-1]
    within = jnp.where(live[..., None, None], own, jnp.eye(size))
    blocks = roughness[..., None, None] * jnp.diag(time_smoothing)
    blocks += within[..., None, :, :] * (np.arange(roughness.shape[-1]) == 0)[:, None, None]
    return blocks.reshape(*live.shape, -1, size)


def narrowed(products: Array) -> Array:
    """Drop the outermost band, a thousandth of the whole, and add it to the diagonal instead.

    That adds a sum of squares, so a positive definite matrix stays so.
    """
    last = products[..., -1]
    moved = last + jnp.roll(last, _BANDS - 1, axis=1)
    return products[..., :-1] + moved[..., None] * (np.arange(_BANDS - 1) == 0)


def _row_products(rows: Array) -> Float[Array, "row time band"]:
    wide, size = jnp.pad(rows, [(0, 0), (0, _BANDS)]), rows.shape[1]
    return jnp.stack([rows * wide[:, j : j + size] for j in range(_BANDS)], axis=-1)


def _through_window(
    matrix: Array, by_year: Array, span: int | None
) -> Float[Array, "time band age age"]:
    """Sum the years into blocks. A coefficient spans few years, so a long series is windowed."""
    products = _row_products(matrix)
    years = len(matrix)
    if span is None or years <= max(80, span):
        return jnp.tensordot(products, by_year, axes=(0, 0))
    firsts = jnp.minimum(jnp.argmax(matrix > 0, axis=0), years - span)

    def one(column: tuple[Array, Array]) -> Array:
        weights, window = (
            jax.lax.dynamic_slice_in_dim(x, column[1], span) for x in (column[0], by_year)
        )
        return jnp.tensordot(weights, window, axes=(0, 0))

    return jax.lax.map(one, (jnp.moveaxis(products, 1, 0), firsts))


def time_basis(
    years: Array, count: Array, years_a_segment: int, segments: int | None = None
) -> tuple[TimeBasis, Knots]:
    """Build a basis over the first `count` padded years; `segments` overrides the spacing."""
    most = segments or max(years.size // years_a_segment, 1)
    knots = time_knots(years, count, years_a_segment, segments)
    return TimeBasis.of(years, knots, most + 3, None if segments else 5 * years_a_segment), knots


def time_knots(years: Any, count: Any, years_a_segment: int, segments: int | None) -> Knots:
    xp = array_module(years, count)
    last = xp.maximum(years[count - 1], years[0] + 1)
    return Knots.over(years[0], last, segments or xp.maximum(count // years_a_segment, 1))
