"""Observed rates that stay usable at the top ages, where deaths run out."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxmort.ages import Ages
from jaxmort.numerics.gaps import interpolated
from jaxmort.numerics.poisson import weighted

# The top ages are pooled until they hold this many deaths. This guards against a last rate near
# zero, for which `1 / m` gives an absurd life expectancy.
POOLED_DEATHS = 5.0
# Missing top ages leave a table incomplete unless fewer than this share live to reach them.
_EXTINCT = 1e-3


def _from_top(values: Array) -> Array:
    """Sum each age with all the ages above it."""
    return jnp.cumsum(values[::-1], axis=0)[::-1]


def closed_rates(deaths: ArrayLike, exposures: ArrayLike) -> Array:
    """Return the rates `D / E`, steadied above the age of the fifth-oldest death.

    There each age is drawn towards the pooled rate of those top ages, the more so the fewer
    deaths remain. The weights are continuous in the data, so the life table is too. An age
    without exposure takes the pooled rate of the ages above it. Age is the first axis.
    """
    deaths, exposures = weighted(deaths, exposures)
    remaining = _from_top(deaths)
    in_pool = jnp.clip(1 - (remaining - deaths) / POOLED_DEATHS, 0, 1)
    drawn = jnp.clip(1 - remaining / POOLED_DEATHS, 0, 1)
    top = (1 - drawn) * deaths + drawn * (in_pool * deaths).sum(axis=0)
    bottom = (1 - drawn) * exposures + drawn * (in_pool * exposures).sum(axis=0)
    top = jnp.where(bottom > 0, top, remaining)
    bottom = jnp.where(bottom > 0, bottom, _from_top(exposures))
    return top / jnp.where(bottom > 0, bottom, 1)


def positive_log_rates(deaths: Array, exposures: Array, missing: Array) -> Array:
    """Return finite observed (age, year) log rates, for models that fit on the log scale.

    A cell counts as at least half a death, or as its age's overall rate if that is lower.
    The top ages are closed, and missing cells are interpolated over the years.
    """
    overall = closed_rates(jnp.maximum(deaths.sum(axis=1), 0.5), exposures.sum(axis=1))[:, None]
    half = 0.5 / jnp.maximum(exposures, 1e-9)
    floor = jnp.maximum(jnp.where(deaths < 0.5, jnp.minimum(half, overall), 0), 1e-12)
    log_rates = jnp.log(jnp.maximum(closed_rates(deaths, exposures), floor))
    known = ~missing & (deaths > 0).any(axis=0)
    over_years = interpolated(log_rates, known)
    return interpolated(over_years.T, known.any(axis=1)).T


def complete_rates(ages: Ages, deaths: Array, exposures: Array) -> Array:
    """Return `closed_rates`, but NaN in missing cells that many reach and years without deaths."""
    rates = closed_rates(deaths, exposures)
    missing = jnp.isnan(deaths + exposures)
    hazard = jnp.where(missing, 0, rates) * ages.widths[:, None]
    extinct = jnp.exp(-jnp.cumsum(hazard, axis=0)) < _EXTINCT
    return jnp.where((missing & ~extinct) | (rates.sum(axis=0) == 0), jnp.nan, rates)
