"""A reference: how fast other populations' mortality fell at each level, as known in each year."""

import functools
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmort.ages import Ages
from jaxmort.demography.age_groups import OLDEST
from jaxmort.demography.life_table import life_table
from jaxmort.demography.whole_table import ends_too_early
from jaxmort.models.ensemble.profile import long_run_pattern
from jaxmort.numerics.arrays import array_module

WORLD_FILE = Path(__file__).with_name("world.npz")
# That file holds each statistic's change from the year before, as a whole number of these units.
UNITS = {"log_rates": 5e-3, "declines": 1e-4, "gains": 1e-3, "spreads": 1e-3}
# A reference has this many levels of life expectancy, and is interpolated between them.
LEVELS = 12
# A past gain counts less by a factor of e for every this many years that pass. No value that was
# tried did clearly better in the tuning back-tests.
MEMORY = 10.0
# Beyond the highest level, the share of a gain that comes from below a series' first age falls by a
# factor of e in this many years of life expectancy, as the rates of the young do.
_VANISHING_YEARS = 9.0


class Experience(NamedTuple):
    """A reference in one year, for one series' ages. Each array has a last axis of levels."""

    # A level is the mean of the sexes' life expectancy at the first age, and rises along the axis.
    levels: Array
    # These are its median gain in a year, and the standard deviation of a year's shock to it.
    gains: Array
    spreads: Array
    # This is what a year of the reference's own life expectancy is worth in that of the series.
    units: Array
    # This is how far the series' sex lies above the mean of the two.
    half_gaps: Array
    # This is the yearly fall in that sex's log rates, by age.
    declines: Array

    def at(self, level: Array, values: Array) -> Array:
        """Interpolate values that are given by level. They stay flat beyond the ends."""
        return between(level, self.levels, values)

    def shift_to_old_age(self, level: Array) -> Array:
        """Return the factor on a gain beyond the highest level, where few of the young die."""
        unit = self.units[-1]
        beyond = jnp.maximum(level - self.levels[-1], 0) / unit
        return 1 - jnp.maximum(1 / unit - 1, 0) * jnp.expm1(-beyond / _VANISHING_YEARS)


def between(points: Array, knots: Array, values: Array) -> Array:
    """Interpolate linearly between values whose last axis lies at the knots, flat beyond the ends.

    Unlike `jnp.interp`, it takes several rows of values and needs no search.
    """
    passed = jnp.clip((points[..., None] - knots[:-1]) / jnp.maximum(jnp.diff(knots), 1e-9), 0, 1)
    return values[..., 0] + jnp.tensordot(passed, jnp.diff(values), (-1, -1))


class Reference(eqx.Module):
    """Statistics by calendar year and level of life expectancy, which never use later data."""

    years: Any
    # These are the mean log rates of women and of men, and their median yearly fall.
    log_rates: Float[np.ndarray, "year sex age level"]
    declines: Float[np.ndarray, "year sex age level"]
    gains: Float[np.ndarray, "year level"]
    spreads: Float[np.ndarray, "year level"]
    # These are the edges of the closed age groups.
    edges: tuple[float, ...] = eqx.field(static=True)

    def experience(self, year: Array, ages: Ages, male_share: Array) -> Experience:
        """Return what was known at the end of a year, or in the first year if that is later."""
        at = jnp.maximum((self.years <= year).sum() - 1, 0)
        log_rates, declines, gains, spreads = (
            jnp.asarray(each)[at]
            for each in (self.log_rates, self.declines, self.gains, self.spreads)
        )
        # The gain at the series' ages is that which the forecast's own fall in rates would bring.
        by_sex, rises = self._expectancy(log_rates, ages)
        units = rises / self._expectancy(log_rates, Ages((*self.edges, OLDEST), True))[1]
        sexes, levels = jnp.array([1 - male_share, male_share]), by_sex.mean(axis=0)
        return Experience(
            jax.lax.cummax(levels),
            units * gains,
            units * spreads,
            units,
            sexes @ by_sex - levels,
            self._weights(ages.midpoints, extends=False) @ jnp.tensordot(sexes, declines, 1),
        )

    def _expectancy(self, log_rates: Array, ages: Ages) -> tuple[Array, Array]:
        """Return each sex's life expectancy on these ages, and their mean gain from a fall."""
        if not ends_too_early(ages):
            above = np.arange(ages.last + 1 if ages.open else ages.edges[-1], OLDEST)
            ages = Ages.from_starts([*ages.starts, *above], 1.0)
        weights = self._weights(ages.midpoints, extends=True)

        def expectancy(log_rates: Array) -> Array:
            rates = jnp.exp(jnp.minimum(jnp.tensordot(weights, log_rates, (1, 1)), 0))
            return life_table(rates, ages).ex[0]

        falls = long_run_pattern(Ages(self.edges))[:, None] + 0 * log_rates
        by_sex, rises = jax.jvp(expectancy, (log_rates,), (-falls,))
        return by_sex, rises.mean(axis=0)

    def _weights(self, points: np.ndarray, extends: bool) -> np.ndarray:
        """Return the matrix that joins the groups' values by lines. Infants stand apart."""
        groups = Ages(self.edges)
        knots, each = groups.midpoints[groups.has_infants :], np.eye(len(groups))
        weights = np.transpose(
            [np.interp(points, knots, row[groups.has_infants :]) for row in each]
        )
        if extends:
            beyond = np.maximum(points - knots[-1], 0) / (knots[-1] - knots[-2])
            weights += beyond[:, None] * (each[-1] - each[-2])
        return np.where(groups.has_infants & (points < 1)[:, None], each[0], weights)


@functools.cache
def world() -> Reference:
    """Load the summary of the HMD and the UN's estimates that `tools.reference` makes."""
    with np.load(WORLD_FILE) as stored:
        tables = {name: unit * np.cumsum(stored[name], axis=0) for name, unit in UNITS.items()}
        return Reference(stored["years"], **tables, edges=tuple(stored["edges"].tolist()))


@functools.cache
def _world_shocks() -> np.ndarray:
    with np.load(WORLD_FILE) as stored:
        return stored["shock_years"]


def is_world_shock(years: Any) -> Any:
    """Mark the years in which many of the world's populations were seen to have a shock."""
    return (array_module(years).asarray(years)[:, None] == _world_shocks()).any(axis=1)
