"""The trend of one series' life expectancy, its errors, and the gap between the sexes."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxmort.core.forecaster import last_true
from jaxmort.numerics.gaps import interpolated

# The share of a year's surprise that moves the series' own level.
_UPDATE = 0.95
# An error in the pace is as large as that of a mean over this many years.
DRIFT_YEARS = 30.0
# The gap between the sexes converges at this annual rate, to this share of its size.
_NARROWING, _LASTING_GAP = 0.02, 0.5
# A series' own pace, and the growth of errors, have halved after this many years.
SLOWING_YEARS = 60.0
# In the logarithm of that gap: the standard deviation of a year's shock, and the most in all.
_GAP_ERROR, _LARGEST_GAP_ERROR = 0.035, 0.5
_LEAST_HISTORY = 10
# Years a year: the long-run gain of the highest life expectancy (Oeppen and Vaupel 2002).
_RECORD_PACE = 0.25
# Older years describe another regime, of falling child mortality and wars.
RECENT_YEARS = 50


def own_trend(expectancy: Array, used: Array) -> Array:
    """The mean gain a step in the recent years, as it looked in each year."""
    steps, filled = jnp.arange(used.size), interpolated(expectancy, used)
    first = jnp.maximum(jnp.argmax(used), steps - RECENT_YEARS)
    return used * (steps > first) * (expectancy - filled[first]) / jnp.maximum(steps - first, 1)


def half_gap(expectancy: Array, partner: Array, used: Array) -> Array:
    """How far a series lies above the mean of the sexes. NaN stands for having no partner."""
    both = used & ~jnp.isnan(partner)
    return both.any() * interpolated(expectancy - jnp.nan_to_num(partner), both) / 2


def slowed(years: ArrayLike) -> Array:
    """How many years' gain at the first pace these years bring."""
    return SLOWING_YEARS * jnp.arctan(years / SLOWING_YEARS)


def of_partners(expectancy: Array, partners: Array) -> Array:
    """Return the (series, year) values of each series' other sex, or NaN if it has none."""
    is_alone = partners == jnp.arange(len(partners))
    return jnp.where(is_alone[:, None], jnp.nan, expectancy[partners])


def narrowed(gap: Array, years: Array) -> Array:
    return gap * (_LASTING_GAP + (1 - _LASTING_GAP) * jnp.exp(-_NARROWING * years))


def gap_factors(errors: Array, steps: Array) -> Array:
    """What multiplies the gap on each path, from errors of size `growth`. It keeps its sign."""
    size = _GAP_ERROR * growth(steps)
    return jnp.exp(_GAP_ERROR * errors * _LARGEST_GAP_ERROR / jnp.hypot(size, _LARGEST_GAP_ERROR))


def shared(own: Array, peers: Array, sharing: ArrayLike) -> Array:
    """NaN stands for having no peers."""
    return own + sharing * jnp.where(jnp.isnan(peers), 0, jnp.nan_to_num(peers) - own)


def smoothed_level(expectancy: Array, used: Array, trend: Array) -> Array:
    """Each year's starting point, which trusts a single year a little less than fully."""

    def step(level: Array, year: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        level += year[2]
        level += _UPDATE * year[1] * (year[0] - level)
        return level, level

    return jax.lax.scan(step, expectancy[jnp.argmax(used)], (expectancy, used, trend))[1]


def growth(horizon: ArrayLike) -> Array:
    """How errors grow: as a random walk's, plus those of its drift."""
    return jnp.sqrt(horizon + jnp.square(horizon) / DRIFT_YEARS)


def error_scale(expectancy: Array, used: Array, trend: Array) -> Array:
    """The size of the errors that this forecast made from every earlier origin in the data."""
    horizons = jnp.arange(used.size) - jnp.arange(used.size)[:, None]
    enough = jnp.cumsum(used) >= jnp.clip(used.sum() // 2, 2, _LEAST_HISTORY)
    recent = jnp.cumsum(used[::-1])[::-1] <= RECENT_YEARS
    tested = (used & enough & recent)[:, None] & used & (horizons > 0)
    # The sprints of an earlier regime would count as errors that today's trend cannot make.
    trend = jnp.minimum(trend, jnp.maximum(trend[last_true(used)], _RECORD_PACE))
    errors = (
        expectancy - smoothed_level(expectancy, used, trend)[:, None] - horizons * trend[:, None]
    )
    squares = jnp.where(tested, errors / growth(jnp.maximum(horizons, 1)), 0) ** 2
    return jnp.sqrt(squares.sum() / jnp.maximum(tested.sum(), 1) + 1e-12)


def wandering(drifts: Array, walks: Array, steps: Array) -> Array:
    """Errors of standard deviation `growth`, from standard normal drifts and from random walks
    after that many steps. Like the gains, they slow down."""
    return (walks + steps / DRIFT_YEARS**0.5 * drifts) * (slowed(steps) / steps)
