"""Delta-method intervals: the deaths' variance, carried through the fit's derivative."""

from collections.abc import Callable
from typing import Any

import jax
import jax.flatten_util
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.core.estimates import Estimate
from jaxmort.core.model import Model
from jaxmort.core.surface import Surface
from jaxmort.data.series import Series
from jaxmort.demography.whole_table import Reading
from jaxmort.engine.compiling import jitted
from jaxmort.engine.trees import to_host
from jaxmort.inference.estimate import estimate_group, estimate_surface
from jaxmort.inference.groups import common_calendar, stacked_cells

Quantity = Callable[[Estimate, np.ndarray], Any] | str


def values_and_errors(model: Model, function: Quantity, item: tuple[Series, list[Series]]) -> Any:
    """Return a function of one series' fit, and its standard errors by the delta method.

    `item` is the series and its group, all of whose deaths count.
    """
    series, group = item
    calendar = common_calendar(group) if len(group) > 1 else series.years
    # Not padded: the user's function must see the series' own years.
    surfaces = [
        Surface.of(deaths, exposures, series.ages, calendar, each.sex)
        for each, deaths, exposures in zip(group, *stacked_cells(group, calendar), strict=True)
    ]
    stacked = jax.tree.map(lambda *each: np.stack(each), *surfaces)
    place = [each.name for each in group].index(series.name)
    own = np.searchsorted(calendar, series.years)
    return to_host(_values_and_errors(model, function, stacked, np.asarray(place), own))


def _estimates(
    model: Model, stacked: Surface, place: np.ndarray, years: np.ndarray
) -> tuple[Estimate, Array]:
    """Return one series' estimate in its own years, and the log rates of its whole group."""
    if model.contract.joint is None:
        estimate = estimate_surface(model, jax.tree.map(lambda array: array[0], stacked), None)
        return estimate, estimate.log_rates[None]
    estimates = estimate_group(model, stacked)
    own = jax.tree.map(lambda array: array[place], estimates)
    cut = model.contract.parameters.changed_over_time(
        own.parameters, lambda value: value[..., years]
    )
    own = own._replace(
        parameters=cut, log_rates=own.log_rates[:, years], deviance=own.deviance[years]
    )
    return own, estimates.log_rates


@jitted
def _values_and_errors(
    model: Model, function: Quantity, surface: Surface, place: np.ndarray, years: np.ndarray
) -> Any:
    likelihood = model.contract.likelihood

    def quantities(deaths: Array) -> tuple[dict[str, Array], Any]:
        estimate, log_rates = _estimates(model, likelihood.redrawn(surface, deaths), place, years)
        if function == "parameters":
            values = {name: value for name, value in estimate.parameters.items() if name[0] != "_"}
        elif isinstance(function, str):
            # Years without a fit must not put their NaN into the other years' derivatives.
            fitted = ~jnp.isnan(estimate.deviance)
            rates = jnp.exp(jnp.where(fitted, estimate.log_rates, -3))
            measure = Reading(surface.ages).measure(function, rates, surface.male_share[place])
            values = {function: jnp.where(fitted, measure, jnp.nan)}
        else:
            values = function(estimate, surface.ages.starts)
        return values if isinstance(values, dict) else {"value": values}, (
            log_rates,
            estimate.parameters,
        )

    values, pull_back, (log_rates, fitted) = jax.vjp(quantities, surface.raw_deaths, has_aux=True)
    flat, unflatten = jax.flatten_util.ravel_pytree(values)
    variances = jnp.nan_to_num(
        likelihood.given(fitted).variance(surface.deaths, surface.exposures, jnp.exp(log_rates))
    )

    def error(index: Array) -> Array:
        (slopes,) = pull_back(unflatten(jax.nn.one_hot(index, flat.size)))
        return jnp.sqrt(jnp.where(variances > 0, slopes**2 * variances, 0).sum())

    return values, unflatten(jax.lax.map(error, jnp.arange(flat.size)) + 0 * flat)
