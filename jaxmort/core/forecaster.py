"""Forecasters, which turn fitted parameters and standard normal noise into future parameters."""

import abc
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from jaxmort.core.parameters import Parameters
from jaxmort.core.surface import Surface
from jaxmort.numerics.status import usable
from jaxmort.timeseries.joint import Noise
from jaxmort.timeseries.process import Process

# By default, this share of a shock's excess mortality is left a year later.
USUAL_FADE = 0.5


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
    # This is what `Forecaster.peers` made of the other series.
    peers: Parameters | None = None
    # If the forecaster `follows_shocks`, it gets the shocks up to the jump-off and the option
    # `fade`.
    shocks: Any = None
    fade: Any = None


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
    """

    shocks: int
    coefficients: int
    uncertain: int = 0
    by_cohort: int = 0


class Surprises(NamedTuple):
    """A series' unexpected change in each past year, and the noise that stands for such changes."""

    by_year: Array
    # These are positions among a step's shocks, and among the other deviates.
    shocks: tuple[int, ...]
    coefficients: tuple[int, ...]


class Learnt(NamedTuple):
    state: Any
    status: Array


class Forecaster(eqx.Module):
    """The base class of forecasters, which learn once from a history and then simulate paths."""

    reads_data: ClassVar[bool] = False
    # If true, pandemics and wars are kept out of the trend unless the user says otherwise.
    finds_shocks: ClassVar[bool] = False
    # If true, paths pass through a shock that the data end in, and each recovers in its own way.
    follows_shocks: ClassVar[bool] = False
    # If true, the state has `surprises`, through which all populations move together.
    mixes_past_years: ClassVar[bool] = False
    # If true, the populations are regions. They then share all noise but the last shock of a step.
    follows_nation: bool = eqx.field(default=False, static=True, kw_only=True)
    # If true, the search for shocks heeds the years in which much of the world had one.
    heeds_world: bool = eqx.field(default=True, static=True, kw_only=True)
    # This says what differs among the series that it learns from, if there are any.
    peers_across: str | None = eqx.field(default=None, static=True, kw_only=True)
    # If true, it fills in the rest of the lives of cohorts that are not extinct.
    completes_cohorts: bool = eqx.field(default=False, static=True, kw_only=True)
    # By default a forecast starts from these rates, either fitted or observed.
    jump_off: str = eqx.field(default="fitted", static=True, kw_only=True)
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

    def peers(
        self, parameters: Parameters, used: Array, sexes: Array, partners: Array
    ) -> tuple[Parameters, Parameters]:
        """Return what series of the same ages tell each other: values by year, and other values.

        All arrays have a first axis of series, and one calendar. `sexes` gives each one's place
        in `SEXES`, and `partners` the position of its other sex, or its own. A year's value must
        not depend on later years.
        """
        return {}, {}

    def of_nation(self, own: Surface, other_sex: Surface | None) -> Parameters:
        """Return what a region is told of its nation, if the forecaster `follows_nation`."""
        return {}

    def surprises(self, state: Any) -> Surprises:
        """Return the unexpected changes of past years, if the forecaster `mixes_past_years`."""
        raise NotImplementedError

    def loadings(self, state: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray | None] | None:
        """Return the loadings of the shocks and the coefficients' deviates on past surprises.

        Both are (year, column), end at the jump-off, and have orthonormal or zero columns. Series
        that weigh the years alike then have the correlations of their past. With None, series
        that move together get the same noise. The third array does the same for the shocks of a
        cohort index, by cohort.
        """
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
