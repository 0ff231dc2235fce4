"""A forecaster's programs, mapped over refits and paths. Their shapes depend on no option."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmort.core.forecaster import Forecaster, History, Horizon, Learnt, NoiseShape
from jaxmort.core.model import Model
from jaxmort.core.parameters import Parameters, ParameterSet
from jaxmort.data.series import Series
from jaxmort.engine.batches import Chunking, map_batch
from jaxmort.engine.compiling import compiled
from jaxmort.engine.engine import Engine
from jaxmort.engine.trees import concatenated, padded, take, to_host
from jaxmort.forecasting.options import fixed_path
from jaxmort.forecasting.plan import Plan
from jaxmort.inference.groups import on_calendar
from jaxmort.inference.padding import lengthened, surface_of
from jaxmort.numerics.arrays import array_module
from jaxmort.numerics.mapping import vectorised
from jaxmort.timeseries.joint import Noise

# A program has room for one of these numbers of steps, and a forecast uses the first that it wants.
_ROOMS = (128, 512)
# All short histories are padded to this many years, so that they share their programs.
_LEAST_HISTORY = 76
# On a CPU: the paths in a call for the fit itself, and the refits and their paths in other calls.
_PATHS, _REFITS, _PATHS_OF_REFITS = 250, 16, 4
# Arrays of the size of a path's noise that its simulation holds at once, generously counted.
_WORKING_ARRAYS = 16


class Adjustment(NamedTuple):
    """What a calibration changes in a forecast's standard normal noise."""

    # The means of the first shocks, which drive the yearly trends (Cairns, Blake and Dowd 2006).
    price_of_risk: Any = np.zeros(0)
    # A factor on all the noise.
    volatility: Any = 1.0

    def applied(self, shocks: Any, coefficients: Any) -> tuple[Any, Any]:
        """Adjust (step, shock, refit, path) shocks, and the deviates of the coefficients."""
        rest = np.zeros(shocks.shape[1] - len(self.price_of_risk))
        means = concatenated([self.price_of_risk, rest])[:, None, None]
        return self.volatility * shocks + means, self.volatility * coefficients


@dataclass(frozen=True)
class Simulator:
    """Learns from parameters with a last axis of refits, and turns noise into their paths."""

    forecaster: Forecaster
    declared: ParameterSet
    history: History
    horizon: Horizon
    fixed: Parameters
    # The steps that are returned, and the years of padding in the history.
    steps: int
    extra_years: int
    engine: Engine
    adjustment: Adjustment | None = None

    @classmethod
    def of(
        cls,
        model: Model,
        plan: Plan,
        fitted: Parameters,
        engine: Engine,
        noise: Noise | None,
    ) -> "Simulator":
        """Lay out a plan's history and horizon in the padded shapes that the programs take.

        Any `noise` is the caller's own, and decides how many coefficients are drawn.
        """
        forecaster, declared, steps = plan.forecaster, model.contract.parameters, plan.steps
        length = plan.surface.years.size
        length = length if forecaster.reads_data else max(length, _LEAST_HISTORY)
        extra = length - len(plan.series.years)
        history = History(
            declared.changed_over_time(fitted, partial(lengthened, extra=extra)),
            padded(plan.used, length),
            plan.surface if forecaster.reads_data else None,
            tuple(surface_of(_on_years_of(plan.series, each)) for each in plan.company),
        )
        room = room_for(steps, engine)
        wanted = array_module(plan.skipped).asarray(plan.skipped + len(plan.future))
        deviates = (
            len(noise.coefficients) if noise else forecaster.noise_shape(history, room).coefficients
        )
        horizon = Horizon(room, wanted, deviates)
        fixed = {
            name: _fixed_steps(plan, name, given, take(fitted[name], plan.origin), room)
            for name, given in (plan.options.fixed or {}).items()
        }
        return cls(forecaster, declared, history, horizon, fixed, steps, extra, engine)

    @property
    def noise_shape(self) -> NoiseShape:
        return self.forecaster.noise_shape(self.history, self.steps)

    def learn(self, fits: Parameters, like: Any) -> Learnt:
        """Fit the time-series models to each refit's parameters.

        `like` is None, or what the fit itself has learnt, such as the orders of an ARIMA.
        """
        forecaster, history, horizon = self._arguments(fits)
        if not forecaster.trends:
            return _learn_from_history(forecaster, history, horizon, like)
        # The costly program then depends on no ages, and on no size of the noise.
        return _learn(
            forecaster, _evidence(forecaster, history), horizon._replace(deviates=0), like
        )

    def paths(self, fits: Parameters, learnt: Learnt, noise: Noise, count: int) -> Parameters:
        """Return `count` paths of each refit, as (..., step, refit, path).

        Paths beyond the last axis of the noise take it again, with the opposite sign.
        """
        arguments = (*self._arguments(fits), learnt, self.fixed)
        *_, refits, pairs = noise.shocks.shape

        def on_chunk(paths: np.ndarray) -> Parameters:
            sign = np.where(paths < pairs, 1.0, -1.0)
            shocks, coefficients = (sign * each for each in take(noise, paths % pairs))
            if self.adjustment:
                shocks, coefficients = self.adjustment.applied(shocks, coefficients)
            room = Noise(
                padded(shocks, self.horizon.steps, 0),
                padded(coefficients, self.horizon.deviates, 0),
            )
            return self._wanted(_simulate(*arguments, room))

        width = _PATHS if refits == 1 else _PATHS_OF_REFITS
        chunking = Chunking(width, refits * self._footprint(noise), stays_on_device=True)
        return map_batch(on_chunk, np.arange(count), engine=self.engine, chunking=chunking)

    def central(self, fit: Parameters, learnt: Learnt) -> Parameters:
        """Return two paths without noise, as `paths` does: as learnt, and as it was calibrated."""
        steps, shocks = self.horizon.steps, self.noise_shape.shocks
        still = Noise(np.zeros((steps, shocks, 1, 2)), np.zeros((self.horizon.deviates, 1, 2)))
        if self.adjustment:
            still = still._replace(shocks=self.adjustment.applied(*still)[0] * np.array([0, 1]))
        return self._wanted(_simulate(*self._arguments(fit), learnt, self.fixed, still))

    def _wanted(self, paths: Parameters) -> Parameters:
        # NumPy slices for nothing, where JAX would compile a program for each horizon.
        paths = paths if self.engine.is_wide else to_host(paths)
        unwanted = self.horizon.steps - self.steps
        return {name: own[..., : own.shape[-3] - unwanted, :, :] for name, own in paths.items()}

    def of_refits(
        self, fits: Parameters, like: Any, noise: Noise, count: int
    ) -> tuple[Parameters, Any]:
        """Learn from each refit, and return its paths as `paths` does, with its status."""

        def on_chunk(fits: Parameters, noise: Noise) -> tuple[Parameters, Any]:
            learnt = self.learn(fits, like)
            return _swapped(self.paths(fits, learnt, _swapped(noise), count)), learnt.status

        chunking = Chunking(_REFITS, 2 * count * self._footprint(noise), stays_on_device=True)
        paths, statuses = map_batch(
            on_chunk, fits, _swapped(noise), engine=self.engine, chunking=chunking
        )
        return _swapped(paths), statuses

    def _arguments(self, fits: Parameters) -> tuple[Any, ...]:
        longer = partial(lengthened, extra=self.extra_years, axis=-2)
        history = self.history._replace(parameters=self.declared.changed_over_time(fits, longer))
        return self.forecaster, history, self.horizon

    def _footprint(self, noise: Noise) -> int:
        return _WORKING_ARRAYS * (
            self.horizon.steps * (noise.shocks.shape[1] + 1) + self.horizon.deviates
        )


def room_for(steps: int, engine: Engine) -> int:
    """Return the number of steps in the programs that serve a forecast of so many."""
    return steps if engine.is_traced else next(size for size in _ROOMS if steps <= size)


def _on_years_of(own: Series, other: Series) -> Series:
    deaths, exposures = (
        on_calendar(1.0 * cells, other.years, own.years, np.nan)
        for cells in (other.deaths, other.exposures)
    )
    return replace(other, years=own.years, deaths=deaths, exposures=exposures)


def _swapped(tree: Any) -> Any:
    """Exchange the axes of refits and of paths."""
    return jax.tree.map(lambda array: array.swapaxes(-1, -2), tree)


def _fixed_steps(plan: Plan, name: str, given: Any, start: Any, room: int) -> Any:
    """Lay out a fixed path for each step from the origin."""
    step, origin = plan.series.step, plan.year_at(plan.origin)
    named = np.arange(plan.year_at(plan.origin_range[1] + 1), plan.to + 1, step)
    return fixed_path(name, given, named, step).at(
        origin + step * np.arange(1, room + 1), origin, start
    )


@compiled
def _evidence(forecaster: Forecaster, history: History) -> Any:
    """Return what the forecaster learns from, for each refit along the last axis."""

    def one(parameters: Parameters) -> Any:
        return forecaster.evidence(history._replace(parameters=parameters))

    return vectorised(one, history.parameters)


@compiled
def _learn(forecaster: Forecaster, evidence: Any, horizon: Horizon, like: Any) -> Learnt:
    return vectorised(lambda one: forecaster.learn(one, horizon, like), evidence)


@compiled
def _learn_from_history(
    forecaster: Forecaster, history: History, horizon: Horizon, like: Any
) -> Learnt:
    def one(parameters: Parameters) -> Learnt:
        evidence = forecaster.evidence(history._replace(parameters=parameters))
        return forecaster.learn(evidence, horizon, like)

    return vectorised(one, history.parameters)


@compiled
def _simulate(
    forecaster: Forecaster,
    history: History,
    horizon: Horizon,
    learnt: Learnt,
    fixed: Parameters,
    noise: Noise,
) -> Parameters:
    def one(parameters: Parameters, learnt: Learnt, noise: Noise) -> Parameters:
        own = history._replace(parameters=parameters)
        return forecaster.paths(own, horizon, learnt, noise, fixed)

    # Padding is NaN, and stands for no noise.
    by_path = Noise(*(jnp.moveaxis(jnp.where(jnp.isnan(each), 0, each), -1, 0) for each in noise))
    return _swapped(vectorised(one, history.parameters, learnt, by_path))
