"""The multivariate random walk."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.errors import JaxmortError, warn
from jaxmort.numerics.arrays import is_traced
from jaxmort.numerics.status import Status, flag
from jaxmort.timeseries.process import Fitted, Process, covariance_root, known_rows


class WalkState(NamedTuple):
    last: Array
    drift: Array
    drift_root: Array


def _as_numbers(name: str, given: Any) -> Any:
    if isinstance(given, jax.Array) or is_traced(given):
        values: Any = jnp.asarray(given)
    else:
        values = np.asarray(given if np.asarray(given, object).ndim < 2 else None)
    is_valid = values.dtype.kind in "iuf" and values.ndim < 2 and values.size
    if not is_valid or not (is_traced(values) or np.isfinite(values).all()):
        flags = "True or False, " * (name == "drift")
        raise JaxmortError(f"{name} is {flags}a finite number or a list of them, not {given!r}.")
    return values.astype(float)


def _as_drift(given: Any) -> Any:
    if isinstance(given, int | np.integer) and not isinstance(given, bool) and given == 1:
        warn("drift=1 means True, an estimated drift. For a drift of one, write 1.0.")
    is_flag = isinstance(given, int | np.integer | np.bool_) and given in (0, 1)
    return bool(given) if is_flag else _as_numbers("drift", given)


def _as_volatility(given: Any) -> Any:
    values = None if given is None else _as_numbers("volatility", given)
    if values is not None and not is_traced(values) and (values < 0).any():
        raise JaxmortError(f"volatility is a standard deviation, and cannot be {given!r}.")
    return values


class RandomWalk(Process):
    """The random walk `y[t] = y[t-1] + drift + shock`. A gap counts as that many steps.

    `drift` is True to estimate it, False for none, or a number, which is then taken as certain.
    `volatility` replaces the estimated standard deviation of the shocks, and keeps their
    correlations. Both are per step, on the scale on which the model forecasts the parameter. For
    several parameters they are one number or one for each, and they may be traced.
    """

    drift: Any = eqx.field(default=True, converter=_as_drift)
    volatility: Any = eqx.field(default=None, converter=_as_volatility)

    def fit(self, series: Array, like: Any = None) -> Fitted:
        known, values = known_rows(series)
        times = jnp.arange(known.size)
        previous = jnp.append(-1, jax.lax.cummax(jnp.where(known, times, -1))[:-1])
        used = (known & (previous >= 0))[:, None]
        gaps = (times - previous)[:, None]
        changes = jnp.where(used, values - values[previous], 0)
        count, span = used.sum(), jnp.maximum((gaps * used).sum(), 1)
        # An assumed drift says nothing about the past, whose shocks lie around their own mean.
        has_mean, is_estimated = self.drift is not False, self.drift is True
        mean = has_mean * changes.sum(axis=0) / span
        correction = count / jnp.maximum(count - has_mean, 1)
        residuals = jnp.where(used, (changes - gaps * mean) * jnp.sqrt(correction / gaps), 0)
        if self.volatility is not None:
            variances = (residuals**2).sum(axis=0) / jnp.maximum(count, 1)
            residuals *= _for_each(self.volatility, mean) / jnp.sqrt(variances + 1e-100)
        residuals = jnp.where(used, residuals, jnp.nan)
        drift = mean if isinstance(self.drift, bool) else _for_each(self.drift, mean)
        state = WalkState(
            values[-1], drift, is_estimated * covariance_root(residuals) / jnp.sqrt(span)
        )
        status = flag(known.sum() < self.least_length, Status.TOO_FEW_DATA)
        return Fitted(state, residuals, status)

    def describe(self, state: Any) -> str:
        given = {"drift": None if self.drift is True else self.drift, "volatility": self.volatility}
        parts = (
            f"{name}={np.asarray(value).tolist()}"
            for name, value in given.items()
            if value is not None
        )
        return f"RandomWalk({', '.join(parts)})"

    def simulate(self, state: WalkState, shocks: Array, deviates: Array) -> Array:
        drift = state.drift + state.drift_root @ deviates

        def step(level: Array, shock: Array) -> tuple[Array, Array]:
            return (level + drift + shock,) * 2

        return jax.lax.scan(step, state.last, shocks)[1]


def _for_each(given: Array, like: Array) -> Array:
    """Broadcast an assumed drift or volatility to one value for each series."""
    if given.size not in (1, like.size):
        raise JaxmortError(
            f"The random walk has {like.size} series, but {given.size} drifts or volatilities. To "
            "assume one for a single parameter, give time_series a dict by parameter."
        )
    return jnp.broadcast_to(given, like.shape)
