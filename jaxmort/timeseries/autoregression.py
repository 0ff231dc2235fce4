"""A first-order autoregression for each series, which always settles."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmort.numerics.status import Status, flag
from jaxmort.timeseries.process import Fitted, Process, covariance_root, known_rows

# The largest autoregressive coefficient in absolute value. It is below 1 so that paths settle.
_LARGEST_SLOPE = 0.98


class AutoregressionState(NamedTuple):
    last: Array
    slope: Array
    # These are the expected change in the first step, and the root of its covariance.
    change: Array
    change_root: Array


class Autoregression(Process):
    """The AR(1) model `y[t] = intercept + slope y[t-1] + shock`, fitted by least squares.

    With `to_mean`, the series reverts to its sample mean.

    A slope above 0.98 is cut to that, in a way that keeps the first step.
    """

    to_mean: bool = eqx.field(default=False, static=True)

    @property
    def least_length(self) -> int:
        return 5

    def fit(self, series: Array, like: Any = None) -> Fitted:
        known, values = known_rows(series)
        used = (known & jnp.pad(known, (1, 0))[:-1])[:, None]
        count, before = jnp.maximum(used.sum(), 1), jnp.roll(values, 1, axis=0)
        means = [(used * each).sum(axis=0) / count for each in (before, values)]
        if self.to_mean:
            means = [values.sum(axis=0) / jnp.maximum(known.sum(), 1)] * 2
        x, y = used * (before - means[0]), used * (values - means[1])
        slope = (x * y).sum(axis=0) / ((x * x).sum(axis=0) + 1e-30)
        bounded = jnp.clip(slope, -_LARGEST_SLOPE, _LARGEST_SLOPE)
        scale = jnp.sqrt(count / jnp.maximum(count - 2, 1))
        residuals = jnp.where(used, scale * (y - slope * x), jnp.nan)
        first = means[1] + (bounded if self.to_mean else slope) * (values[-1] - means[0])
        state = AutoregressionState(
            values[-1], bounded, first - values[-1], covariance_root(residuals) / jnp.sqrt(count)
        )
        return Fitted(state, residuals, flag(used.sum() < 3, Status.TOO_FEW_DATA))

    def simulate(self, state: AutoregressionState, shocks: Array, deviates: Array) -> Array:
        push = state.change + state.change_root @ deviates

        def step(moved: Array, shock: Array) -> tuple[Array, Array]:
            return (state.slope * moved + push + shock,) * 2

        return state.last + jax.lax.scan(step, 0 * state.last, shocks)[1]

    def describe(self, state: Any) -> str:
        return "AR(1)"
