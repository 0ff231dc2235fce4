"""The course of life expectancy: a trend shared with peers, and errors sized by back-tests."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

# These four were chosen on half of the league's populations; see docs/league.md.
_UPDATE = 0.9
_DRIFT_YEARS = 10.0
_WIDENING = 1.1
_SCALE_SPREAD = 0.3
_LEAST_HISTORY = 10


def own_trend(expectancy: Array, used: Array) -> Array:
    """The mean gain a step, as it looked in each year."""
    first, steps = jnp.argmax(used), jnp.arange(used.size)
    return jnp.where(
        used & (steps > first), (expectancy - expectancy[first]) / jnp.maximum(steps - first, 1), 0
    )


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
    tested = (used & enough)[:, None] & used & (horizons > 0)
    errors = (
        expectancy - smoothed_level(expectancy, used, trend)[:, None] - horizons * trend[:, None]
    )
    squares = jnp.where(tested, errors / growth(jnp.maximum(horizons, 1)), 0) ** 2
    return jnp.sqrt(squares.sum() / jnp.maximum(tested.sum(), 1) + 1e-12)


def wandering(drifts: Array, shocks: Array) -> Array:
    """(step, ...) errors of standard deviation `growth`, from standard normal deviates."""
    steps = jnp.arange(1, len(shocks) + 1).reshape(-1, *[1] * drifts.ndim)
    return jnp.cumsum(shocks, axis=0) + steps * drifts / _DRIFT_YEARS**0.5


def path_scales(own: Array, peers: Array, deviates: Array) -> Array:
    """Half the series' own scale and half its peers', varied by path for heavier tails."""
    return _WIDENING * jnp.exp(shared(jnp.log(own), jnp.log(peers), 0.5) + _SCALE_SPREAD * deviates)
