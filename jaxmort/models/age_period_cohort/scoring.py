"""The likelihood of any age, period and cohort terms, and a scoring step that moves them all."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag, cho_solve
from jaxtyping import Array, Bool, Float

from jaxmort.core.surface import Surface
from jaxmort.models.age_period_cohort.links import Link
from jaxmort.models.age_period_cohort.terms import FREE, Loadings, Terms, loadings_of
from jaxmort.models.thin_data import overall_rates, prior_deaths
from jaxmort.numerics.diagonals import (
    along_diagonals,
    by_age_and_cohort,
    by_year_and_cohort,
    diagonal_sums,
)
from jaxmort.numerics.linalg.dense import solve_positive
from jaxmort.numerics.linalg.krylov import Linear
from jaxmort.numerics.linalg.principal_axes import principal_axes
from jaxmort.numerics.poisson import rounding_noise, working_start
from jaxmort.numerics.solvers import iwls

# This share of the diagonal is added to the information, so that a singular one can be factorised.
_RIDGE = 1e-11


class Point(NamedTuple):
    """The solver's parameters. `by_age` follows `Terms.by_age`, and `gamma` may be empty."""

    by_age: Float[Array, "row age"]
    kappa: Float[Array, "term year"]
    gamma: Float[Array, " cohort"]


class Predictor(NamedTuple):
    """The predictor eta of a model's terms, on given ages and years."""

    terms: Terms
    loadings: Loadings
    # These are the functions of time that `Terms.known` multiply: a constant, and time itself.
    known: Float[Array, "row year"]

    def period_loadings(self, point: Point) -> Float[Array, "term age"]:
        if self.terms.is_linear:
            return jnp.asarray(self.loadings.period)
        placed = np.eye(len(self.terms.period))[:, self.terms.free]
        return self.loadings.period + placed @ point.by_age[len(self.known) :][: placed.shape[1]]

    def cohort_loading(self, point: Point) -> Array:
        return point.by_age[-1] if self.terms.cohort == FREE else jnp.asarray(self.loadings.cohort)

    def value(self, point: Point, gamma: Float[Array, "age year"] | None) -> Array:
        pairs = zip(
            (*point.by_age[: len(self.known)], *self.period_loadings(point)),
            (*self.known, *point.kappa),
            strict=True,
        )
        eta = functools.reduce(jnp.add, (by_age[:, None] * by_year for by_age, by_year in pairs))
        return eta if gamma is None else eta + self.cohort_loading(point)[:, None] * gamma


@dataclass(frozen=True)
class WeightedCells:
    """The weighted deaths, and the exposures or lives that the link takes as their `sizes`."""

    predictor: Predictor
    link: Link
    deaths: Array
    sizes: Array
    years: Bool[Array, " year"]
    cohorts: Bool[Array, " cohort"]
    # These are orthonormal polynomials over those cohorts, to which gamma must be orthogonal.
    forbidden: Float[Array, "power cohort"]

    @classmethod
    def of(cls, terms: Terms, link: Link, weights: Array, surface: Surface) -> "WeightedCells":
        loadings, count = loadings_of(terms, surface.ages), len(surface.ages)
        years = (weights * surface.deaths > 0).any(axis=0)
        weights = weights * years
        deaths, exposures = weights * surface.deaths, weights * surface.exposures
        seen = exposures > 0
        extra = _shared_out(deaths.sum(axis=0), seen.sum(axis=0)) * seen
        cohorts = jnp.zeros(0, bool)
        if terms.cohort is not None:
            cells = diagonal_sums(1.0 * (seen & (loadings.cohort != 0)[:, None]))
            cohorts = cells > 0
            extra += along_diagonals(_shared_out(diagonal_sums(deaths), cells), count) * seen
            weights *= along_diagonals(cohorts, count) | (loadings.cohort == 0)[:, None]
        if terms.by_age:
            cells = (weights > 0).sum(axis=1)
            extra += _shared_out(deaths.sum(axis=1), cells)[:, None] * (weights > 0)
        exposures += extra / overall_rates(deaths, exposures)[:, None]
        deaths += extra
        time = surface.years - surface.years @ years / jnp.maximum(years.sum(), 1)
        known = jnp.stack([jnp.ones_like(time), time])[: len(terms.known)]
        return cls(
            Predictor(terms, loadings, known),
            link,
            deaths,
            link.size(deaths, exposures),
            years,
            cohorts,
            _polynomials(cohorts, loadings.constraints),
        )

    def allowed(self, gamma: Array) -> Array:
        """Project a cohort index onto the values that the constraints allow."""
        return gamma * self.cohorts - (self.forbidden @ gamma) @ self.forbidden

    def _gamma_cells(self, point: Point) -> Array | None:
        if not point.gamma.size:
            return None
        return along_diagonals(self.allowed(point.gamma), len(self.deaths))

    def _eta(self, point: Point) -> Array:
        return jnp.where(self.sizes > 0, self.predictor.value(point, self._gamma_cells(point)), 0)

    def problem(self) -> iwls.Problem:
        def loss(point: Point) -> Array:
            eta = self._eta(point)
            return (self.sizes * self.link.cumulant(eta) - self.deaths * eta).sum()

        # Where two estimates multiply each other, the information is not the Hessian.
        refinements = 0 if self.predictor.terms.is_linear else 10
        noise = 10 * rounding_noise(self.deaths)
        return iwls.Problem(loss, self._solver, noise, refinements=refinements)

    def start(self) -> Point:
        """Find a start by least squares on the log rates: alpha, given terms, then free ones."""
        terms, loadings, known = self.predictor
        weights, left = working_start(self.deaths, self.sizes)
        by_age = jnp.zeros((len(terms.by_age), len(left)))
        if terms.age:
            alpha = (weights * left).sum(axis=1) / (weights.sum(axis=1) + 1e-300)
            by_age, left = by_age.at[0].set(alpha), left - alpha[:, None]
        period = jnp.asarray(loadings.period)
        kappa = _each_year(_yearly_inverses(period, weights), period @ (weights * left))
        if terms.free:
            scale = jnp.sqrt(weights.sum(axis=1, keepdims=True) + 1)
            left = scale * (left - period.T @ kappa) * (weights > 0)
            axes, free = principal_axes(left, len(terms.free)), np.array(terms.free)
            by_age = by_age.at[len(known) + np.arange(free.size)].set((axes / scale).T)
            kappa = kappa.at[free].set(axes.T @ left)
        if terms.cohort == FREE:
            by_age = by_age.at[-1].set(1)
        return Point(by_age, kappa, jnp.zeros(self.cohorts.size))

    def _solver(self, point: Point) -> Linear:
        """Factorise the information at `point`, and return the function that solves with it.

        The kappas are eliminated year by year, which leaves a system in the ages and cohorts.
        """
        weights = self.sizes * self.link.variance(self._eta(point))
        period = self.predictor.period_loadings(point)
        inverses = _yearly_inverses(period, weights)
        if not point.by_age.size + point.gamma.size:
            return lambda right: right._replace(kappa=_each_year(inverses, right.kappa))
        cross, matrix = self._information(point, weights, period)
        freed = _each_year(inverses, cross).reshape(len(cross), -1)
        matrix = self._restricted(matrix - freed @ cross.reshape(freed.shape).T, jnp.diag(matrix))
        root = jax.lax.linalg.cholesky(matrix, symmetrize_input=False)

        def solve(right: Point) -> Point:
            rest = jnp.append(right.by_age, right.gamma) - freed @ right.kappa.ravel()
            by_age, gamma = jnp.split(rest, [right.by_age.size])
            rest = cho_solve((root, True), jnp.append(by_age, self.allowed(gamma)))
            by_age, gamma = jnp.split(rest, [right.by_age.size])
            kappa = _each_year(inverses, right.kappa) - (rest @ freed).reshape(right.kappa.shape)
            return Point(by_age.reshape(right.by_age.shape), kappa, gamma)

        return solve

    def _information(self, point: Point, weights: Array, period: Array) -> tuple[Array, Array]:
        """Return two blocks of the information of the parameters by age and by cohort.

        The first is their cross block with the kappas, as (row, term, year). The second is their
        own.
        """
        terms, (count, years) = self.predictor.terms, weights.shape
        loading, by_term = self.predictor.cohort_loading(point), period[:, :, None] * weights
        cross, blocks = [], []
        if terms.by_age:
            rows = [*self.predictor.known, *(point.kappa[index] for index in terms.free)]
            rows += [self._gamma_cells(point)] if terms.cohort == FREE else []  # type: ignore[list-item]
            factors = jnp.stack([jnp.broadcast_to(row, weights.shape) for row in rows])
            with_kappas = factors[:, :, None] * jnp.swapaxes(by_term, 0, 1)
            cross.append(with_kappas.reshape(-1, len(period), years))
            pairs = (factors[:, None] * factors * weights).sum(axis=-1)
            own = pairs[:, None] * np.eye(count)[:, None]
            # A change that the kappas, or gamma's scale, could undo gets a curvature of its own.
            undone = [period] * len(rows)
            if terms.cohort == FREE:
                undone[-1] = loading[None]
            sizes = jnp.diagonal(pairs).mean(axis=0)
            gauge = block_diag(
                *(size * _projector(each) for size, each in zip(sizes, undone, strict=True))
            )
            blocks.append([own.reshape(gauge.shape) + gauge])
        if terms.cohort is not None:
            cross.append(jnp.moveaxis(by_year_and_cohort(by_term * loading[:, None]), -1, 0))
            own = jnp.diag(diagonal_sums(weights * loading[:, None] ** 2))
            if terms.by_age:
                side = by_age_and_cohort(factors * weights * loading[:, None]).reshape(-1, len(own))
                blocks = [[*blocks[0], side], [side.T, own]]
            else:
                blocks = [[own]]
        return jnp.concatenate(cross), jnp.block(blocks)

    def _restricted(self, matrix: Array, diagonal: Array) -> Array:
        """Keep the matrix on the allowed values of gamma, and make it invertible on the others."""
        matrix += jnp.diag(_RIDGE * diagonal + (diagonal == 0))
        if not self.forbidden.size:
            return matrix
        rows = jnp.pad(self.forbidden, [(0, 0), (len(matrix) - self.cohorts.size, 0)])
        pushed = rows @ matrix
        middle = pushed @ rows.T + jnp.eye(len(rows)) * diagonal[-self.cohorts.size :].mean()
        half = middle @ rows / 2 - pushed
        return matrix + jnp.vstack([rows, half]).T @ jnp.vstack([half, rows])


def _shared_out(deaths: Array, cells: Array) -> Array:
    """Spread the prior deaths of each year, cohort or age evenly over its cells."""
    return prior_deaths(deaths) / jnp.maximum(cells, 1)


def _polynomials(cohorts: Array, count: int) -> Array:
    """Return `count` orthonormal polynomials over the cohorts that have data."""
    position = jnp.arange(cohorts.size) - cohorts.size / 2
    rows, row = jnp.zeros((0, cohorts.size)), 1.0 * cohorts
    for _ in range(count):
        row -= (rows @ row) @ rows
        row /= jnp.sqrt(row @ row + 1e-300)
        rows, row = jnp.vstack([rows, row]), row * position
    return rows


def _projector(rows: Array) -> Array:
    unit = rows / jnp.sqrt((rows**2).sum(axis=1, keepdims=True) + 1e-300)
    return unit.T @ unit


def _yearly_inverses(period: Array, weights: Array) -> Float[Array, "term term year"]:
    """Invert each year's information about its kappas."""
    identity = jnp.eye(len(period))
    blocks = (period[:, None] * period) @ weights
    blocks += identity[..., None] * (_RIDGE * blocks + (blocks == 0))
    return jax.vmap(solve_positive, (-1, None), -1)(blocks, identity)


def _each_year(matrices: Array, vectors: Float[Array, "... term year"]) -> Array:
    """Multiply each year's vector by that year's matrix."""
    columns = (matrices[:, i] * vectors[..., i, None, :] for i in range(len(matrices)))
    return functools.reduce(jnp.add, columns)
