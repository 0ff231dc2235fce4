"""Cubic B-splines on equal segments, and their penalties (Eilers and Marx 1996)."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

# This penalty weight ties the infant coefficient to its neighbour, just enough to keep it finite
# when there are no infant deaths.
_INFANT_TIE = 0.1
# A constraint with less slack than this, in the coefficients' units, counts as broken. The margin
# keeps rounding from deciding.
_LEAST_SLACK = 1e-12
# This is the default weight on the squared shortfall of a shape constraint, as in the published sum
# of smooth exponentials (SSE) model.
SHAPE_WEIGHT = 1e6


class Knots(NamedTuple):
    """The knots of `segments` equal segments from `start`, with `segments + 3` coefficients."""

    start: Any
    width: Any
    segments: Any

    @classmethod
    def over(cls, first: Any, last: Any, segments: Any) -> "Knots":
        """Place knots from `first` to `last`, with the range widened by 1% at each end."""
        return cls(first - 0.01 * (last - first), 1.02 * (last - first) / segments, segments)


def basis(points: Any, knots: Knots, size: int | None = None) -> Any:
    """Return the (point, coefficient) basis. For NumPy inputs it is NumPy, and so a constant."""
    xp: Any = jnp if isinstance(knots.width, Array) or isinstance(points, Array) else np
    position = (points - knots.start) / knots.width
    distance = xp.abs(position[:, None] + 1 - np.arange(size or knots.segments + 3))
    return (xp.maximum(2 - distance, 0) ** 3 - 4 * xp.maximum(1 - distance, 0) ** 3) / 6


def extrapolating_basis(points: np.ndarray, knots: Knots) -> np.ndarray:
    """Return a basis whose coefficients continue linearly past the last, as the penalty would."""
    size = knots.segments + 3
    extra = max(0, int(np.ceil((points.max() - knots.start) / knots.width)) - knots.segments)
    line = np.zeros((extra, size))
    line[:, -1], line[:, -2] = np.arange(2, extra + 2), -np.arange(1, extra + 1)
    return basis(points, knots, size + extra) @ np.vstack([np.eye(size), line])


def evaluate(coefficients: Array, knots: Knots, points: ArrayLike, falling: bool = False) -> Array:
    """Evaluate a spline from its four local coefficients, and linearly outside the knots.

    With `falling`, the line above the range goes down even if the spline ends rising.
    """
    position = (points - knots.start) / knots.width
    inside = jnp.clip(position, 0, knots.segments)
    index = jnp.minimum(inside.astype(int), knots.segments - 1)
    a, b, c, d = (
        jnp.asarray(coefficients).at[index + k].get(mode="promise_in_bounds") for k in range(4)
    )
    t = inside - index
    linear, square, cube = (c - a) / 2, (a + c) / 2 - b, (d - a) / 6 + (b - c) / 2
    value = (a + 4 * b + c) / 6 + t * (linear + t * (square + t * cube))
    slope = linear + t * (2 * square + 3 * t * cube)
    if falling:
        slope = jnp.where(position > inside, -jnp.abs(slope), slope)
    return value + (position - inside) * slope


def differences(size: int, order: int) -> np.ndarray:
    """Return the matrix that takes differences of the given order."""
    return np.diff(np.eye(size), order, axis=0)


class Roughness(NamedTuple):
    """A penalty `lambda |scaled c|**2 + |fixed c|**2` on coefficients `c`."""

    scaled: np.ndarray
    fixed: np.ndarray

    @classmethod
    def of(cls, size: int, order: int = 2, infant: bool = False) -> "Roughness":
        """Build a difference penalty. With `infant`, the coefficient of age 0 is nearly free."""
        if not infant:
            return cls(differences(size, order), np.zeros((0, size)))
        return cls(differences(size, order)[1:], np.sqrt(_INFANT_TIE) * differences(size, 1)[:1])

    def value(self, coefficients: Array, smoothing: ArrayLike) -> Array:
        scaled, fixed = self.scaled @ coefficients, self.fixed @ coefficients
        return smoothing * (scaled**2).sum() + (fixed**2).sum()

    def matrix(self, smoothing: ArrayLike) -> Array:
        return smoothing * jnp.asarray(self.scaled.T @ self.scaled) + self.fixed.T @ self.fixed


def is_broken(slack: Array) -> Array:
    """Tell which constraints are broken, including those that are met with no slack.

    A start can lie right on its constraints, as a flat vector does. Unless they all count as
    broken, rounding would choose among them, and so among the likelihood's maxima.
    """
    return slack < _LEAST_SLACK


class Shape(NamedTuple):
    """The shape constraint `rows c >= least`, imposed by a heavy penalty on rows that fall short.

    This is the asymmetric penalty of Bollaerts, Eilers and van Mechelen (2006). The rows that fall
    short are read from an `anchor` point, so that the penalty is a plain quadratic during a step.
    """

    rows: np.ndarray
    least: Any
    weight: Any

    def weights(self, anchor: Array) -> Array:
        return jnp.where(is_broken(self.rows @ anchor - self.least), self.weight, 0.0)

    def value(self, coefficients: Array, anchor: Array) -> Array:
        return (self.weights(anchor) * (self.rows @ coefficients - self.least) ** 2).sum()
