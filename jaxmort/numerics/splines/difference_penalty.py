"""Roughness and shape penalties on many vectors at once, as weights on their differences.

Every row of such a penalty is a multiple of one difference, of order 0 to 3. Arrays here end in
(order, position), so one array operation serves all vectors and no matrix is formed.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmort.numerics.splines.b_splines import Roughness, Shape, is_broken

# The number of orders of difference, 0 to 3, which is also the number of bands of a cubic spline.
ORDERS = 4
# Each row holds the coefficients of the difference of that order.
_STENCILS = np.array([[1, 0, 0, 0], [-1, 1, 0, 0], [1, -2, 1, 0], [-1, 3, -3, 1]], dtype=float)
# This (band, order, lag) array holds what a difference that starts `lag` places earlier adds to
# each band.
_PRODUCTS = np.stack(
    [_STENCILS * np.pad(_STENCILS[:, band:], [(0, 0), (0, band)]) for band in range(ORDERS)]
)


class DifferencePenalty(NamedTuple):
    """The penalty `weights d**2` on each difference `d`, and the constraint `signs d >= least`."""

    weights: Float[Array, "... order position"]
    signs: Float[Array, "... order position"]
    least: Float[Array, "... order position"]
    shape_weights: Float[Array, "... order position"]

    @classmethod
    def of(
        cls, length: int, roughness: Roughness, smoothing: Any, ridge: Any, shape: Shape | None
    ) -> "DifferencePenalty":
        """Build the penalty of one vector, padded to `length`."""
        size = roughness.scaled.shape[1]
        scaled, fixed, each = (_placed(rows, length) ** 2 for rows in (*roughness, np.eye(size)))
        rows, least, weight = shape or Shape(np.zeros((0, size)), 0.0, 0.0)
        signs = _placed(rows, length)
        arrays = (
            smoothing * scaled + fixed + ridge * each,
            signs,
            _placed(rows, length, least),
            weight * (signs != 0),
        )
        return cls(*map(jnp.asarray, arrays))

    @classmethod
    def stacked(cls, penalties: Sequence["DifferencePenalty"]) -> "DifferencePenalty":
        return cls(*map(jnp.stack, zip(*penalties, strict=True)))

    def roughness(self, vectors: Array) -> Array:
        """Return the roughness penalty of each vector."""
        return (self.weights * _differenced(vectors) ** 2).sum(axis=(-2, -1))

    def shortfall(self, vectors: Array, anchor: Array) -> Array:
        """Return the total penalty on the constraints that `anchor` breaks."""
        return (self._broken(anchor) * self._slack(vectors) ** 2).sum()

    def bands(self, anchor: Array) -> Float[Array, "band ... position"]:
        """Return the bands of both penalties: band `j` at `i` is row `i + j` of column `i`."""
        weights = self.weights + self._broken(anchor) * self.signs**2
        size = weights.shape[-1]
        wide = jnp.pad(weights, [(0, 0)] * (weights.ndim - 1) + [(ORDERS - 1, 0)])
        orders, lags = np.tril_indices(ORDERS)
        lagged = [
            wide[..., o, ORDERS - 1 - lag :][..., :size]
            for o, lag in zip(orders, lags, strict=True)
        ]
        return jnp.tensordot(_PRODUCTS[:, orders, lags], jnp.stack(lagged), 1)

    def _slack(self, vectors: Array) -> Array:
        return self.signs * _differenced(vectors) - self.least

    def _broken(self, anchor: Array) -> Array:
        return jnp.where(is_broken(self._slack(anchor)), self.shape_weights, 0.0)


def _differenced(vectors: Array) -> Array:
    """Return the differences of every order. Those that run past the end have no weight."""
    size = vectors.shape[-1]
    orders = [jnp.pad(vectors, [(0, 0)] * (vectors.ndim - 1) + [(0, ORDERS - 1)])]
    for _ in range(ORDERS - 1):
        orders.append(orders[-1][..., 1:] - orders[-1][..., :-1])
    return jnp.stack([each[..., :size] for each in orders], axis=-2)


def _placed(rows: np.ndarray, length: int, values: Any = None) -> np.ndarray:
    """Put each row's value at the (order, position) of the difference that the row takes.

    The default value is the multiple of that difference which the row holds.
    """
    first = (rows != 0).argmax(axis=1)
    orders = (rows != 0).sum(axis=1) - 1
    placed = np.zeros((ORDERS, length))
    placed[orders, first] = rows[np.arange(len(rows)), first + orders] if values is None else values
    return placed
