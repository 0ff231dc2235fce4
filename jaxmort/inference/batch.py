"""Run a model over many series, or over many replicates of one."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.estimates import Estimate
from jaxmort.core.model import Model
from jaxmort.core.parameters import Parameters
from jaxmort.core.surface import Panel, Surface
from jaxmort.data.series import Series
from jaxmort.engine.chunks import concatenated, map_blocks, map_chunks, take, to_host
from jaxmort.engine.compiling import compiled, result_shapes
from jaxmort.engine.engine import Engine
from jaxmort.engine.jobs import current_job, within
from jaxmort.inference.estimate import estimate_panel, estimate_surface
from jaxmort.inference.padding import common_calendar, lengthened, surface_of
from jaxmort.numerics.status import Status

_REFITS_A_CALL = 16


def map_years(
    function: Callable[..., Any],
    grids: Sequence[Any],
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


def estimate_all(model: Model, series: Sequence[Series], engine: Engine) -> tuple[Estimate, ...]:
    """An estimate for each series, as NumPy arrays."""
    contract, label = model.contract, f"Fitting {model.name}"
    if contract.estimator.per_year:
        arrays = [(each.deaths, each.exposures) for each in series]
        grids = [each.ages for each in series]
        return tuple(map_years(partial(_estimate_years, model), grids, arrays, engine, label))
    panels = contract.requirements.panels(series)
    members = [[series[index] for index in panel] for panel in panels]
    names = contract.parameters.yearly, contract.parameters.by_cohort
    results = engine.map(partial(_estimate_members, model, *names), members, label)
    by_position = dict(zip(itertools.chain(*panels), itertools.chain(*results), strict=True))
    return tuple(by_position[index] for index in range(len(series)))


def _estimate_members(
    model: Model, yearly: Sequence[str], by_cohort: Sequence[str], members: Sequence[Series]
) -> list[Estimate]:
    calendar = common_calendar(members)
    estimates = to_host(
        _estimate_panel(model, tuple(surface_of(each, calendar) for each in members))
    )

    def own(estimate: Estimate, series: Series) -> Estimate:
        at = np.searchsorted(calendar, series.years)
        years: Any = slice(at[0], at[-1] + 1) if at[-1] - at[0] < len(at) else at
        cohorts, values = slice(at[0], at[-1] + len(series.ages)), estimate.parameters
        return estimate._replace(
            log_rates=estimate.log_rates[:, years],
            parameters=values
            | {name: values[name][..., years] for name in yearly if name in values}
            | {name: values[name][cohorts] for name in by_cohort},
            deviance=estimate.deviance[years],
            log_rate_errors=take(estimate.log_rate_errors, years),
        )

    return list(map(own, estimates, members))


def parameter_shapes(model: Model, series: Series) -> dict[str, tuple[int, ...]]:
    """Those that a fit would give. Only the solver knows the sizes of its bases."""
    surface, over_time = surface_of(series), model.contract.parameters.over_time
    traced = result_shapes(estimate_surface, model, surface, None).parameters
    extra = surface.years.size - len(series.years)
    return {
        name: (*each.shape[:-1], each.shape[-1] - extra) if name in over_time else each.shape
        for name, each in traced.items()
    }


def _as_columns(ages: Ages, deaths: Array, exposures: Array) -> Surface:
    count = deaths.shape[1]
    return Surface(deaths, exposures, jnp.zeros(count), jnp.array(count), jnp.array(0.5), ages)


@compiled
def _estimate_years(model: Model, ages: Ages, deaths: Array, exposures: Array) -> Estimate:
    return estimate_surface(model, _as_columns(ages, deaths, exposures), None)


@compiled
def _estimate_panel(model: Model, surfaces: tuple[Surface, ...]) -> list[Estimate]:
    contract = model.contract
    stacked = estimate_panel(contract, contract.estimator.solve, Panel.of(surfaces), None)
    return [jax.tree.map(itemgetter(index), stacked) for index in range(len(surfaces))]


def refit(
    model: Model, series: Series, start: Parameters, deaths: np.ndarray, engine: Engine
) -> tuple[Parameters, np.ndarray]:
    """Parameters and status for (age, year, replicate) deaths, with the replicate axis last."""
    (_, years, replicates), contract = deaths.shape, model.contract
    if contract.estimator.per_year:
        cells = jax.tree.map(
            lambda array: np.repeat(array, replicates, axis=-1), (series.exposures, start)
        )
        function = partial(_refit_years, model, series.ages)
        refits = map_chunks(function, deaths.reshape(len(deaths), -1), *cells, engine=engine)
        return jax.tree.map(lambda array: array.reshape(*array.shape[:-1], years, -1), refits)
    surface, over_time = surface_of(series), contract.parameters.changed_over_time
    extra = surface.years.size - years
    start = over_time(start, lambda value: lengthened(value, extra))
    size = _REFITS_A_CALL * max(1, engine.columns // 512)

    def run(chosen: np.ndarray) -> tuple[Parameters, np.ndarray]:
        # Each replicate's cells lie together, which XLA would otherwise gather at every use.
        chunk = np.full((size, *surface.raw_deaths.shape), np.nan)
        part = np.moveaxis(deaths[..., chosen[0] : chosen[-1] + 1], -1, 0)
        chunk[: len(part), :, :years] = part
        with within(current_job(len(part) / size)):
            return take(to_host(_refit_surfaces(model, surface, start, chunk)), slice(len(part)))

    # Padding costs nothing, so every core gets an equal share.
    calls = engine.free_cores * -(-replicates // (size * engine.free_cores))
    shares = np.array_split(np.arange(replicates), min(calls, replicates))
    parameters, status = concatenated(engine.map(run, shares))
    return over_time(parameters, lambda value: value[..., : value.shape[-2] - extra, :]), status


def _refit(model: Model, surface: Surface, start: Parameters) -> tuple[Parameters, Array]:
    contract, starts = model.contract, jax.tree.map(lambda value: value[None], start)
    estimate = estimate_panel(contract, contract.estimator.refit, Panel.of([surface]), starts)
    return jax.tree.map(lambda array: array[0], (estimate.parameters, estimate.status))


@compiled
def _refit_years(
    model: Model, ages: Ages, deaths: Array, exposures: Array, start: Parameters
) -> tuple[Parameters, Array]:
    return _refit(model, _as_columns(ages, deaths, exposures), start)


@compiled
def _refit_surfaces(
    model: Model, surface: Surface, start: Parameters, deaths: Array
) -> tuple[Parameters, Array]:
    def one(drawn: Array) -> tuple[Parameters, Array]:
        return _refit(model, model.contract.likelihood.redrawn(surface, drawn), start)

    def unless_padding(drawn: Array) -> tuple[Parameters, Array]:
        nothing = (
            jax.tree.map(lambda value: jnp.nan * value, start),
            jnp.array(Status.NO_DATA.value),
        )
        return jax.lax.cond(jnp.isnan(drawn).all(), lambda _: nothing, one, drawn)

    results = jax.lax.map(unless_padding, deaths)
    return jax.tree.map(lambda array: jnp.moveaxis(array, 0, -1), results)
