"""The multivariate random walk."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmort.numerics.status import Status, flag
from jaxmort.timeseries.process import Fitted, Process, covariance_root, known_rows


class WalkState(NamedTuple):
    last: Array
    drift: Array
    drift_root: Array


class RandomWalk(Process):
    """`y[t] = y[t-1] + drift + shock`. A change across a gap counts as that many steps."""

    drift: bool = eqx.field(default=True, static=True)

    def fit(self, series: Array, like: Any = None) -> Fitted:
        known, values = known_rows(series)
        times = jnp.arange(known.size)
        previous = jnp.append(-1, jax.lax.cummax(jnp.where(known, times, -1))[:-1])
        used = (known & (previous >= 0))[:, None]
        gaps = (times - previous)[:, None]
        changes = jnp.where(used, values - values[previous], 0)
        count, span = used.sum(), jnp.maximum((gaps * used).sum(), 1)
        drift = self.drift * changes.sum(axis=0) / span
        correction = count / jnp.maximum(count - self.drift, 1)
        residuals = jnp.where(used, (changes - gaps * drift) * jnp.sqrt(correction / gaps), jnp.nan)
        state = WalkState(
            values[-1], drift, self.drift * covariance_root(residuals) / jnp.sqrt(span)
        )
        return Fitted(state, residuals, flag(known.sum() < self.least_length, Status.TOO_FEW_DATA))

    def simulate(self, state: WalkState, shocks: Array, deviates: Array) -> Array:
        drift = state.drift + state.drift_root @ deviates

        def step(level: Array, shock: Array) -> tuple[Array, Array]:
            return (level + drift + shock,) * 2

        return jax.lax.scan(step, state.last, shocks)[1]
