"""Lee-Carter by Poisson maximum likelihood."""

from dataclasses import replace
from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmort.core.contract import Contract
from jaxmort.core.estimates import Solved
from jaxmort.core.parameters import Parameters
from jaxmort.core.surface import Surface
from jaxmort.models.lee_carter.bilinear import (
    Bilinear,
    bilinear_log_rates,
    first_component,
    free_parameters,
    identified,
)
from jaxmort.models.lee_carter.prior import LEE_CARTER_DENSITY
from jaxmort.models.thin_data import overall_rates, prior_deaths
from jaxmort.numerics.linalg.krylov import Linear
from jaxmort.numerics.poisson import rounding_noise
from jaxmort.numerics.solvers import iwls


class PoissonLeeCarter(Bilinear):
    """The Lee-Carter model, `log m = alpha + beta kappa`, fitted by Poisson likelihood (Brouhns,
    Denuit and Vermunt 2002).

    At an age with under 50 deaths in all, the maximum may not exist. Such an age gets up to five
    more, spread over the years at its overall rate, which draws its beta towards zero.
    """

    name: ClassVar[str] = "poisson-lee-carter"

    @property
    def contract(self) -> Contract:
        usual = super().contract.with_estimator(maximises_likelihood=True)
        return replace(usual, density=LEE_CARTER_DENSITY)

    def solve(self, surface: Surface, start: Parameters | None) -> Solved:
        used = surface.has_data
        deaths, exposures = _steadied(surface.deaths, surface.exposures * used, used)

        def loss(point: Parameters) -> Array:
            log_rates = bilinear_log_rates(point)
            return (exposures * jnp.exp(log_rates) - deaths * log_rates).sum()

        def weigh(point: Parameters) -> Linear:
            return _sweep(point, exposures * jnp.exp(bilinear_log_rates(point)))

        problem = iwls.Problem(loss, weigh, 10 * rounding_noise(deaths))
        if start is None:
            first, tolerance = rough_fit(surface), 1e-10
        else:
            first, tolerance = start, 1e-5
        found = iwls.solve(problem, first, tolerance, 2000, skip=~used.any())
        ed = free_parameters(surface.ages, used)
        return Solved(identified(found.point, used), found.status, found.steps, ed)


def rough_fit(surface: Surface) -> Parameters:
    """Find a start by least squares, weighting each age by its deaths as the likelihood does."""
    weights = jnp.sqrt(surface.deaths.sum(axis=1) + 1)
    fit = first_component(surface.log_rates * weights[:, None], surface.has_data)
    return fit | {"alpha": fit["alpha"] / weights, "beta": fit["beta"] / weights}


def _steadied(deaths: Array, exposures: Array, used: Array) -> tuple[Array, Array]:
    """Add prior deaths, and matching exposure, to the ages that have very few deaths."""
    total = deaths.sum(axis=1)
    overall = overall_rates(deaths, exposures)
    extra = prior_deaths(total) / jnp.maximum(used.sum(), 1)
    # Without the barrier the compiler works these out again in every cell.
    by_age = jax.lax.optimization_barrier(jnp.stack([extra, extra / overall]))
    return deaths + by_age[0, :, None] * used, exposures + by_age[1, :, None] * used


def _sweep(point: Parameters, expected: Array) -> Linear:
    """Return an approximate solver for the information: one symmetric Gauss-Seidel sweep.

    It solves for each age's (alpha, beta), then for the kappas, then for the ages again.

    The two groups are nearly orthogonal, so this is close to the full solve, at a tenth the cost.
    """
    beta, kappa = point["beta"], point["kappa"]
    s0, s1, s2 = (expected @ kappa**power for power in range(3))
    inverse = 1 / (s0 * s2 - s1**2 + 1e-300)
    by_year = beta**2 @ expected

    def by_age(level: Array, slope: Array) -> tuple[Array, Array]:
        return (s2 * level - s1 * slope) * inverse, (s0 * slope - s1 * level) * inverse

    def solve(right: Parameters) -> Parameters:
        a, b = ((part * beta) @ expected for part in by_age(right["alpha"], right["beta"]))
        k = jnp.where(
            by_year > 0, (right["kappa"] - a - b * kappa) / jnp.where(by_year > 0, by_year, 1), 0
        )
        a, b = beta * (expected @ k), beta * (expected @ (k * kappa))
        return dict(
            zip(
                ("alpha", "beta", "kappa"),
                (*by_age(right["alpha"] - a, right["beta"] - b), k),
                strict=True,
            )
        )

    return solve
