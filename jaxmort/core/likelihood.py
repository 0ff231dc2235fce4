"""How deaths are distributed, given central exposures and death rates."""

import abc
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.core.surface import Surface
from jaxmort.core.weights import Weights
from jaxmort.data.series import Series
from jaxmort.errors import JaxmortError
from jaxmort.numerics import poisson
from jaxmort.numerics.arrays import array_module
from jaxmort.numerics.poisson_draws import poisson_draws
from jaxmort.numerics.special import log_rising_factorial


@dataclass(frozen=True)
class Likelihood(abc.ABC):
    """The base class of distributions of deaths.

    Arrays are (age, year), with no NaN. A cell without weight has no deaths or exposure.
    """

    weights: Weights = field(default_factory=Weights)

    @abc.abstractmethod
    def outcomes(self, deaths: Any, exposures: Any, rates: Any) -> list[tuple[Any, Any]]:
        """Return the observed and the expected count of each outcome, deaths first."""

    @abc.abstractmethod
    def log_density(self, deaths: Array, exposures: Array, log_rates: Array) -> Array:
        """Return the log probability of each cell's deaths."""

    @abc.abstractmethod
    def variance(self, deaths: Array, exposures: Array, rates: Array) -> Array:
        """Return the variance of each cell's deaths."""

    @abc.abstractmethod
    def draw(
        self, random: np.random.Generator, deaths: Any, exposures: Any, rates: Any, count: int
    ) -> np.ndarray:
        """Draw each cell's deaths `count` times, along a new last axis."""

    @abc.abstractmethod
    def deaths_with_residual(
        self, residuals: Array, deaths: Array, exposures: Array, rates: Array
    ) -> Array:
        """Return the death counts with these deviance residuals, or the nearest possible."""

    def given(self, parameters: Mapping[str, Any]) -> "Likelihood":
        """Return the likelihood with its own parameters, such as a dispersion, set from a fit."""
        return self

    def misfits(self, deaths: Any, exposures: Any, rates: Any) -> Any:
        """Return what each cell adds to the reported deviance, and so to the BIC."""
        return self.deviances(deaths, exposures, rates)

    def redrawn(self, surface: Surface, deaths: Array) -> Surface:
        """Return the data as they would be with other deaths."""
        return replace(surface, raw_deaths=deaths)

    def check(self, series: Series) -> None:
        """Raise a `JaxmortError` if these counts cannot arise."""
        return

    def deviances(self, deaths: Any, exposures: Any, rates: Any) -> Any:
        """Return the unweighted deviance of each cell."""
        xp, total = array_module(deaths, exposures, rates), 0
        for observed, expected in self.outcomes(deaths, exposures, rates):
            ratio = xp.where(observed > 0, observed, 1) / xp.where(observed > 0, expected, 1)
            total += observed * xp.log(ratio) - observed + expected
        return 2 * total

    def cell_weights(self, series: Series) -> np.ndarray:
        return self.weights.of(series.observed, series.years) * series.observed

    def expected(self, series: Series, log_rates: Any) -> np.ndarray:
        rates = array_module(log_rates).exp(log_rates)
        return self.outcomes(series.deaths, series.exposures, rates)[0][1]

    def residuals(self, series: Series, log_rates: Any) -> np.ndarray:
        """Return the unweighted deviance residuals, with NaN where a cell has no weight."""
        xp = array_module(series.deaths, series.exposures, log_rates)
        with np.errstate(divide="ignore", invalid="ignore"):
            deviances = self.deviances(series.deaths, series.exposures, xp.exp(log_rates))
        signs = xp.sign(series.deaths - self.expected(series, log_rates))
        return xp.where(
            self.cell_weights(series) > 0, signs * xp.sqrt(xp.maximum(deviances, 0)), np.nan
        )


@dataclass(frozen=True)
class Poisson(Likelihood):
    """Deaths with mean and variance `E m` (Brillinger 1986)."""

    def outcomes(self, deaths: Any, exposures: Any, rates: Any) -> list[tuple[Any, Any]]:
        return [(deaths, exposures * rates)]

    def log_density(self, deaths: Array, exposures: Array, log_rates: Array) -> Array:
        return poisson.log_densities(deaths, exposures, log_rates)

    def variance(self, deaths: Array, exposures: Array, rates: Array) -> Array:
        return exposures * rates

    def draw(
        self, random: np.random.Generator, deaths: Any, exposures: Any, rates: Any, count: int
    ) -> np.ndarray:
        return poisson_draws(random, exposures * rates, count)

    def deaths_with_residual(
        self, residuals: Array, deaths: Array, exposures: Array, rates: Array
    ) -> Array:
        return poisson.deaths_with_residual(residuals, exposures * rates)


@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    """Deaths with mean `mu = E m` and variance `mu + dispersion mu**2` (Delwarde, Denuit and
    Partrat 2007). Until it is `given` a dispersion, its residuals are Poisson ones."""

    dispersion: Any = None

    def given(self, parameters: Mapping[str, Any]) -> "NegativeBinomial":
        return replace(self, dispersion=parameters["dispersion"])

    def log_density(self, deaths: Array, exposures: Array, log_rates: Array) -> Array:
        """Return each cell's log probability, in a form where no large terms cancel.

        It therefore stays accurate for any mean and dispersion that a sampler tries.
        """
        size, exposed = 1 / self.dispersion, exposures > 0
        log_odds = jnp.where(exposed, log_rates, 0) + jnp.log(
            jnp.where(exposed, exposures, 1) / size
        )
        ways = log_rising_factorial(size, deaths) - jax.scipy.special.gammaln(deaths + 1)
        cells = ways - deaths * jax.nn.softplus(-log_odds) - size * jax.nn.softplus(log_odds)
        return jnp.where(exposed, cells, 0)

    def variance(self, deaths: Array, exposures: Array, rates: Array) -> Array:
        return exposures * rates * (1 + self.dispersion * exposures * rates)

    def draw(
        self, random: np.random.Generator, deaths: Any, exposures: Any, rates: Any, count: int
    ) -> np.ndarray:
        spread = np.nan_to_num(np.broadcast_to(self.dispersion, rates.shape), nan=1)[..., None]
        frailty = random.gamma(1 / spread, spread, (*rates.shape, count))
        return 1.0 * random.poisson((exposures * rates)[..., None] * frailty)

    def deviances(self, deaths: Any, exposures: Any, rates: Any) -> Any:
        poisson_part = super().deviances(deaths, exposures, rates)
        if self.dispersion is None:
            return poisson_part
        size, mean, xp = 1 / self.dispersion, exposures * rates, array_module(deaths, rates)
        return poisson_part + 2 * (
            deaths - mean - (deaths + size) * xp.log1p((deaths - mean) / (mean + size))
        )

    def misfits(self, deaths: Any, exposures: Any, rates: Any) -> Any:
        """Measure each cell against the saturated Poisson model, so that BICs are comparable."""
        saturated = super().log_density(
            deaths, exposures, poisson.observed_log_rates(deaths, exposures)
        )
        return 2 * (saturated * (deaths > 0) - self.log_density(deaths, exposures, jnp.log(rates)))


@dataclass(frozen=True)
class Binomial(Likelihood):
    """Deaths among `E + D / 2` lives, each with the probability `q = m / (1 + m / 2)`."""

    def lives(self, deaths: Any, exposures: Any) -> Any:
        """Return the initial exposure `E + D / 2`, but never less than the deaths."""
        return array_module(deaths, exposures).maximum(exposures + deaths / 2, deaths)

    def outcomes(self, deaths: Any, exposures: Any, rates: Any) -> list[tuple[Any, Any]]:
        lives, dying = self.lives(deaths, exposures), _probability(rates)
        return [(deaths, lives * dying), (lives - deaths, lives * (1 - dying))]

    def log_density(self, deaths: Array, exposures: Array, log_rates: Array) -> Array:
        lives, dying = self.lives(deaths, exposures), _probability(jnp.exp(log_rates))
        return jax.scipy.stats.binom.logpmf(deaths, lives, dying)

    def variance(self, deaths: Array, exposures: Array, rates: Array) -> Array:
        return self.lives(deaths, exposures) * _probability(rates) * (1 - _probability(rates))

    def draw(
        self, random: np.random.Generator, deaths: Any, exposures: Any, rates: Any, count: int
    ) -> np.ndarray:
        lives = self.lives(deaths, exposures)[..., None]
        whole = np.maximum(np.round(lives), 1).astype(np.int64)
        drawn = random.binomial(whole, _probability(rates)[..., None], (*rates.shape, count))
        # Lives are fractional. Scaling keeps the mean, and the deaths within the lives.
        return drawn * (lives / whole)

    def deaths_with_residual(
        self, residuals: Array, deaths: Array, exposures: Array, rates: Array
    ) -> Array:
        lives = self.lives(deaths, exposures)

        def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (ends[0] + ends[1]) / 2
            size = jnp.sqrt(jnp.maximum(self.deviances(middle, lives - middle / 2, rates), 0))
            too_few = jnp.sign(middle - lives * _probability(rates)) * size < residuals
            return jnp.where(too_few, middle, ends[0]), jnp.where(too_few, ends[1], middle)

        return jax.lax.fori_loop(0, 45, halve, (jnp.zeros_like(lives), lives))[0]

    def redrawn(self, surface: Surface, deaths: Array) -> Surface:
        """Return the data with other deaths among the same lives, and so with other exposures."""
        exposures = surface.raw_exposures + (surface.raw_deaths - deaths) / 2
        return replace(surface, raw_deaths=deaths, raw_exposures=exposures)

    def check(self, series: Series) -> None:
        if not series.ages.single_years:
            raise JaxmortError(
                f"link='logit' models the chance of dying within a single year of age, but "
                f"{series.name} has grouped ages ({series.ages}). Use link='log'."
            )
        impossible = (series.deaths > 2 * series.exposures) & (self.cell_weights(series) > 0)
        if impossible.any():
            age, year = np.argwhere(impossible)[0]
            deaths, label = series.deaths[age, year], series.ages.labels[age]
            raise JaxmortError(
                f"{series.name} has more deaths ({deaths:g}) than initial exposure "
                f"({series.exposures[age, year] + deaths / 2:g}) at age {label} in "
                f"{series.years[year]}, which link='logit' cannot describe. Select ages below "
                f"{label}, or use link='log'."
            )


def _probability(rates: Any) -> Any:
    return rates / (1 + rates / 2)
