"""The trend of one series' life expectancy, its errors, and the gap between the sexes."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxmort.core.forecaster import last_true
from jaxmort.demography.improvement import slowed
from jaxmort.numerics.gaps import interpolated

# This share of a year's surprise moves the series' own level, so one year is not trusted fully.
_UPDATE = 0.95
# An error in the pace is as large as that of a mean over this many years, the back-tests' window.
DRIFT_YEARS = 30.0
# The gap between the sexes converges at this annual rate, to this share of its size. Both were
# chosen in the tuning back-tests.
_NARROWING, _LASTING_GAP = 0.02, 0.5
# These are the standard deviations of a year's shock to the log of the gap between the sexes, and
# of all its errors at most. Both were chosen in the tuning back-tests.
_GAP_ERROR, _LARGEST_GAP_ERROR = 0.035, 0.5
# An origin counts in `error_scale` once it has this many steps of history, or half of a short
# series. Trends from fewer steps are mostly noise.
_LEAST_HISTORY = 10
# The long-run gain of the highest life expectancy, in years per year (Oeppen and Vaupel 2002).
_RECORD_PACE = 0.25


def own_trend(expectancy: Array, used: Array) -> Array:
    """Return the mean gain per step so far, as it looked in each year."""
    steps, filled = jnp.arange(used.size), interpolated(expectancy, used)
    first = jnp.argmax(used)
    return used * (steps > first) * (expectancy - filled[first]) / jnp.maximum(steps - first, 1)


def half_gap(expectancy: Array, partner: Array, used: Array) -> Array:
    """Return how far a series lies above the mean of the sexes, or zero if `partner` is all NaN."""
    both = used & ~jnp.isnan(partner)
    return both.any() * interpolated(expectancy - jnp.nan_to_num(partner), both) / 2


def narrowed(gap: Array, years: Array) -> Array:
    """Return the gap between the sexes after it has narrowed for this many years."""
    return gap * (_LASTING_GAP + (1 - _LASTING_GAP) * jnp.exp(-_NARROWING * years))


def gap_factors(errors: Array, steps: Array) -> Array:
    """Return the positive factor on each path's gap, from errors whose size is `growth`."""
    size = _GAP_ERROR * growth(steps)
    return jnp.exp(_GAP_ERROR * errors * _LARGEST_GAP_ERROR / jnp.hypot(size, _LARGEST_GAP_ERROR))


def smoothed_level(expectancy: Array, used: Array, trend: Array) -> Array:
    """Return each year's starting level, which trusts a single year a little less than fully."""

    def step(level: Array, year: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        level += year[2]
        level += _UPDATE * year[1] * (year[0] - level)
        return level, level

    return jax.lax.scan(step, expectancy[jnp.argmax(used)], (expectancy, used, trend))[1]


def growth(horizon: ArrayLike) -> Array:
    """Return the relative size of errors at a horizon: a random walk's, plus its drift's."""
    return jnp.sqrt(horizon + jnp.square(horizon) / DRIFT_YEARS)


def error_scale(expectancy: Array, used: Array, trend: Array) -> Array:
    """Return the size of the errors that this forecast makes from earlier origins in the data."""
    horizons = jnp.arange(used.size) - jnp.arange(used.size)[:, None]
    enough = jnp.cumsum(used) >= jnp.clip(used.sum() // 2, 2, _LEAST_HISTORY)
    tested = (used & enough)[:, None] & used & (horizons > 0)
    # The sprints of an earlier regime would count as errors that today's trend cannot make.
    trend = jnp.minimum(trend, jnp.maximum(trend[last_true(used)], _RECORD_PACE))
    errors = (
        expectancy - smoothed_level(expectancy, used, trend)[:, None] - horizons * trend[:, None]
    )
    squares = jnp.where(tested, errors / growth(jnp.maximum(horizons, 1)), 0) ** 2
    return jnp.sqrt(squares.sum() / jnp.maximum(tested.sum(), 1) + 1e-12)


def wandering(drifts: Array, walks: Array, steps: Array) -> Array:
    """Combine standard normal drifts and random walks into errors after that many steps.

    Their standard deviation is `growth`, slowed down as the gains are.
    """
    return (walks + steps / DRIFT_YEARS**0.5 * drifts) * (slowed(steps) / steps)
