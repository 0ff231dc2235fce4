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
from jaxmort.numerics.arrays import array_module

WORLD_FILE = Path(__file__).with_name("world.npz")
# That file holds each statistic's change from the year before, as a whole number of these units.
UNITS = {"log_rates": 5e-3, "declines": 1e-4, "gains": 1e-3, "spreads": 1e-3}
# How many levels of life expectancy a reference has.
LEVELS = 12
# In years: a past gain counts less by a factor of e for each such time that passes.
MEMORY = 10.0
# In log rates a year.
_EVEN_FALL = 1e-3


class Experience(NamedTuple):
    """A reference in one year, for one series' ages. Each array has a last axis of levels."""

    # The mean of the sexes' life expectancy at the first age, which rises along the axis.
    levels: Array
    # Its median gain in a year, and the standard deviation of a year's shock to it.
    gains: Array
    spreads: Array
    # What a year of the reference's own life expectancy is worth in that of the series.
    units: Array
    # How far the series' sex lies above the mean of the two.
    half_gaps: Array
    # The yearly fall in that sex's log rates, by age.
    declines: Array

    def at(self, level: Array, values: Array) -> Array:
        """Interpolate values that are given by level. They stay flat beyond the ends."""
        return between(level, self.levels, values)


def between(points: Array, knots: Array, values: Array) -> Array:
    """Interpolate linearly between values whose last axis lies at the knots, flat beyond the ends.

    Unlike `jnp.interp`, it takes several rows of values and needs no search.
    """
    passed = jnp.clip((points[..., None] - knots[:-1]) / jnp.maximum(jnp.diff(knots), 1e-9), 0, 1)
    return values[..., 0] + jnp.tensordot(passed, jnp.diff(values), (-1, -1))


class Reference(eqx.Module):
    """Statistics by calendar year and level of life expectancy. A year's use no later data."""

    years: Any
    # The mean log rates of women and of men, and their median yearly fall.
    log_rates: Float[np.ndarray, "year sex age level"]
    declines: Float[np.ndarray, "year sex age level"]
    gains: Float[np.ndarray, "year level"]
    spreads: Float[np.ndarray, "year level"]
    # The edges of the closed age groups.
    edges: tuple[float, ...] = eqx.field(static=True)

    def experience(self, year: Array, ages: Ages, male_share: Array) -> Experience:
        """Return what was known at the end of a year, or in the first year if that is later."""
        at = jnp.maximum((self.years <= year).sum() - 1, 0)
        log_rates, declines, gains, spreads = (
            jnp.asarray(each)[at]
            for each in (self.log_rates, self.declines, self.gains, self.spreads)
        )
        # The gain at the series' ages is that which the same fall in rates would bring. The even
        # fall beside it only counts where the reference has stalled.
        falls = jnp.maximum(declines, 0) + _EVEN_FALL
        by_sex, rises = self._expectancy(log_rates, falls, ages)
        units = rises / self._expectancy(log_rates, falls, Ages((*self.edges, OLDEST), True))[1]
        sexes, levels = jnp.array([1 - male_share, male_share]), by_sex.mean(axis=0)
        return Experience(
            jax.lax.cummax(levels),
            units * gains,
            units * spreads,
            units,
            sexes @ by_sex - levels,
            self._weights(ages.midpoints, extends=False) @ jnp.tensordot(sexes, declines, 1),
        )

    def _expectancy(self, log_rates: Array, falls: Array, ages: Ages) -> tuple[Array, Array]:
        """Return each sex's life expectancy on these ages, and their mean gain from the falls."""
        if ages.open:
            ages = Ages.from_starts([*ages.starts, *np.arange(ages.last + 1, OLDEST)], 1.0)
        weights = self._weights(ages.midpoints, extends=True)

        def expectancy(log_rates: Array) -> Array:
            rates = jnp.exp(jnp.minimum(jnp.tensordot(weights, log_rates, (1, 1)), 0))
            return life_table(rates, ages).ex[0]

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
