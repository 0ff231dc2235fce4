"""The rates of an estimate's parameters, in its own years and in those after."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxmort import limits
from jaxmort.ages import Ages
from jaxmort.core.forecaster import Forecaster
from jaxmort.core.model import Model
from jaxmort.core.parameters import Parameters
from jaxmort.core.surface import Surface, as_ages
from jaxmort.documentation import documented
from jaxmort.engine.compiling import jitted
from jaxmort.errors import JaxmortError, require_choice, require_count, warn
from jaxmort.forecasting.given_noise import forecaster_for, is_group, normal_noise, paths_for_noise
from jaxmort.forecasting.options import STARTS, TimeSeries
from jaxmort.models.registry import as_model
from jaxmort.numerics.settings import with_usual_settings
from jaxmort.timeseries.joint import Noise


@documented
@with_usual_settings
def log_rates(model: Model | str, parameters: Parameters, ages: ArrayLike | Ages) -> Array:
    """Return the (age, year) log rates that a model's parameters imply.

    Returns:
        An (age, year) array.

    Examples:
        >>> logs = jm.functions.log_rates("gompertz", found.parameters, ages)
    """
    return as_model(model).contract.log_rates(jax.tree.map(jnp.asarray, parameters), as_ages(ages))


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
    """Draw standard normal deviates of the shapes that `forecast_paths` needs.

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
    """Forecast the years after an estimate's, as a differentiable function of its parameters.

    These are the model's own trends, from the parameters as they are, for one series or one joint
    model's group. They have none of the care and the checks of `jaxmort.simulate`, which a forecast
    for use should come from. A group's parameters, noise, surface and result have a first axis of
    series.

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
    if forecaster.reads_data or jump_off in ("observed", "smoothed"):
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
