"""The usual forecaster: time-series models of the parameters that vary by year or by cohort."""

import math
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmort.core.forecaster import (
    Forecaster,
    History,
    Horizon,
    Learnt,
    NoiseShape,
    Surprises,
    Trend,
    last_true,
)
from jaxmort.core.parameters import Axes, Parameters, without_holes
from jaxmort.numerics.arrays import array_module
from jaxmort.numerics.status import worst
from jaxmort.timeseries.joint import Noise, simulate_jointly
from jaxmort.timeseries.process import Fitted, whitened


class Trending(Protocol):
    """What this forecaster asks of a model."""

    def axes(self) -> dict[str, Axes]: ...
    def yearly_names(self) -> list[str]: ...
    def to_trend_scale(self, parameters: Parameters) -> Parameters: ...
    def from_trend_scale(self, paths: Parameters, parameters: Parameters) -> Parameters: ...
    def with_derived(self, parameters: Parameters) -> Parameters: ...


class TrendForecaster(Forecaster):
    """A forecaster that fits a time-series process to each of a model's trends.

    The shocks of all yearly trends are correlated. A cohort index has shocks of its own.
    """

    model: Trending

    def is_by_cohort(self, trend: Trend) -> bool:
        return any("cohort" in self.model.axes().get(name, ()) for name in trend.names)

    @property
    def _yearly(self) -> list[Trend]:
        return [trend for trend in self.trends if not self.is_by_cohort(trend)]

    @property
    def _by_cohort(self) -> list[Trend]:
        return [trend for trend in self.trends if self.is_by_cohort(trend)]

    def _widths(self, history: History) -> list[tuple[int, int]]:
        """Count the series and the coefficients of each trend, the yearly trends first."""
        scaled = jax.eval_shape(lambda each: self.model.to_trend_scale(each), history.parameters)
        widths = []
        for trend in (*self._yearly, *self._by_cohort):
            series = sum(math.prod(scaled[name].shape[:-1]) for name in trend.names)
            widths.append((series, trend.process.coefficient_count(series)))
        return widths

    def noise_shape(self, history: History, steps: int) -> NoiseShape:
        shocks, coefficients = map(sum, zip(*self._widths(history), strict=True))
        # Cohorts that are alive at the jump-off but have no estimate take shocks too.
        alive = sum(
            len(history.parameters[name]) - len(history.used)
            for trend in self._by_cohort
            for name in trend.names
        )
        return NoiseShape(shocks, coefficients + alive, coefficients, len(self._by_cohort))

    def known(self, history: History) -> History:
        """Drop the years that lack a value from the history, so that no NaN reaches a gradient."""
        parameters, used = dict(history.parameters), history.used
        used &= self.settled(parameters)
        for name in set(self.model.yearly_names()) & set(parameters):
            holes = jnp.isnan(parameters[name])
            used &= ~holes.reshape(-1, used.size).any(axis=0)
            parameters[name] = jnp.where(holes, 1, parameters[name])
        return history._replace(parameters=parameters, used=used)

    def evidence(self, history: History) -> list[Array]:
        """Return a (time, series) array for each trend, which ends at the jump-off."""
        parameters, used, *_ = self.known(history)
        scaled, series = self.model.to_trend_scale(parameters), []
        for trend in (*self._yearly, *self._by_cohort):
            rows = jnp.vstack(
                [scaled[name].reshape(-1, scaled[name].shape[-1]) for name in trend.names]
            )
            mask = _seen_cohorts(rows, used) if self.is_by_cohort(trend) else used
            series.append(jnp.roll(jnp.where(mask, rows, jnp.nan).T, jnp.argmax(mask[::-1]), 0))
        return series

    def learn(self, evidence: list[Array], horizon: Horizon, like: Any) -> Learnt:
        fits = [
            trend.process.fit(evidence[index], like and like[index].state)
            for index, trend in enumerate((*self._yearly, *self._by_cohort))
        ]
        return Learnt(fits, worst(*(fit.status for fit in fits)))

    def simulate(
        self, history: History, horizon: Horizon, state: Any, noise: Noise, fixed: Parameters
    ) -> Parameters:
        parameters, used, *_ = self.known(history)
        scaled, count = self.model.to_trend_scale(parameters), len(self._yearly)
        widths = np.array(self._widths(history))
        ends = np.cumsum([widths[:count].sum(axis=0), *widths[count:]], axis=0)
        shocks = jnp.split(noise.shocks, ends[:, 0], axis=2)
        *deviates, early = jnp.split(noise.coefficients, ends[:, 1], axis=1)
        processes, paths = [trend.process for trend in self._yearly], {}
        simulated = simulate_jointly(
            processes, state[:count], Noise(shocks[0], deviates[0]), self.resample
        )
        for trend, values in zip(self._yearly, simulated, strict=True):
            values = values.T
            for name in trend.names:
                shape = scaled[name].shape[:-1]
                own, values = jnp.split(values, [math.prod(shape)])
                paths[name] = own.reshape(*shape, *own.shape[1:])
        for index, trend in enumerate(self._by_cohort, 1):
            (name,) = trend.names
            first, early = jnp.split(early, [scaled[name].size - used.size], axis=1)
            own_noise = Noise(jnp.hstack([first[..., None], shocks[index]]), deviates[index])
            (values,) = simulate_jointly(
                [trend.process], [state[count + index - 1]], own_noise, self.resample
            )
            paths[name] = _future_cohorts(scaled[name], used, values[..., 0].T)
        paths = self.model.from_trend_scale(paths, parameters)
        if not fixed:
            return paths
        paths |= {name: 0 * paths[name] + path[:, None] for name, path in fixed.items()}
        restated = self.model.with_derived(parameters | paths)
        return {name: restated[name] for name in paths}

    def loadings(self, state: list[Fitted]) -> Surprises:
        residuals = [fit.residuals for fit in state[: len(self._yearly)]]
        xp, deviates = array_module(*residuals), []
        shocks, ends = whitened(xp.hstack(residuals)), np.cumsum([r.shape[1] for r in residuals])
        for trend, own in zip(self._yearly, xp.split(shocks, ends[:-1], axis=1), strict=True):
            # One deviate a series is the error of its mean change, which follows the shocks.
            count = trend.process.coefficient_count(own.shape[1])
            deviates.append(own if count == own.shape[1] else np.zeros((len(own), count)))
        by_cohort = whitened(state[-1].residuals) if len(self._by_cohort) == 1 else None
        return Surprises(shocks, xp.hstack(deviates), by_cohort)

    def describe(self, state: list[Fitted]) -> str:
        pairs = zip((*self._yearly, *self._by_cohort), state, strict=True)
        return "; ".join(
            f"{', '.join(trend.names)}: {trend.process.describe(fit.state)}" for trend, fit in pairs
        )


def _seen_cohorts(values: Float[Array, "series cohort"], used: Array) -> Array:
    """Mark the cohorts with an estimate that were alive from the first to the last `used` year."""
    position = jnp.arange(values.shape[1])
    youngest = last_true(used) + position.size - used.size
    return ~jnp.isnan(values).any(axis=0) & (position >= jnp.argmax(used)) & (position <= youngest)


def _future_cohorts(fitted: Array, used: Array, simulated: Float[Array, "step path"]) -> Array:
    """Return the cohort index after the jump-off: the estimates, then simulated values."""
    last = last_true(_seen_cohorts(fitted[None], used))
    position = last_true(used) + 1 + jnp.arange(len(simulated))
    known = without_holes(fitted)[jnp.minimum(position, last), None]
    later = simulated[jnp.maximum(position - last - 1, 0)]
    return jnp.where((position <= last)[:, None], known, later)
