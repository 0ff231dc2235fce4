"""The course of life expectancy: a trend shared with peers, and errors sized by back-tests."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxmort.core.forecaster import last_true
from jaxmort.numerics.gaps import interpolated

# All were chosen on half of the league's populations; see docs/league.md.
_UPDATE = 0.95
_DRIFT_YEARS = 30.0
_WIDENING = 0.98
_SCALE_SPREAD = 0.3
# Populations that stall tend to resume, so the peers' pace is taken above its median.
PEER_QUANTILE = 2 / 3
# A year: the share of the distance to the peers' level that is closed, and of the gap between
# the sexes, which keeps half its size in the end.
_CATCHING_UP, _NARROWING, _LASTING_GAP = 0.006, 0.02, 0.5
# The pace has halved after this many years.
_SLOWING_YEARS = 60.0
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
    return _SLOWING_YEARS * jnp.arctan(years / _SLOWING_YEARS)


def course(start: Array, pace: Array, peers_level: Array, years: Array) -> Array:
    """The mean of the sexes, that many years on."""
    return shared(start, peers_level, -jnp.expm1(-_CATCHING_UP * years)) + pace * slowed(years)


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
    return jnp.sqrt(horizon + jnp.square(horizon) / _DRIFT_YEARS)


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
    return (walks + steps / _DRIFT_YEARS**0.5 * drifts) * (slowed(steps) / steps)


def path_scales(own: Array, peers: Array, deviates: Array, steps: Array) -> Array:
    """Half the series' own scale and half its peers', varied by path for heavier tails. A
    turbulent past says less about the far future, so the share of calmer peers grows."""
    share = jnp.where(own > peers, 1 - 0.5 / (1 + (steps / _SLOWING_YEARS) ** 2), 0.5)
    return _WIDENING * jnp.exp(
        shared(jnp.log(own), jnp.log(peers), share) + _SCALE_SPREAD * deviates
    )
