"""A shift that can be interpreted where the modal age at death is flat or double.

There the highest point of the density leaps by years when the deaths hardly change. The centre of
the whole peak does not, and it moves exactly as the mode does under a pure shift.
"""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmort.ages import Ages
from jaxmort.core.parameters import Parameters
from jaxmort.core.surface import Surface
from jaxmort.demography.life_table import life_table
from jaxmort.demography.measures import ADULT_MODE_FROM
from jaxmort.numerics.status import Status, flag

# The centre is the mean age under this power of the density, which narrows the peak to about half.
_POWER = 4
# A mode is unsteady if in one year it moves by over this many years, both alone and relative to
# life expectancy.
_UNSTEADY_MODE = 1.0
# A shift that parts from life expectancy by this many years within one year makes the fit weak. It
# is a tenth under 2, to allow for other ways of closing the life table.
_LARGEST_LEAP = 1.8
# A fit is weak if the life expectancy of neighbouring cohorts differs by this many years, among
# those that have not reached the age `_YOUNG`.
_LARGEST_COHORT_LEAP, _YOUNG = 0.95, 80

HINTS: Mapping[Status, str] = {
    Status.WEAK: "A STAD fit is weak if some years have no mode, or if its shift leaps from one "
    "year to the next. Do not interpret single years' shifts then."
}
COHORT_HINTS: Mapping[Status, str] = {
    Status.WEAK: "A c-stad fit is weak if the life expectancy of neighbouring young cohorts "
    "differs by about a year or more. Do not interpret single cohorts then."
}


class Landmarks(NamedTuple):
    """The age at which each year is aligned, and 1 if those are centres or 0 if they are modes."""

    ages: Array
    steadied: Array


def steady_landmarks(
    modes: Array,
    log_densities: Float[Array, "grid year"],
    grid: np.ndarray,
    years: Array,
    used: Array,
    start: Parameters | None,
) -> Landmarks:
    """Return the modes if they are steady, and otherwise the centres of the peaks.

    The choice is made once for a series, and a refit keeps that of its `start`. The centres are
    moved so that on average they lie at the modes.
    """
    log_densities, modes = jnp.where(used, log_densities, 0), jnp.where(used, modes, 0)
    adult = grid >= min(ADULT_MODE_FROM, grid[-1])
    centres = grid[adult] @ jax.nn.softmax(_POWER * log_densities[adult], axis=0)
    centres += (modes - centres) @ used / jnp.maximum(used.sum(), 1)
    if start and "steadied" in start:
        steadied = start["steadied"] > 0
    else:
        expectancies = grid @ jax.nn.softmax(log_densities, axis=0)
        # In a war life expectancy moves and the mode does not, which is no fault of the mode.
        moves = jnp.minimum(*(_moves(each, years, used) for each in (modes, modes - expectancies)))
        steadied = moves.max() > _UNSTEADY_MODE
    return Landmarks(jnp.where(steadied, centres, modes), 1.0 * steadied)


def leap_status(shifts: Array, log_rates: Array, surface: Surface, used: Array) -> Array:
    """Call a fit weak if its shift ever parts from its adult life expectancy within a year."""
    # The rates are the observed ones, but for the cells that have too few deaths to give one.
    is_thin = surface.deaths < 1
    observed = jnp.log(
        jnp.where(is_thin, 1, surface.deaths) / jnp.where(is_thin, 1, surface.exposures)
    )
    gaps = shifts - _adult_expectancy(jnp.where(is_thin, log_rates, observed), surface.ages, used)
    return flag(_moves(gaps, surface.years, used).max() > _LARGEST_LEAP, Status.WEAK)


def cohort_leap_status(log_rates: Array, surface: Surface, used: Array, oldest: Array) -> Array:
    """Call a fit weak if a young cohort's life expectancy is far from that of the one before."""
    moves = _moves(_adult_expectancy(log_rates, surface.ages, used), surface.years, used)
    return flag(((moves > _LARGEST_COHORT_LEAP) & (oldest < _YOUNG)).any(), Status.WEAK)


def _adult_expectancy(log_rates: Array, ages: Ages, used: Array) -> Array:
    """Return life expectancy at age 30, or at the first age if that is higher."""
    rates = jnp.exp(jnp.where(used, jax.lax.stop_gradient(log_rates), 0))
    return life_table(rates, ages).ex[np.searchsorted(ages.starts[:-1], 30)]


def _moves(values: Array, years: Array, used: Array) -> Array:
    """Return the size of each change between `used` years, over the root of the years between."""
    positions = jnp.arange(used.size)
    previous = jnp.append(-1, jax.lax.cummax(jnp.where(used, positions, -1))[:-1])
    spans = jnp.maximum(years - years[previous], 1)
    changes = jnp.abs(values - values[previous]) / jnp.sqrt(spans)
    return jnp.where(used & (previous >= 0), changes, 0)
