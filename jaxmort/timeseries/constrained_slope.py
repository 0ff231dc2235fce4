"""The forecast of a smooth surface, held to the slopes that it has had (after Camarda 2019)."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.numerics.gaps import interpolated
from jaxmort.numerics.status import Status, flag
from jaxmort.timeseries.process import Fitted, Process, covariance_root, known_rows

# This share of the last slope's departure from the mean slope is left a step later.
_MEMORY = 0.85
# A smooth series hardly varies from one step to the next, so its variance is taken over up to this
# many steps.
_LAG = 10
# This yearly change in all log rates is added to the residuals, so that a forecast is uncertain
# even where the smoothing leaves a plane.
_HIDDEN_CHANGE = 0.02
# The width of a kernel over age, in coefficients. Broader changes of the age pattern are left to
# the trend.
_REACH = 3.0


class SlopeState(NamedTuple):
    last: Array
    recent_slope: Array
    mean_slope: Array
    slope_root: Array
    age_bounds: Array


class ConstrainedSlope(Process):
    """A process for a spline's coefficients, in order of age, that limits their slopes.

    Each continues its last slope over time, held within the middle half of its past slopes, and
    bends towards their mean. Slopes over age are drawn back into the middle 95% of the past's.
    """

    def fit(self, series: Array, like: Any = None) -> Fitted:
        known, values = known_rows(series)
        values, first = interpolated(values.T, known).T, jnp.argmax(known)
        times, span = jnp.arange(known.size), jnp.maximum(known.size - 1 - first, 1)
        mean = (values[-1] - values[first]) / span
        slopes = jnp.diff(values, axis=0)
        recent = jnp.clip(slopes[-1], *_quantiles(slopes, times[1:] > first, (0.25, 0.75)))
        lag = jnp.clip(span // 3, 1, _LAG)
        strays = (values - jnp.roll(values, lag, axis=0) - lag * mean) / jnp.sqrt(lag)
        strays *= jnp.sqrt(span / jnp.maximum(span - lag, 1))
        strays += _HIDDEN_CHANGE * (-1.0) ** np.arange(known.size)[:, None]
        residuals = jnp.where((times >= first + lag)[:, None], strays, jnp.nan)
        state = SlopeState(
            values[-1],
            recent,
            mean,
            covariance_root(residuals) / jnp.sqrt(span),
            _quantiles(jnp.diff(values, axis=1), times >= first, (0.025, 0.975)),
        )
        return Fitted(state, residuals, flag(known.sum() < self.least_length, Status.TOO_FEW_DATA))

    def simulate(self, state: SlopeState, shocks: Array, deviates: Array) -> Array:
        left = _MEMORY ** np.arange(1, len(shocks) + 1)[:, None]
        slopes = state.mean_slope + left * (state.recent_slope - state.mean_slope)
        path = state.last + jnp.cumsum(slopes + state.slope_root @ deviates + shocks, axis=0)
        over_age, now = jnp.diff(path, axis=1), jnp.diff(state.last)
        lowest, highest = state.age_bounds
        excess = over_age - jnp.clip(over_age, jnp.minimum(lowest, now), jnp.maximum(highest, now))
        position = np.arange(state.last.size)
        kernel = np.exp(-(((position - position[:, None]) / _REACH) ** 2))
        local = np.eye(position.size) - kernel / kernel.sum(axis=0)
        return path - excess @ ((position[1:, None] <= position) @ local)

    def describe(self, state: Any) -> str:
        return "constrained slopes"


def _quantiles(values: Array, used: Array, shares: tuple[float, float]) -> Array:
    """Return each column's quantiles over the `used` rows, without interpolation."""
    ordered = jnp.sort(jnp.where(used[:, None], values, 1e300), axis=0)
    return ordered[jnp.round(np.array(shares) * jnp.maximum(used.sum() - 1, 0)).astype(int)]
