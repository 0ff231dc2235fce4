"""The penalised composite link model (Thompson and Baker 1981; Eilers 2007), on dense matrices."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmort.numerics.linalg.dense import is_determined
from jaxmort.numerics.linalg.krylov import Linear
from jaxmort.numerics.poisson import rounding_noise
from jaxmort.numerics.solvers import iwls
from jaxmort.numerics.special import exposed_rates
from jaxmort.numerics.splines.b_splines import Shape
from jaxmort.numerics.status import Status, flag, usable, worst

# A fit is marked weak if a constraint falls short by more than this, in the coefficients' units.
# The constraint has then lost to the data, or to another constraint.
_LARGEST_SHORTFALL = 0.01
# This is added to denominators to avoid dividing zero by zero.
_TINY = 1e-100


class LinkSolution(NamedTuple):
    """The fit of a composite link model. If it has failed, all but the status and steps are NaN."""

    coefficients: Array
    # The status is the code of a `Status`.
    status: Array
    deviance: Array
    # The effective dimension is the trace of the hat matrix.
    ed: Array
    steps: Array


class CompositeLink(NamedTuple):
    """Poisson counts with the means `composition @ (exposures * exp(basis @ coefficients))`.

    The loss is their deviance, plus `coefficients @ penalty @ coefficients`, plus the penalty on
    a broken `shape`. A count whose row of the composition meets no exposure must be zero.
    """

    counts: Any
    exposures: Any
    composition: Any
    basis: Any
    penalty: Any
    shape: Shape | None = None

    def solve(self, start: Array, max_steps: int = 200) -> LinkSolution:
        """Fit the model by Fisher scoring from `start` (Eilers 2007), with implicit derivatives.

        With the means mu and their Jacobian J, the information is `J' diag(1 / mu) J` plus the
        penalties. `iwls.solve` steps with it until the expected gain in deviance is below 1e-8.
        """
        # Large weights in the penalty cancel each other, and leave their rounding errors.
        size = jnp.abs(jax.lax.stop_gradient(start)) + 1
        noise = 10 * rounding_noise(self.counts) + 1e-15 * size @ jnp.abs(self.penalty) @ size
        problem = iwls.Problem(self._loss, self._solver, noise, self._shortfall, refinements=10)
        found = iwls.solve(problem, start, 1e-8, max_steps, skip=~(self.counts.sum() > 0))
        information, penalised = self._information(found.point)
        inverse = self._solver(found.point)(jnp.eye(len(penalised)))
        is_singular = ~is_determined(penalised, inverse) & jnp.isfinite(penalised).all()
        status = worst(found.status, flag(is_singular, Status.TOO_FEW_DATA))
        if self.shape:
            shortfalls = self.shape.least - self.shape.rows @ found.point
            status = worst(status, flag((shortfalls > _LARGEST_SHORTFALL).any(), Status.WEAK))
        blank = jnp.where(usable(status), 1.0, jnp.nan)
        deviance, ed = self._deviance(found.point), (inverse * information).sum()
        return LinkSolution(blank * found.point, status, blank * deviance, blank * ed, found.steps)

    def flat_start(self) -> Array:
        """Return the smooth coefficients that come nearest to each count's own crude rate."""
        exposed = self.composition * self.exposures
        totals = exposed.sum(axis=1) + _TINY
        counts = self.counts + jnp.minimum(0.5, totals / 2)
        weights = counts / totals @ exposed
        log_rates = (counts * jnp.log(counts / totals) / totals) @ exposed / (weights + _TINY)
        normal = self.basis.T * weights @ self.basis + self.penalty
        normal += jnp.diag(1e-10 * normal.diagonal() + 1e-10)
        start = jnp.linalg.solve(normal, (weights * log_rates) @ self.basis)
        return jax.lax.stop_gradient(start)

    def latent(self, coefficients: Array) -> Array:
        """Return the expected counts before they are composed."""
        return self.exposures * exposed_rates(self.exposures, self.basis @ coefficients)

    def _deviance(self, point: Array) -> Array:
        means, some = self.composition @ self.latent(point), self.counts > 0
        ratios = jnp.where(some, self.counts, 1) / jnp.where(some, means, 1)
        return 2 * (means - self.counts + self.counts * jnp.log(ratios)).sum()

    def _loss(self, point: Array) -> Array:
        """Return half the penalised deviance, without its constant terms."""
        means = self.composition @ self.latent(point)
        misfit = (means - self.counts * jnp.log(jnp.where(means > 0, means, 1))).sum()
        is_impossible = ((self.counts > 0) & ~(means > 0)).any()
        return jnp.where(is_impossible, jnp.inf, misfit + point @ self.penalty @ point / 2)

    def _shortfall(self, point: Array, anchor: Array) -> Array:
        return self.shape.value(point, anchor) / 2 if self.shape else jnp.zeros(())

    def _information(self, point: Array) -> tuple[Array, Array]:
        """Return Fisher's information, without and with the penalties."""
        latent = self.latent(point)
        slopes = (self.composition * latent) @ self.basis
        information = slopes.T / (self.composition @ latent + _TINY) @ slopes
        penalised = information + self.penalty
        if self.shape:
            penalised += self.shape.rows.T * self.shape.weights(point) @ self.shape.rows
        return information, penalised

    def _solver(self, point: Array) -> Linear:
        factor = jax.scipy.linalg.cho_factor(self._information(point)[1], lower=True)
        return lambda right: jax.scipy.linalg.cho_solve(factor, right)
