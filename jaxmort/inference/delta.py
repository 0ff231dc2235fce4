"""Delta-method intervals: the deaths' variance, carried through the fit's derivative."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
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
from jaxmort.engine.chunks import to_host
from jaxmort.inference.estimate import estimate_surface

Quantity = Callable[[Estimate, np.ndarray], Any] | str


def values_and_errors(model: Model, function: Quantity, series: Series) -> Any:
    # Not padded: the user's function must see the series' own years.
    surface = Surface.of(series.deaths, series.exposures, series.ages, series.years, series.sex)
    return to_host(_values_and_errors(model, function, surface))


@eqx.filter_jit
def _values_and_errors(model: Model, function: Quantity, surface: Surface) -> Any:
    likelihood = model.contract.likelihood

    def quantities(deaths: Array) -> tuple[dict[str, Array], Array]:
        estimate = estimate_surface(model, likelihood.redrawn(surface, deaths), None)
        if function == "parameters":
            values = {name: value for name, value in estimate.parameters.items() if name[0] != "_"}
        elif isinstance(function, str):
            # Years without a fit must not put their NaN into the other years' derivatives.
            fitted = ~jnp.isnan(estimate.deviance)
            rates = jnp.exp(jnp.where(fitted, estimate.log_rates, -3))
            measure = Reading(surface.ages).measure(function, rates, surface.male_share)
            values = {function: jnp.where(fitted, measure, jnp.nan)}
        else:
            values = function(estimate, surface.ages.starts)
        return values if isinstance(values, dict) else {"value": values}, estimate.log_rates

    values, pull_back, log_rates = jax.vjp(quantities, surface.raw_deaths, has_aux=True)
    flat, unflatten = jax.flatten_util.ravel_pytree(values)
    variances = jnp.nan_to_num(
        likelihood.variance(surface.deaths, surface.exposures, jnp.exp(log_rates))
    )

    def error(index: Array) -> Array:
        (slopes,) = pull_back(unflatten(jax.nn.one_hot(index, flat.size)))
        return jnp.sqrt(jnp.where(variances > 0, slopes**2 * variances, 0).sum())

    return values, unflatten(jax.lax.map(error, jnp.arange(flat.size)) + 0 * flat)
