"""Run a model over many series, or over many replicates of one."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.data.series import Series
from jaxmort.engine.chunks import concatenated, map_blocks, map_chunks, padded, take, to_host
from jaxmort.engine.compiling import compiled
from jaxmort.engine.engine import Engine
from jaxmort.models.interface import Estimate, Model, Parameters, Surface
from jaxmort.models.pure import estimate_surface
from jaxmort.numerics.life_table import MALE_SHARE
from jaxmort.numerics.status import Status

_REFITS_A_CALL = 16


def padded_length(years: int) -> int:
    """One of a few lengths. It depends on the series alone, and so does the series' result."""
    return next((size for size in (36, 56, 76, 140) if years <= size), -(-years // 140) * 140)


def surface_of(series: Series) -> Surface:
    count = len(series.years)
    length = padded_length(count)
    later = series.years[-1] + series.step * np.arange(1, length - count + 1)
    return Surface(
        padded(series.deaths, length),  # type: ignore[arg-type]
        padded(series.exposures, length),  # type: ignore[arg-type]
        np.concatenate([series.years, later]).astype(float),  # type: ignore[arg-type]
        np.asarray(count),  # type: ignore[arg-type]
        np.asarray(MALE_SHARE[series.sex]),  # type: ignore[arg-type]
        series.ages,
    )


def map_years(
    function: Callable[..., Any],
    grids: Sequence[Ages],
    arguments: Sequence[tuple[Any, ...]],
    engine: Engine,
    label: str | None = None,
) -> list[Any]:
    """Call `function(ages, *arrays)` on the years of all series, in shared chunks."""
    results: dict[int, Any] = {}
    for ages in dict.fromkeys(grids):
        members = [index for index, each in enumerate(grids) if each == ages]
        blocks = map_blocks(partial(function, ages), [arguments[i] for i in members], engine, label)
        results |= dict(zip(members, blocks, strict=True))
    return [results[index] for index in range(len(grids))]


def with_years(model: Model, parameters: Parameters, change: Callable[[Any], Any]) -> Parameters:
    """Apply `change` to the parameters that vary by year."""
    yearly = model.yearly_names()
    return {name: change(value) if name in yearly else value for name, value in parameters.items()}


def estimate_all(model: Model, series: Sequence[Series], engine: Engine) -> list[Estimate]:
    """An estimate for each series, as NumPy arrays."""
    label = f"Fitting {model.name}"
    if model.per_year:
        arrays = [(each.deaths, each.exposures) for each in series]
        grids = [each.ages for each in series]
        return map_years(partial(_estimate_years, model), grids, arrays, engine, label)
    return engine.map(partial(_estimate_series, model), series, label)


def _estimate_series(model: Model, series: Series) -> Estimate:
    found = to_host(_estimate_surface(model, surface_of(series)))
    count = len(series.years)
    return found._replace(
        log_rates=found.log_rates[:, :count],
        parameters=with_years(model, found.parameters, lambda value: value[..., :count]),
        deviance=found.deviance[:count],
        log_rate_errors=take(found.log_rate_errors, slice(count)),
    )


def _as_columns(ages: Ages, deaths: Array, exposures: Array) -> Surface:
    count = deaths.shape[1]
    return Surface(deaths, exposures, jnp.zeros(count), jnp.array(count), jnp.array(0.5), ages)


@compiled
def _estimate_years(model: Model, ages: Ages, deaths: Array, exposures: Array) -> Estimate:
    return estimate_surface(model, _as_columns(ages, deaths, exposures), None)


@compiled
def _estimate_surface(model: Model, surface: Surface) -> Estimate:
    return estimate_surface(model, surface, None)


def refit(
    model: Model, series: Series, start: Parameters, deaths: np.ndarray, engine: Engine
) -> tuple[Parameters, np.ndarray]:
    """Parameters and status for (age, year, replicate) deaths, with the replicate axis last."""
    _, years, replicates = deaths.shape
    if model.per_year:
        exposures, start = jax.tree.map(
            lambda array: np.repeat(array, replicates, axis=-1), (series.exposures, start)
        )
        columns = deaths.reshape(len(series.ages), -1)
        function = partial(_refit_years, model, series.ages)
        found = map_chunks(function, columns, exposures, start, engine=engine)
        return jax.tree.map(lambda array: array.reshape(*array.shape[:-1], years, -1), found)
    surface = surface_of(series)
    start = with_years(model, start, lambda value: padded(value, surface.years.size))
    size = _REFITS_A_CALL * max(1, engine.columns // 512)

    def run(chosen: np.ndarray) -> tuple[Parameters, np.ndarray]:
        # Each replicate's cells lie together, which XLA would otherwise gather at every use.
        chunk = np.full((size, *surface.raw_deaths.shape), np.nan)
        part = np.moveaxis(deaths[..., chosen[0] : chosen[-1] + 1], -1, 0)
        chunk[: len(part), :, :years] = part
        return take(to_host(_refit_surfaces(model, surface, start, chunk)), slice(len(part)))

    # Padding costs nothing, so every core gets an equal share.
    calls = engine.free_cores * -(-replicates // (size * engine.free_cores))
    shares = np.array_split(np.arange(replicates), min(calls, replicates))
    parameters, status = concatenated(engine.map(run, shares))
    return with_years(model, parameters, lambda value: value[..., :years, :]), status


@compiled
def _refit_years(
    model: Model, ages: Ages, deaths: Array, exposures: Array, start: Parameters
) -> tuple[Parameters, Array]:
    found = estimate_surface(model, _as_columns(ages, deaths, exposures), start)
    return found.parameters, found.status


@compiled
def _refit_surfaces(
    model: Model, surface: Surface, start: Parameters, deaths: Array
) -> tuple[Parameters, Array]:
    def one(drawn: Array) -> tuple[Parameters, Array]:
        found = estimate_surface(model, eqx.tree_at(lambda s: s.raw_deaths, surface, drawn), start)
        return found.parameters, found.status

    def unless_padding(drawn: Array) -> tuple[Parameters, Array]:
        nothing = (
            jax.tree.map(lambda value: jnp.nan * value, start),
            jnp.array(Status.NO_DATA.value),
        )
        return jax.lax.cond(jnp.isnan(drawn).all(), lambda _: nothing, one, drawn)

    results = jax.lax.map(unless_padding, deaths)
    return jax.tree.map(lambda array: jnp.moveaxis(array, 0, -1), results)
