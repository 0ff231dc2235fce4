"""A Poisson P-spline for one schedule (Eilers and Marx 1996; Camarda 2012)."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxmort.numerics.linalg import banded
from jaxmort.numerics.poisson import deviance, rounding_noise, working_start
from jaxmort.numerics.solvers import iwls
from jaxmort.numerics.solvers.solution import Solution
from jaxmort.numerics.special import exposed_rates
from jaxmort.numerics.splines.b_splines import Roughness, Shape
from jaxmort.numerics.splines.selection import criterion_value
from jaxmort.numerics.status import Status

# A grid of up to this many smoothing parameters is fitted in full. A longer one is screened first,
# to save time.
_FITTED_IN_FULL = 7
# Each band below the diagonal stands for its twin above it too.
_MIRRORED = np.array([1, 2, 2, 2])[:, None]


class Spline(NamedTuple):
    coefficients: Array
    smoothing: Array


@dataclass(frozen=True)
class Curve:
    """Log rates `basis @ coefficients`, with a roughness penalty and perhaps a shape."""

    basis: np.ndarray
    roughness: Roughness
    shape: Shape | None = None

    def fit(
        self,
        deaths: Array,
        exposures: Array,
        smoothing: ArrayLike | None,
        start: Array | None = None,
        criterion: str = "bic",
        logs: tuple[float, float] = (-1.0, 6.0),
    ) -> Solution:
        """Fit the curve by `iwls.solve`, and return a solution whose point is a `Spline`.

        If `smoothing` is None, `criterion` chooses it among the half-decades from `10**logs[0]` to
        `10**logs[1]`.
        """
        skip = ((deaths > 0).sum() < 3) | ((exposures > 0).sum() < 4)
        deaths, exposures = jnp.where(skip, 1, deaths), jnp.where(skip, 1, exposures)
        if smoothing is None:
            frozen = jax.lax.stop_gradient((deaths, exposures))
            smoothing, start = self._choose(*frozen, criterion, logs)
        elif start is None:
            start = self._start(deaths, exposures, smoothing)
        found = iwls.solve(self._problem(deaths, exposures, smoothing), start, 1e-7, skip=skip)
        status = jnp.where(skip, Status.TOO_FEW_DATA.value, found.status)
        return found._replace(point=Spline(found.point, jnp.asarray(smoothing)), status=status)

    def variances(
        self, coefficients: Array, exposures: Array, smoothing: ArrayLike
    ) -> tuple[Array, Array]:
        """Return the variance of each fitted log rate, and the effective dimension."""
        expected = self._expected(coefficients, exposures)
        inverse = self._factor(expected, smoothing, coefficients).inverse_bands()
        products = banded.row_products(self.basis) * _MIRRORED[:, None]
        variances = jnp.tensordot(inverse, products, axes=2)
        return variances, (variances * expected).sum()

    def _expected(self, coefficients: Array, exposures: Array) -> Array:
        return exposures * exposed_rates(exposures, self.basis @ coefficients)

    def _factor(self, weights: Array, smoothing: ArrayLike, anchor: Array | None) -> banded.Factor:
        """Factorise `B' W B` plus the penalties, with the constraints that `anchor` breaks."""
        scaled, fixed = (banded.row_products(rows).sum(axis=-1) for rows in self.roughness)
        bands = banded.row_products(self.basis) @ weights + smoothing * scaled + fixed
        if self.shape is not None and anchor is not None:
            bands += banded.row_products(self.shape.rows) @ self.shape.weights(anchor)
        return banded.factorise(bands)

    def _start(self, deaths: Array, exposures: Array, smoothing: ArrayLike) -> Array:
        weights, log_rates = working_start(deaths, exposures)
        return self._factor(weights, smoothing, None).solve((weights * log_rates) @ self.basis)

    def _problem(self, deaths: Array, exposures: Array, smoothing: ArrayLike) -> iwls.Problem:
        def loss(point: Array) -> Array:
            fit = self._expected(point, exposures).sum() - deaths @ (self.basis @ point)
            return fit + self.roughness.value(point, smoothing) / 2

        problem = iwls.Problem(
            loss,
            lambda point: self._factor(self._expected(point, exposures), smoothing, point).solve,
            10 * rounding_noise(deaths),
        )
        if (shape := self.shape) is None:
            return problem
        return problem._replace(shape=lambda point, anchor: shape.value(point, anchor) / 2)

    def _screened(
        self, deaths: Array, exposures: Array, criterion: str, pilot: Array, smoothing: Array
    ) -> Array:
        """Return the criterion after one step from the pilot fit, whose weights give the ED too."""
        problem = self._problem(deaths, exposures, smoothing)
        expected = self._expected(pilot, exposures)
        factor = self._factor(expected, smoothing, pilot)
        slope = jax.grad(lambda at: problem.loss(at) + problem.shape(at, pilot))(pilot)
        misfit = deviance(deaths, exposures, self.basis @ (pilot - factor.solve(slope)))
        information = banded.row_products(self.basis) @ expected * _MIRRORED
        ed = (factor.inverse_bands() * information).sum()
        return criterion_value(criterion, misfit, ed, exposures)

    def _choose(
        self, deaths: Array, exposures: Array, criterion: str, logs: tuple[float, float]
    ) -> tuple[Array, Array]:
        """Choose the smoothing parameter, and return it with its coefficients.

        A long grid is screened with one step from a pilot fit. Only the best value and its two
        neighbours are then fitted.
        """
        grid = 10 ** jnp.arange(logs[0], logs[1] + 0.25, 0.5)

        def fitted(smoothing: ArrayLike, start: Array) -> Array:
            return iwls.iterate(self._problem(deaths, exposures, smoothing), start, 1e-2, 30).point

        def scored(smoothing: Array, point: Array) -> Array:
            ed = self.variances(point, exposures, smoothing)[1]
            misfit = deviance(deaths, exposures, self.basis @ point)
            return criterion_value(criterion, misfit, ed, exposures)

        middle = 10 ** (sum(logs) / 2)
        pilot = fitted(middle, self._start(deaths, exposures, middle))
        if grid.size > _FITTED_IN_FULL:
            screen = partial(self._screened, deaths, exposures, criterion, pilot)
            best = jnp.argmin(jax.vmap(screen)(grid))
            grid = grid[jnp.clip(best, 1, grid.size - 2) + np.arange(-1, 2)]
        points = jax.vmap(lambda smoothing: fitted(smoothing, pilot))(grid)
        best = jnp.argmin(jax.vmap(scored)(grid, points))
        return grid[best], points[best]
