"""Forecasts from an estimate's parameters and the caller's own noise, by the usual `Paths`."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.estimates import Estimate
from jaxmort.core.forecaster import Forecaster, History, NoiseShape
from jaxmort.core.model import Model
from jaxmort.core.parameters import Parameters
from jaxmort.core.surface import Surface
from jaxmort.data.series import Series
from jaxmort.engine.engine import Engine
from jaxmort.engine.trees import take
from jaxmort.forecasting.options import PathOptions, TimeSeries, chosen_forecaster, usual_window
from jaxmort.forecasting.paths import Paths, trends_of
from jaxmort.forecasting.plan import Plan
from jaxmort.inference.bootstrap import Resampling
from jaxmort.inference.view import View
from jaxmort.timeseries.joint import Noise


def is_group(model: Model, parameters: Parameters) -> bool:
    """Tell whether the parameters have a first axis of series, as a joint model's estimate has."""
    declared = model.contract.parameters
    name = declared.yearly_names[0]
    return model.contract.joint is not None and parameters[name].ndim > len(declared.axes[name])


def forecaster_for(model: Model, parameters: Parameters, time_series: TimeSeries) -> Forecaster:
    """Choose the forecaster. A group's common trends get the first noise, which all share."""
    forecaster = chosen_forecaster(model, PathOptions(time_series=time_series))
    start = chosen_forecaster(model, PathOptions(published=True)).jump_off
    forecaster = replace(forecaster, jump_off=start)
    if not is_group(model, parameters):
        return forecaster
    common = _common_part(model, forecaster).trends
    own = model.contract.parameters.axes.keys() - {name for each in common for name in each.names}
    return replace(forecaster, trends=common + trends_of(forecaster, {name: name for name in own}))


def normal_noise(
    key: Array,
    model: Model,
    forecaster: Forecaster,
    parameters: Parameters,
    surface: Surface | None,
    size: tuple[int, int],
) -> Noise:
    """Draw noise for (paths, steps). A group's has a first axis of series."""
    (paths, steps), group = size, is_group(model, parameters)
    one = take(parameters, 0, axis=0) if group else parameters
    history = History(one, np.ones(_year_count(model, one), bool), surface)  # type: ignore[arg-type]

    def drawn(key: Array, shape: NoiseShape) -> Noise:
        first, second = jax.random.split(key)
        shocks = jax.random.normal(first, (paths, steps, shape.shocks))
        return Noise(shocks, jax.random.normal(second, (paths, shape.coefficients)))

    shape = forecaster.noise_shape(history, steps)
    if not group:
        return drawn(key, shape)
    keys = jax.random.split(key, len(parameters[model.contract.parameters.yearly_names[0]]))
    noise = jax.vmap(partial(drawn, shape=shape))(keys)
    common = _common_part(model, forecaster).noise_shape(history, steps)
    return Noise(
        *(
            jnp.where(np.arange(each.shape[-1]) < width, each[:1], each)
            for each, width in zip(noise, common, strict=False)
        )
    )


def paths_for_noise(
    model: Model,
    forecaster: Forecaster,
    ages: Ages,
    jump_off: str,
    parameters: Parameters,
    noise: Noise,
    surface: Surface | None,
) -> Array:
    """Return one series' (age, step, path) log rates. All arrays must be traced."""
    (count, steps, _), years = noise.shocks.shape, np.arange(_year_count(model, parameters))
    log_rates = model.contract.log_rates(parameters, ages)
    # The years only number the steps. Whatever needs the calendar reads it from the surface.
    cells = (
        (surface.raw_deaths, surface.raw_exposures) if surface else [np.ones(log_rates.shape)] * 2
    )
    series = Series("", "total", ages, years, *cells)  # type: ignore[arg-type]
    nothing: Any = np.zeros((), int)
    estimate = Estimate(log_rates, parameters, nothing, nothing, 0 * log_rates.sum(axis=0), nothing)
    options = PathOptions(published=True, paths=count, jump_off=jump_off)
    if not forecaster.trends:
        # A rule that learns from the data themselves must be kept from their shocks and far past.
        options = replace(options, shock_years="auto", window=usual_window(1))
    plan = Plan(
        forecaster,
        years[-1] + steps,
        options,
        series,
        estimate,
        given_surface=surface,
        keeps_length=True,
    )
    # The years up to the jump-off, if the data end in a shock, get no noise.
    shocks = jnp.pad(jnp.moveaxis(noise.shocks, 0, -1), [(0, plan.steps - steps), (0, 0), (0, 0)])
    laid_out = Noise(jnp.roll(shocks, plan.skipped, 0)[:, :, None], noise.coefficients.T[:, None])
    view, engine = View(model), Engine(is_traced=True)
    paths = Paths(
        view, plan, Resampling(0, "poisson", 0), series, (series, estimate), noise=laid_out
    )
    return jnp.log(paths.simulate(engine)[0].rates(view, engine))


def _common_part(model: Model, forecaster: Forecaster) -> Forecaster:
    joint = model.contract.joint
    assert joint is not None
    return replace(forecaster, trends=trends_of(forecaster, {name: name for name in joint.shared}))


def _year_count(model: Model, parameters: Parameters) -> int:
    return parameters[model.contract.parameters.yearly_names[0]].shape[-1]
