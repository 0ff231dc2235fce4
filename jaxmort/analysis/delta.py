"""Delta-method intervals: the deaths' Poisson variance, carried through the fit's derivative."""

from collections.abc import Callable
from functools import partial
from statistics import NormalDist
from typing import Any

import equinox as eqx
import jax
import jax.flatten_util
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxmort.analysis.draws import require_level
from jaxmort.analysis.fit import Fit
from jaxmort.analysis.parameters import parameter_blocks
from jaxmort.data.series import Series
from jaxmort.data.tables import Block, tidy
from jaxmort.engine.chunks import to_host
from jaxmort.errors import require_choice
from jaxmort.models.interface import Estimate, Model, Surface
from jaxmort.models.pure import estimate_surface
from jaxmort.numerics.life_table import life_table
from jaxmort.numerics.measures import MEASURES

Function = Callable[[Estimate, np.ndarray], Any] | str


def delta(fit: Fit, function: Function, level: float) -> pd.DataFrame:
    require_level(level)
    if isinstance(function, str):
        require_choice("quantity", function, [*MEASURES, "parameters"])
    task = partial(_of_series, fit.model, function)
    results = fit._engine.map(task, fit.data.series, "Delta method")
    spread, blocks = NormalDist().inv_cdf((1 + level) / 2), []
    for series, (values, errors) in zip(fit.data.series, results, strict=True):
        columns = {"value": values, "std_error": errors}
        for name, sign in (("lower", -1), ("upper", 1)):
            columns[name] = {key: values[key] + sign * spread * errors[key] for key in values}
        blocks += _blocks(fit.model, function, series, columns)
    return tidy(blocks)


def _blocks(
    model: Model, function: Function, series: Series, columns: dict[str, Any]
) -> list[Block]:
    if function == "parameters":
        return list(parameter_blocks(series, series.years, model.axes(), columns))
    blocks: list[Block] = []
    for key, value in columns["value"].items():
        labels = (
            {"year": series.years, "measure": key}
            if isinstance(function, str)
            else {"quantity": key, "index": np.arange(value.size)}
        )
        blocks.append(
            (series, labels | {name: np.ravel(each[key]) for name, each in columns.items()})
        )
    return blocks


def _of_series(model: Model, function: Function, series: Series) -> Any:
    # Not padded: the user's function must see the series' own years.
    surface = Surface.of(series.deaths, series.exposures, series.ages, series.years, series.sex)
    return to_host(_values_and_errors(model, function, surface))


@eqx.filter_jit
def _values_and_errors(model: Model, function: Function, surface: Surface) -> Any:
    def quantities(deaths: Array) -> tuple[dict[str, Array], Array]:
        found = estimate_surface(model, eqx.tree_at(lambda s: s.raw_deaths, surface, deaths), None)
        if function == "parameters":
            values = {name: value for name, value in found.parameters.items() if name[0] != "_"}
        elif isinstance(function, str):
            # Years without a fit must not put their NaN into the other years' derivatives.
            fitted = ~jnp.isnan(found.deviance)
            table = life_table(
                jnp.exp(jnp.where(fitted, found.log_rates, -3)), surface.ages, surface.male_share
            )
            values = {function: jnp.where(fitted, MEASURES[function](table, surface.ages), jnp.nan)}
        else:
            values = function(found, surface.ages.starts)
        return values if isinstance(values, dict) else {"value": values}, found.log_rates

    values, pull_back, log_rates = jax.vjp(quantities, surface.raw_deaths, has_aux=True)
    flat, unflatten = jax.flatten_util.ravel_pytree(values)
    variances = jnp.nan_to_num(surface.exposures * jnp.exp(log_rates))

    def error(index: Array) -> Array:
        (slopes,) = pull_back(unflatten(jax.nn.one_hot(index, flat.size)))
        return jnp.sqrt(jnp.where(variances > 0, slopes**2 * variances, 0).sum())

    return values, unflatten(jax.lax.map(error, jnp.arange(flat.size)) + 0 * flat)
