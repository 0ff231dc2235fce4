"""The penalised likelihood of a tensor-product spline, whose coefficients are (time, age)."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.demography.age_groups import group_log_rates, yearly_group_log_rates
from jaxmort.models.smoothing.age_spline import AgeSpline
from jaxmort.numerics.linalg import block_banded
from jaxmort.numerics.poisson import rounding_noise, working_start
from jaxmort.numerics.solvers import iwls
from jaxmort.numerics.special import exposed_rates
from jaxmort.numerics.splines.glam import TimeBasis, penalty_blocks

# A scoring step may take this many conjugate-gradient refinements. Group rates are not linear in
# the coefficients, so plain scoring is slow at the end.
_REFINEMENTS = 5


@dataclass(frozen=True)
class SplineSurface:
    spline: AgeSpline
    time: TimeBasis
    deaths: Array
    exposures: Array
    smoothing: Array
    # These are the data's age groups, if the spline is over the single ages that they hold.
    groups: Ages | None = None

    def log_rates(self, point: Array) -> Array:
        single = self.spline.basis() @ self.time.by_year(point)
        return single if self.groups is None else yearly_group_log_rates(single, self.groups)

    def expected(self, point: Array) -> Array:
        return self.exposures * exposed_rates(self.exposures, self.log_rates(point))

    def _outer_rows(self) -> np.ndarray:
        basis = self.spline.basis()
        return basis[:, :, None] * basis[:, None, :]

    def _group_slopes(self, point: Array, groups: Ages) -> Array:
        """Return the (year, group, coefficient) Jacobian of each year's log rates."""
        slopes = jax.jacfwd(lambda own: group_log_rates(self.spline.basis() @ own, groups))
        return jax.vmap(slopes, 1)(self.time.by_year(point))

    def _weighted(self, weights: Array) -> Array:
        return self.time.information(jnp.tensordot(weights, self._outer_rows(), axes=(0, 0)))

    def information(self, point: Array) -> Array:
        if self.groups is None:
            return self._weighted(self.expected(point))
        slopes = self._group_slopes(point, self.groups)
        by_year = jnp.einsum("gt,tga,tgb->tab", self.expected(point), slopes, slopes)
        return self.time.information(by_year)

    def penalty(self) -> Array:
        own = self.spline.roughness.matrix(self.smoothing[0])
        over_time = jnp.full(len(own), self.smoothing[1])
        return penalty_blocks(self.time.roughness, self.time.live, own, over_time)

    def factor(self, point: Array) -> block_banded.BlockFactor:
        return block_banded.factorise(self.information(point) + self.penalty())

    def start(self) -> Array:
        weights, log_rates = working_start(self.deaths, self.exposures)
        if self.groups is not None:
            holding = self.groups.holding(self.spline.ages)
            # A group's rate is that of its first ages, where most of an open one lives.
            near = holding * (holding.cumsum(axis=1) <= 10)
            weights, log_rates = near.T / near.sum(axis=1) @ weights, holding.T @ log_rates
        return block_banded.factorise(self._weighted(weights) + self.penalty()).solve(
            self.time.matrix.T @ (weights * log_rates).T @ self.spline.basis()
        )

    def roughness(self, point: Array) -> Array:
        over_age = self.spline.roughness.value(point.T * self.time.live, self.smoothing[0])
        return over_age + self.smoothing[1] * ((self.time.second_differences @ point) ** 2).sum()

    def problem(self) -> iwls.Problem:
        def loss(point: Array) -> Array:
            fit = (self.expected(point) - self.deaths * self.log_rates(point)).sum()
            return fit + self.roughness(point) / 2

        noise = 10 * rounding_noise(self.deaths)
        return iwls.Problem(
            loss,
            lambda point: self.factor(point).solve,
            noise,
            refinements=0 if self.groups is None else _REFINEMENTS,
        )

    def variances(self, point: Array) -> Array:
        """Return the (age, year) variances of the fitted log rates."""
        covariances = self.time.covariances(self.factor(point).inverse_blocks())
        if self.groups is None:
            return jnp.tensordot(self._outer_rows(), covariances, ((1, 2), (1, 2)))
        slopes = self._group_slopes(point, self.groups)
        return jnp.einsum("tga,tab,tgb->gt", slopes, covariances, slopes)
