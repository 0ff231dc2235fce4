"""Pandemics and wars: finding them in the data, and the excess that they leave behind."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.core.surface import Surface
from jaxmort.data.series import Series
from jaxmort.demography.improvement import nearby
from jaxmort.engine.compiling import compiled
from jaxmort.engine.trees import padded, take, to_host
from jaxmort.inference.padding import surface_of
from jaxmort.numerics.arrays import array_module

# A shock exceeds the trend by this many of its usual yearly changes, and by at least these shares:
# of all deaths, of the young adults', and over the bands of age.
_SPREADS, _LEAST_EXCESS = 4.0, (0.06, 0.2, 0.1)
# In a year that was a shock elsewhere, one usual change in all deaths is enough, or this share.
_LEAST_KNOWN_EXCESS = 0.015
# What lasts longer is a new level, and belongs to the trend.
_LONGEST_YEARS, _LONGEST_MILD_YEARS = 7, 4
# In log rates: a war, not a pandemic.
_SEVERE = 0.4
# The first years only set the trend against which later ones are judged.
_LEAST_HISTORY = 5
# Mortality was far more erratic a century ago, so the yardstick is this many changes nearby.
_NEAR_CHANGES = 40
# The width in years of the age bands, whose mean weighs young and old ages alike.
_BAND_YEARS = 10
# The ages at which wars and the influenza of 1918 struck hardest; the upper one is excluded.
_YOUNG_ADULTS = (15, 40)


def shock_years(series: Series, is_known: Any) -> Any:
    """Mark the years in which mortality leaps above its trend, overall or at most ages.

    In a year that `is_known` as a shock elsewhere, a small excess is enough.
    """
    if series.cohort:
        return np.zeros(len(series.years), bool)
    surface = surface_of(series)
    return to_host(_shocks(surface, padded(is_known, surface.years.size)))[: len(series.years)]


@compiled
def _shocks(surface: Surface, is_known: Array) -> Array:
    surface = jax.lax.stop_gradient(surface)
    # The years with deaths move to the front, so that neighbours in the arrays can be compared.
    known = surface.has_data
    place, positions = jnp.cumsum(known) - 1, np.arange(known.size)
    order = jnp.argmax(known & (place == positions[:, None]), axis=1)
    leaps = _leaps(surface.years[order], _levels(surface)[:, order], known.sum(), is_known[order])
    return known & leaps[place]


def _levels(surface: Surface) -> Array:
    """Return three series of log standardised mortality.

    They are of all deaths; of the young adults, who die in wars; and the mean over bands of age,
    in which the young count as much as the old.
    """
    deaths, exposures, starts = surface.deaths, surface.exposures, surface.ages.starts
    exposures = exposures * surface.has_data
    expected = exposures * (deaths.sum(axis=1) / jnp.maximum(exposures.sum(axis=1), 1e-9))[:, None]
    bands = np.minimum(starts, 80) // _BAND_YEARS
    young = (starts >= _YOUNG_ADULTS[0]) & (starts < _YOUNG_ADULTS[1])
    members = 1.0 * np.vstack([young | True, young, bands == np.unique(bands)[:, None]])
    ratios = jnp.log((members @ deaths + 1) / (members @ expected + 1))
    return jnp.vstack([ratios[:2], ratios[2:].mean(axis=0)])


def _leaps(years: Array, levels: Array, count: Array, is_known: Array) -> Array:
    """Mark the leaps in any of the (series, year) levels, whose first `count` years are real."""
    positions, series = np.arange(years.size), np.arange(len(levels))[:, None]
    changes = jnp.diff(levels, prepend=0) / jnp.diff(years, prepend=0)
    drifts, spreads = _usual_changes(changes[:, 1:], count - 1)
    enough = jnp.maximum(_SPREADS * spreads, np.array(_LEAST_EXCESS)[:, None])
    # A shock begins with a leap, not with a stall.
    sudden = changes - drifts > 0.75 * enough
    is_expected = is_known & (series == 0)
    enough = jnp.where(is_expected, jnp.maximum(spreads, _LEAST_KNOWN_EXCESS), enough)
    sudden |= is_expected

    def step(state: tuple[Array, Array], year: tuple[Array, ...]) -> tuple[Any, None]:
        (leaps, trusted), (at, time, level, drift, enough, sudden) = state, year
        rank = jnp.cumsum(~leaps & (positions < at), axis=1)
        calm = (rank[:, None] < (rank[:, -1:] - np.arange(3))[..., None]).sum(axis=2)
        carried = levels[series, calm] + drift[:, None] * (time - years[calm])
        trend, last = jnp.sort(carried)[:, 1], calm[:, :1]
        begins = (at >= trusted) & (level - trend > enough) & sudden
        # It goes on while half of that excess remains.
        leap = jnp.where(last[:, 0] < at - 1, level - trend > enough / 2, begins) & (at < count)
        since = (positions >= last) & (positions <= at)
        severe = jnp.where(since, levels, -jnp.inf).max(axis=1) - trend > _SEVERE
        longest = jnp.where(severe, _LONGEST_YEARS, _LONGEST_MILD_YEARS)
        lasting = leap & (time - years[last[:, 0]] > longest)
        leaps = (leaps | (leap[:, None] & (positions == at))) & ~(lasting[:, None] & since)
        return (leaps, jnp.where(lasting, at + 1, trusted)), None

    by_year = (positions, years, levels.T, drifts.T, enough.T, sudden.T)
    first = jnp.zeros(levels.shape, bool), jnp.zeros(len(levels), int)
    return jax.lax.scan(step, first, take(by_year, slice(_LEAST_HISTORY, None), 0))[0][0].any(
        axis=0
    )


def _usual_changes(changes: Array, count: Array) -> tuple[Array, Array]:
    """Return the median and a robust standard deviation of the changes around each year."""
    size, offsets = jnp.clip(count, 1, _NEAR_CHANGES), np.arange(_NEAR_CHANGES)
    starts = jnp.clip(np.arange(changes.shape[1] + 1) - _NEAR_CHANGES // 2, 0, count - size)
    near = changes[:, jnp.minimum(starts[:, None] + offsets, changes.shape[1] - 1)]

    def median(values: Array) -> Array:
        ordered = jnp.sort(jnp.where(offsets < size, values, jnp.inf))
        return (ordered[..., (size - 1) // 2] + ordered[..., size // 2]) / 2

    drifts = median(near)
    return drifts, 1.4826 * median(jnp.abs(near - drifts[..., None]))


def excess_by_age(series: Series, years: Any, trend_rates: Any) -> Any:
    """Return the (age, year) log of observed over expected deaths, pooled over nearby ages."""
    seen, deaths, exposures = take((series.observed, series.deaths, series.exposures), years)
    xp, weights = array_module(deaths, exposures, trend_rates), nearby(series.ages, 3)
    deaths, expected = xp.where(seen, deaths, 0), xp.where(seen, exposures, 0) * trend_rates
    # Five deaths on either side keep thin ages near their trend.
    return xp.log((weights @ deaths + 5) / (weights @ expected + 5))
