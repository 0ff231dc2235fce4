"""From fitted parameters and standard normal noise to future parameters."""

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

# The share of a shock's excess that is left a year later, unless the user says otherwise.
USUAL_FADE = 0.5


class Trend(NamedTuple):
    """A group of yearly parameters, by their `names`, and the `process` that forecasts them.

    A model of your own returns a list of these from `trends`, such as
    `[jm.Trend(("level", "slope"), jm.RandomWalk())]`.
    """

    names: tuple[str, ...]
    process: Process


class History(NamedTuple):
    """What a forecast knows. It learns from the `used` years, and starts after the last of them."""

    parameters: Parameters
    used: Bool[Array, " year"]
    # Given if the forecaster `reads_data`.
    surface: Surface | None = None
    # What `Forecaster.peers` made of the other series.
    peers: Parameters | None = None
    # If the forecaster `follows_shocks`: the shocks up to the jump-off, and the option `fade`.
    shocks: Any = None
    fade: Any = None


class Horizon(NamedTuple):
    """Arrays have room for `steps` steps, of which the first `wanted`, a traced number, count.

    `deviates` is the width of `Noise.coefficients` for that many steps.
    """

    steps: int
    wanted: Any
    deviates: int


class NoiseShape(NamedTuple):
    """A path's shocks a step, and its other deviates. The first `uncertain` of those perturb
    estimated coefficients, and are zero in a forecast without parameter uncertainty. The last
    `by_cohort` of the shocks drive a cohort index."""

    shocks: int
    coefficients: int
    uncertain: int = 0
    by_cohort: int = 0


class Surprises(NamedTuple):
    """A series' unexpected change in each year of its history, and the noise that is like them."""

    by_year: Array
    # Positions among a step's shocks, and among the other deviates.
    shocks: tuple[int, ...]
    coefficients: tuple[int, ...]


class Learnt(NamedTuple):
    state: Any
    status: Array


class Forecaster(eqx.Module):
    """A forecast learns once from a history, and then simulates any number of paths."""

    reads_data: ClassVar[bool] = False
    # Whether it keeps pandemics and wars out of the trend unless told otherwise.
    finds_shocks: ClassVar[bool] = False
    # Whether its paths pass through a shock that the data end in, and recover in their own ways.
    follows_shocks: ClassVar[bool] = False
    # Whether its state has `surprises`, through which all populations move together.
    mixes_past_years: ClassVar[bool] = False
    # Whether the populations are regions. They then share all noise but the last shock of a step.
    follows_nation: bool = eqx.field(default=False, static=True, kw_only=True)
    # Whether the search for shocks heeds the years in which much of the world had one.
    heeds_world: bool = eqx.field(default=True, static=True, kw_only=True)
    # What differs among the series that it learns from, if there are any.
    peers_across: str | None = eqx.field(default=None, static=True, kw_only=True)
    # Whether it fills in the rest of the lives of cohorts that are not extinct.
    completes_cohorts: bool = eqx.field(default=False, static=True, kw_only=True)
    # The rates that it starts from by default: fitted or observed.
    jump_off: str = eqx.field(default="fitted", static=True, kw_only=True)
    trends: tuple[Trend, ...] = eqx.field(default=(), kw_only=True)
    # Whether shocks are redrawn residuals.
    resample: bool = eqx.field(default=False, static=True, kw_only=True)

    @abc.abstractmethod
    def noise_shape(self, history: History, steps: int) -> NoiseShape:
        """More steps may only add deviates at the end."""

    def evidence(self, history: History) -> Any:
        """What `learn` needs of a history. The less, the more fits can share its program."""
        return history

    @abc.abstractmethod
    def learn(self, evidence: Any, horizon: Horizon, like: Any) -> Learnt:
        """`like` is None, or the state learnt from similar data, whose discrete choices stay."""

    @abc.abstractmethod
    def simulate(
        self, history: History, horizon: Horizon, state: Any, noise: Noise, fixed: Parameters
    ) -> Parameters:
        """The parameters that vary over time, as (..., step, path). `fixed` has paths to impose."""

    @property
    def least_length(self) -> int:
        return max((trend.process.least_length for trend in self.trends), default=3)

    def settled(self, parameters: Parameters) -> Any:
        """The years whose parameters come from their own data, and so can be learnt from."""
        return True

    def peers(
        self, parameters: Parameters, used: Array, sexes: Array, partners: Array
    ) -> tuple[Parameters, Parameters]:
        """What series of the same ages tell each other: values by year, and the rest.

        All arrays have a first axis of series, and one calendar. `sexes` gives each one's place
        in `SEXES`, and `partners` the position of its other sex, or its own. A year's value must
        not depend on later years.
        """
        return {}, {}

    def of_nation(self, own: Surface, other_sex: Surface | None) -> Parameters:
        """Return what a region is told of its nation, if the forecaster `follows_nation`."""
        return {}

    def surprises(self, state: Any) -> Surprises:
        """Return how the past years surprised, if the forecaster `mixes_past_years`."""
        raise NotImplementedError

    def loadings(self, state: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray | None] | None:
        """How the shocks, and the coefficients' deviates, load on the past years' surprises.

        Both are (year, column), end at the jump-off, and have orthonormal or zero columns. Series
        that weigh the years alike then have the correlations of their past. With None, series
        that move together get the same noise. The third array does the same for the shocks of a
        cohort index, by cohort.
        """
        return None

    def describe(self, state: Any) -> str:
        """The time-series models that were chosen."""
        return ""

    def doubt(self, state: Any) -> str:
        """Say why the forecast may not be what its options promise, or return an empty string."""
        return ""

    def paths(
        self, history: History, horizon: Horizon, learnt: Learnt, noise: Noise, fixed: Parameters
    ) -> Parameters:
        """As `simulate`, but NaN if the learning failed."""
        paths = self.simulate(history, horizon, learnt.state, noise, fixed)
        blank = jnp.where(usable(learnt.status), 1.0, jnp.nan)
        return {name: blank * path for name, path in paths.items()}

    def forecast(self, history: History, noise: Noise) -> tuple[Parameters, Array]:
        """The paths for this noise, and a status."""
        horizon = Horizon(noise.shocks.shape[1], noise.shocks.shape[1], noise.coefficients.shape[1])
        learnt = self.learn(self.evidence(history), horizon, None)
        return self.paths(history, horizon, learnt, noise, {}), learnt.status

    def central(self, history: History, steps: int) -> tuple[Parameters, Array]:
        """The one path without noise, and a status."""
        shape = self.noise_shape(history, steps)
        noise = Noise(jnp.zeros((1, steps, shape.shocks)), jnp.zeros((1, shape.coefficients)))
        return self.forecast(history, noise)


def last_true(mask: Array) -> Array:
    return mask.size - 1 - jnp.argmax(mask[::-1])
