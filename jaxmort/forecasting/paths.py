"""Simulated futures of one series, from programs whose shapes depend on no option."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.core.estimates import Estimate
from jaxmort.core.forecaster import Forecaster, History, Horizon, Learnt
from jaxmort.core.model import Model
from jaxmort.core.parameters import Parameters, ParameterSet
from jaxmort.core.surface import Surface
from jaxmort.data.series import Series
from jaxmort.engine.chunks import concatenated, padded, take, to_host
from jaxmort.engine.compiling import compiled
from jaxmort.engine.engine import Engine
from jaxmort.forecasting.options import PathOptions, fixed_path
from jaxmort.forecasting.peers import peer_parameters
from jaxmort.forecasting.plan import Plan
from jaxmort.forecasting.shocks import excess_by_age
from jaxmort.inference.batch import estimate_all
from jaxmort.inference.bootstrap import Resampling
from jaxmort.inference.draws import Draws, as_one_draw, quantile
from jaxmort.inference.fitted import FittedModel
from jaxmort.inference.padding import lengthened, padded_length, surface_of
from jaxmort.inference.seeds import generator
from jaxmort.inference.view import EXCESS, EXCESS_LEFT, JUMP_OFF, View
from jaxmort.numerics.mapping import vectorised
from jaxmort.numerics.status import status_words, usable
from jaxmort.timeseries.joint import Noise

# Every forecast has room for one of these numbers of steps, and uses the first it wants.
_STEPS = (128, 512)
# The (refits, paths) of a call: for the fit itself, and for bootstrap refits.
_BLOCK, _REFIT_BLOCK = (1, 250), (16, 4)


@dataclass(frozen=True)
class Paths:
    plan: Plan
    resampling: Resampling
    # What each series, by name, learns from the others.
    peers: Mapping[str, Parameters]
    with_past: bool = False

    @classmethod
    def of(cls, fit: FittedModel, to: int, options: PathOptions) -> "Paths":
        plan = Plan.of(fit, to, options)
        method = options.method or fit.model.contract.estimator.resampling
        return cls(
            plan, Resampling(options.refits, method, options.seed), peer_parameters(fit, plan)
        )

    def draws(self, model: Model, series: Series, estimate: Estimate, engine: Engine) -> Draws:
        plan, paths = self.plan, self.plan.options.paths_a_refit
        origin, years = plan.origin(series, estimate), plan.simulated(series, estimate)
        calm, learnt_from = self._without_shocks(model, series, estimate, engine)
        simulator = self._simulator(model, series, estimate)
        fits = as_one_draw(learnt_from.parameters)
        point = simulator.learn(fits, None)
        if self.resampling.replicates:
            fits = self.resampling.refits(model, calm, learnt_from, engine)[0]
        noise = self._noise(simulator, series, max(self.resampling.replicates, 1))
        if self.resampling.replicates:
            future, statuses = simulator.of_refits(fits, take(point.state, 0), noise, engine)
        else:
            future, statuses = simulator.paths(fits, point, noise, _BLOCK, engine), point.status
        over_time = model.contract.parameters.over_time
        parameters: dict[str, Any] = {name: fits[name] for name in fits if name not in over_time}
        parameters |= future
        if self.with_past:
            years = np.concatenate([series.years[: origin + 1], years])
            for name in future:
                past = fits[name][..., : origin + 1, :].repeat(paths, axis=-1)
                parameters[name] = np.concatenate([past, future[name]], axis=-2)
        if plan.from_observed:
            parameters[JUMP_OFF] = _jump_off_gap(model, series, fits, origin, engine)
        status = point.status[0] if usable(learnt_from.status).any() else np.max(learnt_from.status)
        notes = {
            "status": status_words(status),
            "jump_off": series.years[plan.jump_off(series, estimate)],
            "time_series": plan.forecaster.describe(take(point.state, 0)),
            "n_paths": statuses.size * paths,
            "n_failed": (~usable(statuses)).sum() * paths,
        }
        if plan.options.shock_years:
            notes["shock_years"] = " ".join(map(str, series.years[plan.shocks(series, estimate)]))
        draws = Draws(series, years, parameters, notes)
        return draws if self.with_past else self._from_jump_off(model, estimate, draws, engine)

    def _without_shocks(
        self, model: Model, series: Series, estimate: Estimate, engine: Engine
    ) -> tuple[Series, Estimate]:
        """Fitted again, or an age pattern that all years share would be that of the shock."""
        shocks = self.plan.shocks(series, estimate)
        if not shocks.any() or model.contract.estimator.per_year:
            return series, estimate
        calm = series.without_cells(shocks)
        return calm, estimate_all(model, [calm], engine)[0]

    def _from_jump_off(
        self, model: Model, estimate: Estimate, draws: Draws, engine: Engine
    ) -> Draws:
        """Where the paths began before the jump-off, drop those years and add the gap to what was
        observed then. A shock's gap fades; any other is a new level, and stays."""
        series, plan = draws.series, self.plan
        last = plan.jump_off(series, estimate)
        if not (skipped := last - plan.origin(series, estimate)) > 0:
            return draws
        trend = draws.evaluate(View(model), slice(skipped - 1, skipped), engine)[0][:, 0]
        excess = excess_by_age(series, last, quantile(np.sort(trend), 0.5))
        years, over_time = draws.years[skipped:], model.contract.parameters.changed_over_time
        fade = plan.options.fade if plan.shocks(series, estimate)[last] else 1.0
        parameters = over_time(draws.parameters, lambda value: value[..., skipped:, :])
        parameters[EXCESS] = np.repeat(excess[:, None], max(self.resampling.replicates, 1), axis=1)
        parameters[EXCESS_LEFT] = np.tile(
            fade ** (years - series.years[last])[:, None], draws.count
        )
        return replace(draws, years=years, parameters=parameters)

    def _simulator(self, model: Model, series: Series, estimate: Estimate) -> "_Simulator":
        plan, forecaster, parameters = self.plan, self.plan.forecaster, model.contract.parameters
        origin, future = plan.origin(series, estimate), plan.simulated(series, estimate)
        surface = surface_of(series) if forecaster.reads_data else None
        length = surface.years.size if surface else max(76, padded_length(len(series.years)))
        extra = length - len(series.years)
        history = History(
            parameters.changed_over_time(estimate.parameters, partial(lengthened, extra=extra)),
            padded(plan.used_years(series, estimate), length),
            surface,
            self.peers.get(series.name),
        )
        steps = next(size for size in _STEPS if len(future) <= size)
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
        return _Simulator(forecaster, parameters, history, horizon, fixed, extra)

    def _noise(self, simulator: "_Simulator", series: Series, refits: int) -> Noise:
        """(..., refit, path) deviates in mirrored pairs, which steady the median.

        Drawn step by step, so that a longer horizon leaves the earlier years as they were.
        """
        options, steps = self.plan.options, int(simulator.horizon.wanted)
        shape = self.plan.forecaster.noise_shape(simulator.history, steps)

        def normal(purpose: str, *size: int) -> np.ndarray:
            random = generator(options.seed, series, purpose)
            half = random.standard_normal((*size, refits, -(-options.paths_a_refit // 2)))
            return np.concatenate([half, -half], axis=-1)[..., : options.paths_a_refit]

        coefficients = normal("coefficients", shape.coefficients)
        coefficients[: shape.uncertain] *= bool(options.parameter_uncertainty)
        return Noise(normal("shocks", steps, shape.shocks), coefficients)


@dataclass(frozen=True)
class _Simulator:
    """A forecaster's two programs, for parameters with a last axis of refits."""

    forecaster: Forecaster
    parameters: ParameterSet
    history: History
    horizon: Horizon
    fixed: Parameters
    extra_years: int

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
        self, fits: Parameters, learnt: Learnt, noise: Noise, block: tuple[int, int], engine: Engine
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
            return self.paths(chunk, learnt, own, _REFIT_BLOCK, engine), learnt.status[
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


@compiled
def _observed_log_rates(surface: Surface) -> Array:
    return surface.log_rates


def _jump_off_gap(
    model: Model, series: Series, fits: Parameters, origin: int, engine: Engine
) -> np.ndarray:
    """Observed minus fitted log rates in the jump-off year, as (age, refit)."""
    past = series.take_years(np.arange(origin + 1))
    observed = to_host(_observed_log_rates(surface_of(past)))[:, origin, None]
    fitted = Draws(series, series.years, fits).evaluate(
        View(model), slice(origin, origin + 1), engine
    )[0]
    return observed - np.log(fitted[:, 0])
