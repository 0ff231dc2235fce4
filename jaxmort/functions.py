"""Pure functions for building one's own loss. All work under `jit`, `vmap` and `grad`.

Age is the first axis of every array, and `ages` must be concrete.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxmort import limits
from jaxmort.ages import Ages
from jaxmort.core.forecaster import Forecaster
from jaxmort.core.model import Model
from jaxmort.core.parameters import Parameters
from jaxmort.core.surface import Surface, as_ages
from jaxmort.demography import actuarial
from jaxmort.demography import life_table as _tables
from jaxmort.demography.conversions import (
    density_to_hazard,
    density_to_survival,
    hazard_to_density,
    hazard_to_survival,
    survival_to_density,
    survival_to_hazard,
)
from jaxmort.demography.measures import MEASURES
from jaxmort.demography.whole_table import Reading, ends_too_early
from jaxmort.documentation import documented
from jaxmort.engine.compiling import jitted
from jaxmort.errors import JaxmortError, keywords_checked, require_choice, require_count, warn
from jaxmort.forecasting.given_noise import forecaster_for, is_group, normal_noise, paths_for_noise
from jaxmort.forecasting.options import STARTS, TimeSeries
from jaxmort.models.registry import as_model
from jaxmort.models.stad.warping import warp
from jaxmort.numerics.poisson import deviance, log_likelihood
from jaxmort.numerics.settings import with_usual_settings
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
    "present_value",
    "survival_to_density",
    "survival_to_hazard",
    "warp",
]


@documented
@with_usual_settings
def log_rates(model: Model | str, parameters: Parameters, ages: ArrayLike | Ages) -> Array:
    """The (age, year) log rates that a model's parameters imply.

    Returns:
        An (age, year) array.

    Examples:
        >>> logs = jm.functions.log_rates("gompertz", found.parameters, ages)
    """
    return as_model(model).contract.log_rates(jax.tree.map(jnp.asarray, parameters), as_ages(ages))


@documented
@with_usual_settings
def life_table(
    rates: ArrayLike,
    ages: ArrayLike | Ages,
    sex: str = "total",
    infant_rule: str = "andreev-kingkade",
) -> _tables.LifeTable:
    """The life table of some rates. The last of an array of ages is an open group.

    Returns:
        The arrays `mx, qx, ax, lx, dx, Lx, Tx, ex`, with a radix of 1.

    Examples:
        >>> table = jm.functions.life_table(rates, ages)
    """
    reading = _reading(rates, ages, sex, infant_rule)
    return reading.life_table(jnp.asarray(rates, dtype=float), _tables.MALE_SHARE[sex])


def _reading(rates: ArrayLike, ages: ArrayLike | Ages, sex: str, infant_rule: str) -> Reading:
    require_choice("sex", sex, _tables.MALE_SHARE)
    require_choice("infant_rule", infant_rule, _tables.INFANT_RULES)
    shape, grid = jnp.asarray(rates).shape, as_ages(ages)
    grid = grid if isinstance(ages, Ages) else replace(grid, open=True)
    if shape[:1] != (len(grid),):
        raise JaxmortError(f"The rates have shape {shape}, but there are {len(grid)} ages.")
    (reading := Reading(grid, None, infant_rule)).check()
    return reading


@keywords_checked
@with_usual_settings
def annuity(
    rates: ArrayLike, ages: ArrayLike | Ages, interest: ArrayLike, due: bool = True
) -> Array:
    """The present value at the first age of 1 a year for life, paid in advance if `due`.

    It is the sum of `l(x + k) / (1 + interest)**k`, with the table closed as in `Fit.annuity`. The
    last of an array of ages is an open group.

    Args:
        interest: The yearly rate.

    Returns:
        A value for each column of the rates.

    Examples:
        >>> value = jm.functions.annuity(rates, ages, 0.02)
    """
    grid = ages if isinstance(ages, Ages) else replace(as_ages(ages), open=True)
    if not grid.single_years or ends_too_early(grid):
        raise JaxmortError(
            f"A life annuity needs single years of age that reach 84 or end in an open group, and "
            f"the ages are {grid}. For a shorter term, use present_value."
        )
    _reading(rates, grid, "total", "andreev-kingkade")
    rates = jnp.asarray(rates, dtype=float)
    dying = actuarial.chances_for_life(rates.reshape(len(grid), -1), grid)
    dying, discount = dying.reshape(-1, *rates.shape[1:]), 1 / (1 + jnp.asarray(interest))
    years = _tables.along_age(np.arange(len(dying)), dying)
    payments = _tables.survivors(1 - dying) * discount**years
    beyond = discount * (1 - dying[-1])
    return payments.sum(axis=0) + payments[-1] * beyond / (1 - beyond) - (not due)


@keywords_checked
@with_usual_settings
def present_value(
    dying: ArrayLike,
    interest: ArrayLike,
    *,
    on_death: bool = False,
    due: bool = True,
    term: int | None = None,
    deferment: int = 0,
    frequency: int = 1,
    indexation: ArrayLike = 0.0,
    increasing: bool = False,
) -> Array:
    """The value of an annuity or an insurance, as `Fit.annuity` and `Fit.insurance` compute it.

    Args:
        dying: The life's chance of dying in each year from now, along the first axis, such as a
            diagonal of `life_table(...).qx`. Whoever reaches the last year dies in it.
        on_death: Value 1 at death, in place of 1 a year.

    Returns:
        A value for each column of `dying`.

    Examples:
        >>> float(jm.functions.present_value([0.5, 1.0], 0.0))
        1.5
    """
    terms = actuarial.Terms(
        interest, 1.0 if on_death else None, due, term, deferment, frequency, indexation, increasing
    )
    terms.check()
    return actuarial.present_value(actuarial.survival_curve(jnp.asarray(dying), frequency), terms)


@keywords_checked
@with_usual_settings
def measure(
    name: str,
    rates: ArrayLike,
    ages: ArrayLike | Ages,
    *,
    sex: str = "total",
    infant_rule: str = "andreev-kingkade",
) -> Array:
    """A measure of the `life_table`, such as `gini`.

    Args:
        name: The measure.

    Returns:
        A value for each column of the rates.

    Examples:
        >>> gini = jm.functions.measure("gini", rates, ages)
    """
    require_choice("measure", name, MEASURES)
    reading = _reading(rates, ages, sex, infant_rule)
    return reading.measure(name, jnp.asarray(rates, dtype=float), _tables.MALE_SHARE[sex])


@keywords_checked
@with_usual_settings
def life_expectancy(
    rates: ArrayLike,
    ages: ArrayLike | Ages,
    *,
    sex: str = "total",
    infant_rule: str = "andreev-kingkade",
) -> Array:
    """Life expectancy at the first age of the `life_table`.

    Returns:
        A value for each column of the rates.

    Examples:
        >>> e = jm.functions.life_expectancy(rates, ages)
    """
    return measure("life_expectancy", rates, ages, sex=sex, infant_rule=infant_rule)


@documented
@with_usual_settings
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

    Args:
        key: A JAX random key.
        steps: Years ahead.
        paths: How many paths.

    Returns:
        A `Noise`.

    Examples:
        >>> noise = jm.functions.draw_noise(key, "gompertz", found.parameters, 10, 5)
    """
    model, parameters = as_model(model), jax.tree.map(jnp.asarray, parameters)
    forecaster = forecaster_for(model, parameters, time_series)
    if not forecaster.trends:
        _needed(surface)
    require_count("steps", steps, 1, limits.STEPS)
    require_count("paths", paths, 1, limits.DRAWS)
    return normal_noise(key, model, forecaster, parameters, surface, (paths, steps))


@documented
@with_usual_settings
def forecast_paths(
    model: Model | str,
    parameters: Parameters,
    ages: ArrayLike | Ages,
    noise: Noise,
    *,
    time_series: TimeSeries = None,
    surface: Surface | None = None,
    jump_off: str | None = None,
) -> Array:
    """The years after an estimate's, as a differentiable function of its parameters.

    It is the forecast of `jaxmort.simulate`, but from the parameters as they are, for one series or
    one joint model's group. So the ensemble keeps shocks out of its trend without fitting again,
    and has no peers. A group's parameters, noise, surface and result have a first axis of series.

    Args:
        noise: From `draw_noise`.
        surface: The data. `c-stad`, `ensemble` and a start from observed rates need them.

    Returns:
        (age, step, path) log rates.

    Examples:
        >>> noise = jm.functions.draw_noise(key, "gompertz", found.parameters, 10, 5)
        >>> paths = jm.functions.forecast_paths("gompertz", found.parameters, ages, noise)
    """
    model, parameters = as_model(model), jax.tree.map(jnp.asarray, parameters)
    forecaster = forecaster_for(model, parameters, time_series)
    start = jump_off or forecaster.jump_off
    require_choice("jump_off", start, STARTS)
    if forecaster.reads_data or jump_off == "observed":
        _needed(surface)
    if start == "observed" and surface is None:
        warn(
            f"{model.name} starts from the observed rates, but without surface= these paths start "
            "from the fitted ones. Pass the data, or jump_off='fitted'."
        )
        start = "fitted"
    return _paths(model, forecaster, as_ages(ages), start, parameters, noise, surface)


@jitted
def _paths(model: Model, forecaster: Forecaster, ages: Ages, start: str, *arrays: Any) -> Array:
    one_series = partial(paths_for_noise, model, forecaster, ages, start)
    return (jax.vmap(one_series) if is_group(model, arrays[0]) else one_series)(*arrays)


def _needed(surface: Surface | None) -> None:
    if surface is None:
        raise JaxmortError("This forecast needs the data: pass surface=Surface.of(...).")
