"""A process for parameters that are noisy, or that describe a shape and cannot trend for ever."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmort.numerics.gaps import interpolated
from jaxmort.numerics.status import Status, flag
from jaxmort.timeseries.process import Fitted, Process, covariance_root, known_rows

# A bounded path may pass the range of the past by at most this much, on the scale on which the
# parameter is forecast. It keeps a shape parameter from wandering to implausible values.
_LARGEST_MARGIN = 0.5


class SettlingState(NamedTuple):
    level: Array
    drift: Array
    drift_root: Array
    lowest: Array
    highest: Array


class Settling(Process):
    """Exponential smoothing (Hyndman, Koehler, Ord and Snyder 2008), with a rule for the drift.

    Each year moves the level by the share `update` of its surprise. The drift is the mean
    change, or the least-squares slope if the years are not trusted fully. It is
    `kept`, kept only where it is `falling`, or `dropped`. Unless it is kept, a path stays near the
    range that the series has had, except below it if it falls.
    """

    drift: str = eqx.field(default="dropped", static=True)
    update: float = eqx.field(default=1.0, static=True)
    # This is the weight of each change in the mean change, relative to the following one.
    memory: float = eqx.field(default=1.0, static=True)

    def fit(self, series: Array, like: Any = None) -> Fitted:
        known, values = known_rows(series)
        count, times = jnp.maximum(known.sum(), 1), jnp.arange(known.size)
        centred = known * (times - known @ times / count)
        slope = centred @ values / jnp.maximum(centred @ centred, 1e-9)
        first = jnp.argmax(known)
        weights = (times[1:] > first) * self.memory ** (known.size - 1.0 - times[1:])
        weights /= weights.sum() + 1e-300
        error = self.update * jnp.sqrt(weights @ weights + 1e-300)
        if self.update == 1:
            slope = weights @ jnp.diff(interpolated(values.T, known)).T
        line = values.sum(axis=0) / count + (times - known @ times / count)[:, None] * slope
        off_line = known[:, None] * (values - line)

        def step(level: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            surprise = row[1] * (row[0] - level)
            return level + self.update * surprise, surprise

        level, surprises = jax.lax.scan(step, off_line[first], (off_line, known))
        scale = jnp.sqrt(count / jnp.maximum(count - 1, 1))
        residuals = jnp.where((known & (times > first))[:, None], scale * surprises, jnp.nan)
        lasting = known.any() & (slope < 0 if self.drift == "falling" else self.drift == "kept")
        ends = [jnp.where(known[:, None], sign * values, -1e300).max(axis=0) for sign in (-1, 1)]
        margin = jnp.minimum((ends[0] + ends[1]) / 4, _LARGEST_MARGIN)
        state = SettlingState(
            line[-1] + level,
            lasting * slope,
            jnp.reshape(lasting, (-1, 1)) * error * covariance_root(residuals),
            -ends[0] - margin,
            ends[1] + margin,
        )
        return Fitted(state, residuals, flag(known.sum() < self.least_length, Status.TOO_FEW_DATA))

    def simulate(self, state: SettlingState, shocks: Array, deviates: Array) -> Array:
        steps = jnp.cumsum(state.drift + state.drift_root @ deviates + self.update * shocks, axis=0)
        path = state.level + steps + (1 - self.update) * shocks
        if self.drift == "kept":
            return path
        path = jnp.minimum(path, state.highest)
        return path if self.drift == "falling" else jnp.maximum(path, state.lowest)

    def describe(self, state: Any) -> str:
        return f"exponential smoothing, drift {self.drift}"
