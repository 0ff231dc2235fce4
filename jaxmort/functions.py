"""Pure functions for building one's own loss. All work under `jit`, `vmap` and `grad`.

Age is the first axis of every array, and `ages` must be concrete.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxmort.ages import Ages
from jaxmort.analysis.trends import TimeSeries, chosen_trends
from jaxmort.errors import JaxmortError, require_choice
from jaxmort.models.interface import Model, Parameters, Surface, as_ages
from jaxmort.models.projection import Completing, Projecting, Projector
from jaxmort.models.registry import as_model
from jaxmort.models.stad.warping import warp
from jaxmort.numerics import life_table as _tables
from jaxmort.numerics.conversions import (
    density_to_hazard,
    density_to_survival,
    hazard_to_density,
    hazard_to_survival,
    survival_to_density,
    survival_to_hazard,
)
from jaxmort.numerics.measures import MEASURES
from jaxmort.numerics.poisson import deviance, log_likelihood
from jaxmort.timeseries.joint import Noise

__all__ = [
    "Noise",
    "annuity",
    "density_to_hazard",
    "density_to_survival",
    "deviance",
    "draw_noise",
    "forecast_paths",
    "hazard_to_density",
    "hazard_to_survival",
    "life_expectancy",
    "life_table",
    "log_likelihood",
    "log_rates",
    "measure",
    "survival_to_density",
    "survival_to_hazard",
    "warp",
]


def log_rates(model: Model | str, parameters: Parameters, ages: ArrayLike | Ages) -> Array:
    """The (age, year) log rates that a model's parameters imply."""
    return as_model(model).log_rates(jax.tree.map(jnp.asarray, parameters), as_ages(ages))


def life_table(
    rates: ArrayLike,
    ages: ArrayLike | Ages,
    sex: str = "total",
    infant_rule: str = "andreev-kingkade",
) -> _tables.LifeTable:
    """The columns `mx, qx, ax, lx, dx, Lx, Tx, ex`, with a radix of 1."""
    require_choice("sex", sex, _tables.MALE_SHARE)
    require_choice("infant_rule", infant_rule, _tables.INFANT_RULES)
    rates, grid = jnp.asarray(rates, dtype=float), as_ages(ages)
    if rates.shape[:1] != (len(grid),):
        raise JaxmortError(f"The rates have shape {rates.shape}, but there are {len(grid)} ages.")
    return _tables.life_table(rates, grid, _tables.MALE_SHARE[sex], infant_rule)


def measure(name: str, rates: ArrayLike, ages: ArrayLike | Ages, **options: Any) -> Array:
    """A measure of the tables, such as `gini`. The options are those of `life_table`."""
    require_choice("measure", name, MEASURES)
    return MEASURES[name](life_table(rates, ages, **options), as_ages(ages))


def life_expectancy(rates: ArrayLike, ages: ArrayLike | Ages, **options: Any) -> Array:
    return measure("life_expectancy", rates, ages, **options)


def annuity(
    rates: ArrayLike, ages: ArrayLike | Ages, interest: ArrayLike, due: bool = True
) -> Array:
    """The present value at the first age of 1 a year for life, paid in advance if `due`.

    It is the sum of `l(x + k) / (1 + interest)**k`; the last rate holds at all higher ages.
    """
    grid = as_ages(ages)
    if not grid.single_years:
        raise JaxmortError("An annuity needs single years of age.")
    table, discount = life_table(rates, grid), 1 / (1 + jnp.asarray(interest))
    payments = table.lx * discount ** _tables.along_age(grid.starts - grid.first, table.lx)
    beyond = discount * jnp.exp(-table.mx[-1])
    return payments.sum(axis=0) + payments[-1] * beyond / (1 - beyond) - (not due)


def _projector(model: Model | str, time_series: TimeSeries) -> Projector:
    model = as_model(model)
    return Projector(model, chosen_trends(model, time_series))


def draw_noise(
    key: Array,
    model: Model | str,
    parameters: Parameters,
    steps: int,
    paths: int,
    *,
    time_series: TimeSeries = None,
    surface: Surface | None = None,
) -> Noise:
    """Standard normal deviates of the shapes that `forecast_paths` needs.

    Multiplied by zero, they give the point forecast.
    """
    projector = _projector(model, time_series)
    if isinstance(projector.model, Projecting):
        widths = (0, projector.model.deviate_count(parameters, _needed(surface), steps))
    else:
        widths = projector.noise_widths(parameters)
    first, second = jax.random.split(key)
    return Noise(
        jax.random.normal(first, (paths, steps, widths[0])),
        jax.random.normal(second, (paths, widths[1])),
    )


def forecast_paths(
    model: Model | str,
    parameters: Parameters,
    ages: ArrayLike | Ages,
    noise: Noise,
    *,
    time_series: TimeSeries = None,
    surface: Surface | None = None,
) -> Array:
    """(age, step, path) log rates of the years after an estimate's, for the given noise.

    `p-spline-2d` and `c-stad` go back to their data, which `surface` then gives.
    """
    projector, parameters = _projector(model, time_series), jax.tree.map(jnp.asarray, parameters)
    model, yearly = projector.model, projector.model.yearly_names()
    used = jnp.ones(parameters[yearly[0]].shape[-1], bool)
    if isinstance(model, Projecting):
        paths = model.project(
            parameters, _needed(surface), used, jnp.array(noise.shocks.shape[1]), noise
        )[0]
    else:
        given = _needed(surface) if isinstance(model, Completing) else None
        paths = projector(parameters, used, noise, surface=given).paths
    shared = {name: value for name, value in parameters.items() if name not in yearly}
    return jax.vmap(lambda path: model.log_rates(shared | path, as_ages(ages)), -1, -1)(paths)


def _needed(surface: Surface | None) -> Surface:
    if surface is None:
        raise JaxmortError("This model's forecast needs its data: pass surface=Surface.of(...).")
    return surface
