"""Forecasters, which turn fitted parameters and standard normal noise into future parameters."""

import abc
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxmort.core.parameters import Parameters
from jaxmort.core.surface import Surface
from jaxmort.data.series import Series
from jaxmort.numerics.status import usable
from jaxmort.timeseries.joint import Noise
from jaxmort.timeseries.process import Process


class ModelError(NamedTuple):
    """A model's own error, which `benchmarks.check_constants` estimates for each family."""

    # The standard deviations of the error in the log rates' level, and in their yearly change.
    level: float
    pace: float
    # Both are this many times as large for a series whose rates have not been falling. Such a trend
    # is the least to be trusted, since it has ended in a crisis or in catching up.
    stagnation: float


class Trend(NamedTuple):
    """A group of yearly parameters, by their `names`, and the `process` that forecasts them.

    A model of your own returns a list of these from `trends`, such as
    `[jm.Trend(("level", "slope"), jm.RandomWalk())]`.
    """

    names: tuple[str, ...]
    process: Process


class History(NamedTuple):
    """The past as a forecast sees it.

    A forecast learns from the `used` years, and starts after the last of them.
    """

    parameters: Parameters
    used: Bool[Array, " year"]
    # The data are given only if the forecaster `reads_data`.
    surface: Surface | None = None
    # These are the data of its company, on the same calendar, unless the series is alone.
    company: tuple[Surface, ...] = ()


class Horizon(NamedTuple):
    """The length of a forecast: arrays hold `steps` steps, of which the first `wanted` count.

    `wanted` may be traced. `deviates` is the width of `Noise.coefficients` for `steps` steps.
    """

    steps: int
    wanted: Any
    deviates: int


class NoiseShape(NamedTuple):
    """The amount of noise in a path: its `shocks` in each step, and its other deviates.

    The first `uncertain` of those deviates perturb estimated coefficients, and are zero in a
    forecast without parameter uncertainty. The last `by_cohort` shocks drive a cohort index.
    The last `apart` shocks are a population's own, even if its company has others in it.
    """

    shocks: int
    coefficients: int
    uncertain: int = 0
    by_cohort: int = 0
    apart: int = 0


class Surprises(NamedTuple):
    """How much of each past year's surprises the first columns of a series' noise stand for.

    The arrays are (year, column), end at the origin, and have orthonormal or zero columns. Series
    that weigh the same random years by them have the correlations of their past.
    """

    shocks: Any
    coefficients: Any
    # This is the same for the shocks of a cohort index, by cohort.
    by_cohort: Any = None


class Learnt(NamedTuple):
    state: Any
    status: Array


class Forecaster(eqx.Module):
    """The base class of forecasters, which learn once from a history and then simulate paths."""

    reads_data: ClassVar[bool] = False
    # If true, it fills in the rest of the lives of cohorts that are not extinct.
    completes_cohorts: bool = eqx.field(default=False, static=True, kw_only=True)
    # By default a forecast starts from these rates: smoothed, fitted or observed.
    jump_off: str = eqx.field(default="smoothed", static=True, kw_only=True)
    error: ModelError = eqx.field(default=ModelError(0, 0, 1), static=True, kw_only=True)
    trends: tuple[Trend, ...] = eqx.field(default=(), kw_only=True)
    # If true, shocks are redrawn residuals rather than normal deviates.
    resample: bool = eqx.field(default=False, static=True, kw_only=True)

    @abc.abstractmethod
    def noise_shape(self, history: History, steps: int) -> NoiseShape:
        """Return the amount of noise that a path needs. More steps may only append deviates."""

    def evidence(self, history: History) -> Any:
        """Return what `learn` needs of a history. The less it is, the more fits share a program."""
        return history

    @abc.abstractmethod
    def learn(self, evidence: Any, horizon: Horizon, like: Any) -> Learnt:
        """Estimate the state from which paths are simulated.

        `like` is None, or the state learnt from similar data, whose discrete choices are kept.
        """

    @abc.abstractmethod
    def simulate(
        self, history: History, horizon: Horizon, state: Any, noise: Noise, fixed: Parameters
    ) -> Parameters:
        """Simulate the time-varying parameters as (..., step, path), imposing any `fixed` paths."""

    @property
    def least_length(self) -> int:
        return max((trend.process.least_length for trend in self.trends), default=3)

    def settled(self, parameters: Parameters) -> Any:
        """Return a mask of the years whose parameters come from their own data, to learn from."""
        return True

    def companies(self, everyone: Sequence[Series]) -> list[tuple[Series, ...]]:
        """Return for each series those whose course it follows, or none if it goes its own way.

        It has the shocks that are found in any of them. Series with one company share their noise.
        """
        return [() for _ in everyone]

    def loadings(self, state: Any) -> Surprises | None:
        """Return the noise's loadings on past surprises, or None if it moves with no others."""
        return None

    def describe(self, state: Any) -> str:
        """Describe the time-series models that were chosen."""
        return ""

    def doubt(self, state: Any) -> str:
        """Say why the forecast may not be what its options promise, or return an empty string."""
        return ""

    def paths(
        self, history: History, horizon: Horizon, learnt: Learnt, noise: Noise, fixed: Parameters
    ) -> Parameters:
        """Simulate paths as `simulate` does, but return NaN if the learning failed."""
        paths = self.simulate(history, horizon, learnt.state, noise, fixed)
        blank = jnp.where(usable(learnt.status), 1.0, jnp.nan)
        return {name: blank * path for name, path in paths.items()}

    def forecast(self, history: History, noise: Noise) -> tuple[Parameters, Array]:
        """Learn from the history, and return the paths for this noise and a status."""
        horizon = Horizon(noise.shocks.shape[1], noise.shocks.shape[1], noise.coefficients.shape[1])
        learnt = self.learn(self.evidence(history), horizon, None)
        return self.paths(history, horizon, learnt, noise, {}), learnt.status

    def central(self, history: History, steps: int) -> tuple[Parameters, Array]:
        """Return the one path without noise, and a status."""
        shape = self.noise_shape(history, steps)
        noise = Noise(jnp.zeros((1, steps, shape.shocks)), jnp.zeros((1, shape.coefficients)))
        return self.forecast(history, noise)


def last_true(mask: Array) -> Array:
    return mask.size - 1 - jnp.argmax(mask[::-1])
