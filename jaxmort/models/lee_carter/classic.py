"""Lee-Carter by singular value decomposition, and the three ways to re-estimate kappa."""

from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmort.core.contract import Contract
from jaxmort.core.estimates import Solved
from jaxmort.core.parameters import Parameters
from jaxmort.core.surface import Surface
from jaxmort.demography.closing import closed_rates
from jaxmort.demography.life_table import INFANT_RULES, life_table
from jaxmort.errors import require_choice, require_count
from jaxmort.models.lee_carter.bilinear import (
    Bilinear,
    bilinear_log_rates,
    first_component,
    free_parameters,
    identified,
    mean_over,
)
from jaxmort.numerics.poisson import cell_deviances, fisher_scoring, rounding_noise
from jaxmort.numerics.solvers.newton import Quadratic, minimise
from jaxmort.numerics.status import Status, flag

ADJUSTMENTS = ("none", "total_deaths", "life_expectancy", "deaths_by_age")


class LeeCarter(Bilinear):
    """The Lee-Carter model, `log m = alpha + beta kappa`, fitted by least squares (Lee and Carter
    1992).

    Each year's kappa is then re-estimated to match `adjust`, and is not centred again.
    """

    name: ClassVar[str] = "lee-carter"
    takes_open_cohorts: ClassVar[bool] = False
    adjust: str = eqx.field(
        default="total_deaths", static=True, converter=lambda name: name or "none"
    )
    infant_rule: str = eqx.field(default="coale-demeny", static=True)

    def __check_init__(self) -> None:
        require_choice("adjustment", self.adjust, ADJUSTMENTS)
        require_choice("infant_rule", self.infant_rule, INFANT_RULES)

    @property
    def contract(self) -> Contract:
        return super().contract.with_requirements(needs_counts=self.adjust == "deaths_by_age")

    def solve(self, surface: Surface, start: Parameters | None) -> Solved:
        return self._solve_period(surface, surface.log_rates, surface.has_data)

    def _solve_period(self, surface: Surface, observed: Array, used: Array) -> Solved:
        """Fit the `used` years by least squares, then re-estimate each year's kappa."""
        parameters = identified(first_component(observed, used), used)
        status = steps = jnp.array(0)
        if self.adjust != "none":
            alpha, beta = parameters["alpha"], parameters["beta"]
            rates = jnp.where(
                surface.missing.any(axis=0),
                jnp.exp(observed),
                closed_rates(surface.deaths, surface.exposures),
            )

            def one_year(
                kappa: Array, deaths: Array, exposures: Array, rates: Array, wanted: Array
            ) -> tuple[Array, Array, Array]:
                deaths, exposures = jnp.where(wanted, deaths, 1), jnp.where(wanted, exposures, 1)
                quadratic = self._mismatch(
                    lambda at: alpha + beta * at[0], deaths, exposures, rates, surface
                )
                noise = rounding_noise(deaths) if self.adjust == "deaths_by_age" else 1e-9
                found = minimise(quadratic, kappa[None], noise=noise, skip=~wanted)
                # Where beta changes sign no kappa may match, and the nearest is taken.
                unmatched = (self.adjust != "deaths_by_age") & (quadratic(found.point).loss > 1e-3)
                status = jnp.maximum(found.status, flag(unmatched, Status.AT_BOUNDARY))
                return found.point[0], jnp.where(wanted, status, 0), found.steps

            columns = (parameters["kappa"], surface.deaths, surface.exposures, rates, used)
            parameters["kappa"], status, steps = jax.vmap(one_year, -1)(*columns)
        return Solved(parameters, status.max(), steps.max(), free_parameters(surface.ages, used))

    def _mismatch(
        self,
        log_rates: Callable[[Array], Array],
        deaths: Array,
        exposures: Array,
        rates: Array,
        surface: Surface,
    ) -> Callable[[Array], Quadratic]:
        """Build the loss in one year's kappa that the chosen adjustment minimises."""
        if self.adjust == "deaths_by_age":
            return fisher_scoring(log_rates, deaths, exposures)

        def statistic(rates: Array) -> Array:
            if self.adjust == "total_deaths":
                return jnp.log(exposures @ rates)
            return jnp.log(
                life_table(rates, surface.ages, surface.male_share, self.infant_rule).ex[0]
            )

        target = jnp.log(deaths.sum()) if self.adjust == "total_deaths" else statistic(rates)

        def gap_and_slope(at: Array) -> tuple[Array, Array]:
            return jax.jvp(
                lambda k: 1e3 * (statistic(jnp.exp(log_rates(k))) - target), (at,), (jnp.ones(1),)
            )

        def quadratic(at: Array) -> Quadratic:
            (gap, slope), (_, bend) = jax.jvp(gap_and_slope, (at,), (jnp.ones(1),))
            curvature = slope**2 + jnp.maximum(gap * bend, 0)
            return Quadratic(gap**2 / 2, (gap * slope)[None], curvature[None, None])

        return quadratic


class LeeMiller(LeeCarter):
    """Lee-Carter with kappa matched to life expectancy, forecast from the observed rates
    (Lee and Miller 2001)."""

    name: ClassVar[str] = "lee-miller"
    adjust: str = eqx.field(default="life_expectancy", static=True, init=False)

    @property
    def contract(self) -> Contract:
        usual = super().contract
        return replace(
            usual, published_forecaster=lambda: replace(usual.forecaster(), jump_off="observed")
        )


class BoothMaindonaldSmith(LeeCarter):
    """Lee-Carter with kappa fitted to deaths by age (Booth, Maindonald and Smith 2002).

    With `choose_period`, it keeps the last `least_period` years or more: as many as lose the
    least fit when kappa is made a straight line.
    """

    name: ClassVar[str] = "booth-maindonald-smith"
    adjust: str = eqx.field(default="deaths_by_age", static=True, init=False)
    infant_rule: str = eqx.field(default="coale-demeny", static=True, init=False)
    choose_period: bool = eqx.field(default=False, static=True)
    least_period: int = eqx.field(default=20, static=True)

    def __check_init__(self) -> None:
        require_count("least_period", self.least_period, 3)

    def solve(self, surface: Surface, start: Parameters | None) -> Solved:
        used = surface.has_data
        if self.choose_period:
            # In a refit, the years that the fit left out start from zero.
            used &= (
                self._period(jax.lax.stop_gradient(surface))
                if start is None
                else start["kappa"] != 0
            )
        return self._solve_period(surface, surface.log_rates, used)._replace(fitted_years=used)

    def _period(self, surface: Surface) -> Array:
        """Mark the years of the period that loses the least fit when kappa is a straight line."""
        index, observed = jnp.arange(surface.years.size), surface.log_rates

        def loss_of_fit(first: Array) -> Array:
            used = surface.has_data & (index >= first)
            free = self._solve_period(surface, observed, used).parameters
            end = jnp.max(index * used)
            drift = (free["kappa"][end] - free["kappa"][first]) / (end - first)
            line = mean_over(free["kappa"], used) + drift * (index - mean_over(index, used))
            linear, base = (
                (
                    cell_deviances(surface.deaths, surface.exposures, bilinear_log_rates(each))
                    * used
                ).sum()
                for each in (free | {"kappa": line}, free)
            )
            return linear / base

        allowed = surface.has_data & (jnp.cumsum(surface.has_data[::-1])[::-1] >= self.least_period)
        ratios = jax.lax.map(
            lambda first: jax.lax.cond(allowed[first], loss_of_fit, lambda _: jnp.inf, first), index
        )
        return index >= jnp.argmin(jnp.nan_to_num(ratios, nan=jnp.inf))
