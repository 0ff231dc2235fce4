"""Join simulated paths to the rates and the year from which a forecast starts."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.core.model import Model
from jaxmort.core.parameters import Parameters, without_holes
from jaxmort.core.surface import Surface
from jaxmort.engine.compiling import compiled
from jaxmort.engine.engine import Engine
from jaxmort.engine.trees import concatenated, to_host
from jaxmort.forecasting.plan import Plan
from jaxmort.inference.draws import Draws
from jaxmort.inference.view import ERRORS, View
from jaxmort.numerics.arrays import array_module, is_traced


def from_origin(model: Model, plan: Plan, fits: Parameters, ahead: Parameters) -> Parameters:
    """Put the fits' values at the origin before the paths `ahead` of it, and add their others."""
    at_origin, over_time = _one_year(model, plan, fits), model.contract.parameters.over_time
    paths = {
        name: concatenated(
            [at_origin[name][..., :1, :].repeat(own.shape[-1] // fits[name].shape[-1], -1), own], -2
        )
        for name, own in ahead.items()
    }
    return paths | {name: value for name, value in fits.items() if name not in over_time}


def after_jump_off(model: Model, plan: Plan, draws: Draws) -> Draws:
    """Keep the forecast's years of draws that begin at the origin, and apart the year before."""
    over_time, unwanted = (
        [*model.contract.parameters.over_time, ERRORS],
        plan.steps - len(plan.future),
    )
    parameters, by_year, before = dict(draws.parameters), {}, {}
    for name in parameters.keys() & over_time:
        kept = _window(parameters[name], plan.skipped, parameters[name].shape[-2] - unwanted)
        before[name], parameters[name] = kept[..., :1, :], kept[..., 1:, :]
    for name, value in draws.by_year.items():
        kept = _window(value[..., None], plan.skipped, len(plan.future) + 1)[..., 0]
        before[name], by_year[name] = kept[..., :1], kept[..., 1:]
    return replace(
        draws, years=plan.future, parameters=parameters, by_year=by_year, jump_off=before
    )


def observed_gap(model: Model, plan: Plan, fits: Parameters, engine: Engine) -> Any:
    """Return the observed less the fitted log rates at the origin, as (age, refit)."""
    series, origin = plan.series, array_module(plan.origin).asarray(plan.origin)
    observed, is_missing = to_host(_observed_log_rates(plan.surface, origin))
    at_origin = {**fits, **_one_year(model, plan, fits)}
    fitted = Draws(series, series.years[:1], at_origin).rates(View(model), engine)[:, 0]
    xp = array_module(observed, fitted)
    # The ages that a cohort has yet to reach have no observed rate.
    return xp.where(series.cohort & is_missing[:, None], 0, observed[:, None] - xp.log(fitted))


@compiled
def _observed_log_rates(surface: Surface, origin: Array) -> tuple[Array, Array]:
    later = np.arange(surface.years.size) > origin
    past = replace(surface, raw_deaths=jnp.where(later, jnp.nan, surface.raw_deaths))
    return past.log_rates[:, origin], past.missing[:, origin]


def _one_year(model: Model, plan: Plan, fits: Parameters) -> Parameters:
    """Cut the parameters that vary over time to the origin, and to the cohorts alive then."""
    declared, ages = model.contract.parameters, len(plan.series.ages)
    yearly = {name: _window(fits[name], plan.origin, 1) for name in declared.yearly_names}
    return yearly | {
        name: _window(without_holes(fits[name]), plan.origin, ages) for name in declared.by_cohort
    }


def _window(values: Any, start: Any, length: int) -> Any:
    """Take so many years of a (..., year, draw) array. Those that it lacks are NaN."""
    if not is_traced(start):
        return values[..., start : start + length, :]
    return jnp.take(values, start + np.arange(length), -2, mode="fill", fill_value=np.nan)
