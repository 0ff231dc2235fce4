"""Join simulated paths to the year from which a forecast starts."""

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
from jaxmort.engine.trees import to_host
from jaxmort.forecasting.plan import Plan
from jaxmort.forecasting.shocks import excess_by_age
from jaxmort.inference.bands import median
from jaxmort.inference.draws import Draws
from jaxmort.inference.view import EXCESS, View
from jaxmort.numerics.arrays import array_module, is_traced


def from_jump_off(
    model: Model, plan: Plan, draws: Draws, fits: Parameters, ahead: Parameters, engine: Engine
) -> Draws:
    """Add the paths `ahead` of the origin to the draws, without the years up to the jump-off.

    If there are such years, the paths also take on the gap to what was observed in the last of
    them. A shock's gap fades. Any other is a new level, and stays.
    """
    count, lead = plan.options.paths_a_refit, plan.jump_off - plan.origin
    at_origin = {
        name: value.repeat(count, -1)
        for name, value in _one_year(model, plan, fits, plan.origin).items()
    }
    future = {
        name: _window(paths, plan.skipped, paths.shape[-2] - plan.steps + len(plan.future))
        for name, paths in ahead.items()
    }
    draws = replace(draws, parameters={**draws.parameters, **future})
    if not plan.may_lead:
        return replace(
            draws, jump_off={name: value[..., :1, :] for name, value in at_origin.items()}
        )
    xp = array_module(lead, *ahead.values())
    start = {
        name: xp.where(
            lead > 0, _window(ahead[name], xp.maximum(lead - 1, 0), value.shape[-2]), value
        )
        for name, value in at_origin.items()
        if name in ahead
    }
    one_year = replace(draws, years=draws.years[:1], parameters={**draws.parameters, **start})
    trend = median(one_year.rates(View(model), engine)[:, 0])
    excess = (lead > 0) * excess_by_age(plan.series, plan.jump_off, trend)[:, None]
    years_since = plan.series.step * (plan.skipped - lead + 1 + np.arange(len(plan.future)))
    fade = plan.options.fade
    left = array_module(lead, fade).where(plan.starts_from_shock, 1.0 * fade, 1.0) ** years_since
    jump_off = {name: value[..., :1, :] for name, value in start.items()} | {EXCESS: excess}
    return replace(draws, by_year={EXCESS: excess * left}, jump_off=jump_off)


def observed_gap(model: Model, plan: Plan, fits: Parameters, engine: Engine) -> Any:
    """Return the observed less the fitted log rates at the origin, as (age, refit)."""
    series, origin = plan.series, array_module(plan.origin).asarray(plan.origin)
    observed, is_missing = to_host(_observed_log_rates(plan.surface, origin))
    at_origin = {**fits, **_one_year(model, plan, fits, plan.origin)}
    fitted = Draws(series, series.years[:1], at_origin).rates(View(model), engine)[:, 0]
    xp = array_module(observed, fitted)
    # The ages that a cohort has yet to reach have no observed rate.
    return xp.where(series.cohort & is_missing[:, None], 0, observed[:, None] - xp.log(fitted))


@compiled
def _observed_log_rates(surface: Surface, origin: Array) -> tuple[Array, Array]:
    later = np.arange(surface.years.size) > origin
    past = replace(surface, raw_deaths=jnp.where(later, jnp.nan, surface.raw_deaths))
    return past.log_rates[:, origin], past.missing[:, origin]


def _one_year(model: Model, plan: Plan, fits: Parameters, position: Any) -> Parameters:
    """Cut the parameters that vary over time to one year, and to the cohorts alive in it."""
    declared, ages = model.contract.parameters, len(plan.series.ages)
    yearly = {name: _window(fits[name], position, 1) for name in declared.yearly_names}
    return yearly | {
        name: _window(without_holes(fits[name]), position, ages) for name in declared.by_cohort
    }


def _window(values: Any, start: Any, length: int) -> Any:
    """Take so many years of a (..., year, draw) array. Those that it lacks are NaN."""
    if not is_traced(start):
        return values[..., start : start + length, :]
    return jnp.take(values, start + np.arange(length), -2, mode="fill", fill_value=np.nan)
