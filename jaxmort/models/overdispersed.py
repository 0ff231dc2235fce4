"""A negative binomial likelihood for any model that maximises a Poisson one."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.contract import Contract
from jaxmort.core.estimates import Solved
from jaxmort.core.likelihood import NegativeBinomial, Poisson
from jaxmort.core.model import Model
from jaxmort.core.parameters import Axes, Parameters
from jaxmort.core.surface import Surface
from jaxmort.errors import JaxmortError
from jaxmort.numerics.status import Status, flag

LIKELIHOODS = ("poisson", "negative-binomial")
# The model and the dispersion take this many turns, each with this many Newton steps for the
# latter. The counts are fixed so that the loops can be differentiated.
_ROUNDS, _NEWTON_STEPS = 12, 12
# These bounds on the log dispersion keep it finite, as for data that are not overdispersed.
_DISPERSIONS = np.log([1e-7, 10.0])
# A fit is weak if its last turn moved the log rates by more than this, averaged over the deaths.
_UNSETTLED = 1e-3


class Overdispersed(Model):
    """A Poisson `Model` refitted with a negative binomial likelihood.

    The negative binomial score is the Poisson one with each cell weighted by
    `1 / (1 + dispersion mu)`. So the model's own solver, on weighted data, takes turns with Newton
    steps in the log dispersion. There are 12 turns, and the fit is weak if the last still moves it.
    """

    poisson: Model

    def __check_init__(self) -> None:
        contract = self.poisson.contract
        if (
            not contract.estimator.maximises_likelihood
            or contract.joint
            or not isinstance(contract.likelihood, Poisson)
        ):
            raise JaxmortError(
                f"{self.name} does not maximise one Poisson likelihood, so it has no negative "
                "binomial form. The laws, the P-splines, poisson-lee-carter and the cohort "
                "models have."
            )

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.poisson.name

    @property
    def per_year(self) -> bool:
        return self.poisson.per_year

    @property
    def contract(self) -> Contract:
        usual = self.poisson.contract
        yearly = [*usual.parameters.yearly_names, *["dispersion"] * self.per_year]
        return replace(
            usual,
            parameters=replace(usual.parameters, axes=self.axes(), yearly_names=yearly),
            likelihood=NegativeBinomial(usual.likelihood.weights),
        ).with_estimator(solve=self.solve, refit=self.solve, refits_shrink=False, covariance=None)

    def axes(self) -> dict[str, Axes]:
        return self.poisson.axes() | {"dispersion": ("year",) * self.per_year}

    def log_rates(self, parameters: Parameters, ages: Ages) -> Array:
        return self.poisson.log_rates(parameters, ages)

    def solve(self, surface: Surface, start: Parameters | None) -> Solved:
        contract, deaths, exposures = self.poisson.contract, surface.deaths, surface.exposures
        weights = contract.likelihood.weights.of(exposures > 0, surface.years)
        total = partial(jnp.sum, axis=0 if self.per_year else None)

        def improved(log_dispersion: Array, log_rates: Array) -> Array:
            def likelihood(at: Array) -> Array:
                cells = NegativeBinomial(dispersion=jnp.exp(at)).log_density(
                    deaths, exposures, log_rates
                )
                return (weights * cells).sum()

            def step(_: int, at: Array) -> Array:
                slope, bend = jax.jvp(jax.grad(likelihood), (at,), (jnp.ones_like(at),))
                return jnp.clip(
                    at + slope / jnp.maximum(-bend, jnp.abs(slope) + 1e-12), *_DISPERSIONS
                )

            return jax.lax.fori_loop(0, _NEWTON_STEPS, step, log_dispersion)

        def round_(last: tuple[Array, Array, Array], _: None) -> tuple[Any, Any]:
            log_dispersion, before, shares = last
            scaled = replace(
                surface,
                raw_deaths=surface.raw_deaths * shares,
                raw_exposures=surface.raw_exposures * shares,
            )
            found = contract.estimator.solve(scaled, None)
            log_rates = contract.log_rates(found.parameters, surface.ages)
            log_rates = jnp.where((exposures > 0) & jnp.isfinite(log_rates), log_rates, 0)
            after = improved(log_dispersion, log_rates)
            shares = 1 / (1 + jnp.exp(after + log_rates) * exposures)
            moved = total(deaths * jnp.abs(log_rates - before)) / (total(deaths) + 1e-9)
            return (after, log_rates, shares), (found, moved)

        first = (jnp.log(1e-3) + 0 * total(deaths), 0 * deaths, jnp.ones_like(deaths))
        (log_dispersion, *_), rounds = jax.lax.scan(round_, first, length=_ROUNDS)
        found, moved = jax.tree.map(lambda each: each[-1], rounds)
        return found._replace(
            parameters=found.parameters | {"dispersion": jnp.exp(log_dispersion)},
            status=jnp.maximum(found.status, flag(moved > _UNSETTLED, Status.WEAK)),
            ed=found.ed + 1,
        )
