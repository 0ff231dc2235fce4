"""A forecaster's programs, whose shapes depend on no option."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxmort.core.estimates import Estimate
from jaxmort.core.forecaster import Forecaster, History, Horizon, Learnt, NoiseShape
from jaxmort.core.model import Model
from jaxmort.core.parameters import Parameters, ParameterSet
from jaxmort.engine.chunks import concatenated, padded, to_host
from jaxmort.engine.compiling import compiled
from jaxmort.engine.engine import Engine
from jaxmort.forecasting.options import fixed_path
from jaxmort.forecasting.plan import Plan
from jaxmort.inference.padding import lengthened, padded_length, surface_of
from jaxmort.numerics.mapping import vectorised
from jaxmort.timeseries.joint import Noise

# Every forecast has room for one of these numbers of steps, and uses the first it wants.
_STEPS = (128, 512)
# The (refits, paths) of a call: for the fit itself, and for bootstrap refits.
_BLOCK, _REFIT_BLOCK = (1, 250), (16, 4)


@dataclass(frozen=True)
class Simulator:
    """A forecaster's two programs, for parameters with a last axis of refits."""

    forecaster: Forecaster
    parameters: ParameterSet
    history: History
    horizon: Horizon
    fixed: Parameters
    extra_years: int

    @classmethod
    def of(
        cls, model: Model, plan: Plan, estimate: Estimate, peers: Parameters | None
    ) -> "Simulator":
        series, future = plan.series, plan.simulated
        forecaster, parameters = plan.forecaster, model.contract.parameters
        surface = surface_of(series) if forecaster.reads_data else None
        length = surface.years.size if surface else max(76, padded_length(len(series.years)))
        extra = length - len(series.years)
        history = History(
            parameters.changed_over_time(estimate.parameters, partial(lengthened, extra=extra)),
            padded(plan.used, length),
            surface,
            peers,
        )
        steps, origin = next(size for size in _STEPS if len(future) <= size), plan.origin
        fixed: dict[str, Any] = {
            name: np.resize(
                fixed_path(
                    name, given, future, series.years[origin], estimate.parameters[name][origin]
                ),
                steps,
            )
            for name, given in (plan.options.fixed or {}).items()
        }
        deviates = forecaster.noise_shape(history, steps).coefficients
        horizon = Horizon(steps, np.asarray(len(future)), deviates)
        return cls(forecaster, parameters, history, horizon, fixed, extra)

    @property
    def noise_shape(self) -> NoiseShape:
        return self.forecaster.noise_shape(self.history, int(self.horizon.wanted))

    def _arguments(self, fits: Parameters) -> tuple[Any, ...]:
        longer = partial(lengthened, extra=self.extra_years, axis=-2)
        history = self.history._replace(parameters=self.parameters.changed_over_time(fits, longer))
        return self.forecaster, history, self.horizon

    def learn(self, fits: Parameters, like: Any) -> Learnt:
        forecaster, history, horizon = self._arguments(fits)
        if not forecaster.trends:
            return to_host(_learn_from_history(forecaster, history, horizon, like))
        # The costly program then depends on no ages, and on no size of the noise.
        evidence = _evidence(forecaster, history)
        return to_host(_learn(forecaster, evidence, horizon._replace(deviates=0), like))

    def paths(
        self,
        fits: Parameters,
        learnt: Learnt,
        noise: Noise,
        engine: Engine,
        block: tuple[int, int] = _BLOCK,
    ) -> Parameters:
        """(..., step, refit x path), for the refits that have noise."""
        (wanted, width, refits, count), (rows, size) = noise.shocks.shape, block
        arguments = (*self._arguments(fits), learnt, self.fixed)

        def run(start: int) -> Parameters:
            shocks, coefficients = (each[..., start : start + size] for each in noise)
            length = shocks.shape[-1]
            room = Noise(
                np.zeros((self.horizon.steps, width, rows, size)),
                np.zeros((self.horizon.deviates, rows, size)),
            )
            room.shocks[:wanted, :, :refits, :length] = shocks
            room.coefficients[: len(coefficients), :refits, :length] = coefficients
            unwanted = self.horizon.steps - wanted
            return {
                name: value[..., : value.shape[-3] - unwanted, :refits, :length]
                for name, value in to_host(_simulate(*arguments, room)).items()
            }

        paths = concatenated(engine.map(run, range(0, count, size)))
        return {name: value.reshape(*value.shape[:-2], -1) for name, value in paths.items()}

    def of_refits(
        self, fits: Parameters, like: Any, noise: Noise, engine: Engine
    ) -> tuple[Parameters, Any]:
        """Their paths and statuses. `like` is what the fit itself learnt, such as ARIMA orders."""
        size, count = _REFIT_BLOCK[0], noise.shocks.shape[-2]

        def run(start: int) -> tuple[Parameters, Any]:
            part = slice(start, start + size)
            chunk = {name: padded(value[..., part], size) for name, value in fits.items()}
            learnt, own = self.learn(chunk, like), Noise(*(each[..., part, :] for each in noise))
            return self.paths(chunk, learnt, own, engine, _REFIT_BLOCK), learnt.status[
                : count - start
            ]

        return concatenated(engine.map(run, range(0, count, size)))


@compiled
def _evidence(forecaster: Forecaster, history: History) -> Any:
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

    by_path = Noise(*(jnp.moveaxis(each, -1, 0) for each in noise))
    paths = vectorised(one, history.parameters, learnt, by_path)
    return {name: jnp.swapaxes(value, -1, -2) for name, value in paths.items()}
