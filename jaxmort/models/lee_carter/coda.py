"""Lee-Carter on the distribution of deaths."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.contract import Contract
from jaxmort.core.estimates import Solved
from jaxmort.core.parameters import Axes, Parameters
from jaxmort.core.surface import Surface
from jaxmort.demography.conversions import density_to_hazard, hazard_to_density
from jaxmort.models.lee_carter.bilinear import (
    Bilinear,
    bilinear_log_rates,
    first_component,
    free_parameters,
    mean_over,
)

# Ages that no more than this share of births reach are left out of the decomposition, which their
# noise would swamp.
_FEW_SURVIVORS = 0.005


class CoDa(Bilinear):
    """A compositional model, which fits `alpha + beta kappa` to the centred log-ratios of
    life-table deaths (Oeppen 2008).

    The last part of the composition is those who die in or after the last age group; that
    group's rate keeps its average ratio, `exp(last_step)`, to the one before. Ages that under
    0.5% reach would swamp the decomposition with noise, so they are regressed on its kappa.
    """

    name: ClassVar[str] = "coda"
    takes_open_cohorts: ClassVar[bool] = False

    @property
    def contract(self) -> Contract:
        return super().contract.with_requirements(needs_counts=False)

    def axes(self) -> dict[str, Axes]:
        return super().axes() | {"last_step": ()}

    def solve(self, surface: Surface, start: Parameters | None) -> Solved:
        observed, used, widths = surface.log_rates, surface.has_data, surface.ages.widths
        rates = jnp.exp(observed[:-1])
        log_deaths = jnp.vstack(
            [jnp.log(hazard_to_density(rates, widths[:-1])), -widths[:-1] @ rates]
        )
        reached = (
            jnp.exp(-jnp.cumsum(jnp.append(0, widths[:-1] * mean_over(rates, used))))
            > _FEW_SURVIVORS
        )
        ratios = log_deaths - mean_over(log_deaths.T, reached)
        kappa = first_component(ratios * reached[:, None], used)["kappa"]
        alpha, beta = mean_over(ratios, used), ratios @ kappa / (kappa @ kappa + 1e-300)
        # Beta sums to zero, so its sign is set by making kappa rise as deaths move to old ages.
        sign = jnp.where((beta * reached) @ surface.ages.starts < 0, -1, 1)
        step = mean_over(observed[-1] - observed[-2], used)
        parameters = {"alpha": alpha, "beta": sign * beta, "kappa": sign * kappa, "last_step": step}
        return Solved(parameters, jnp.array(0), jnp.array(0), free_parameters(surface.ages, used))

    def log_rates(self, parameters: Parameters, ages: Ages) -> Array:
        deaths = jnp.exp(bilinear_log_rates(parameters))
        closed = jnp.log(density_to_hazard(deaths[:-1], ages.widths[:-1], beyond=deaths[-1]))
        return jnp.vstack([closed, closed[-1] + parameters["last_step"]])
