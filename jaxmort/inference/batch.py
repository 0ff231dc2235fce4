"""Run a model over many series, or over many replicates of one."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.estimates import Estimate
from jaxmort.core.model import Model
from jaxmort.core.parameters import Parameters
from jaxmort.core.surface import Surface
from jaxmort.data.series import Series
from jaxmort.engine.chunks import concatenated, map_blocks, map_chunks, padded, take, to_host
from jaxmort.engine.compiling import compiled, result_shapes
from jaxmort.engine.engine import CPU_COLUMNS, Engine
from jaxmort.engine.jobs import current_job, within
from jaxmort.inference.estimate import estimate_surface, given_common
from jaxmort.inference.groups import Common, pooled_series
from jaxmort.inference.padding import lengthened, surface_of
from jaxmort.numerics import loops
from jaxmort.numerics.status import Status

_REFITS_A_CALL = 16
# The routes round differently, so a solver that enlarges rounding, and whatever makes its data,
# must always take the same one. The first argument is the model.
compiled_for_solver = partial(
    compiled, always=lambda model, *_: model.contract.estimator.enlarges_rounding
)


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
    commons = estimate_groups(model, series, engine) if contract.joint else {}
    shared = [commons[each.name].shared_with(each) if commons else None for each in series]
    if contract.estimator.per_year:
        arrays = [
            (each.deaths, each.exposures, own) for each, own in zip(series, shared, strict=True)
        ]
        estimates = map_years(
            partial(_estimate_years, model), [each.ages for each in series], arrays, engine, label
        )
    else:
        estimates = engine.map(
            partial(_estimate_series, model), list(zip(series, shared, strict=True)), label
        )
    return tuple(
        given_common(commons[each.name].status_for(each), estimate) if commons else estimate
        for each, estimate in zip(series, estimates, strict=True)
    )


def estimate_groups(model: Model, series: Sequence[Series], engine: Engine) -> dict[str, Common]:
    """The first stage of a joint model, by the name of each series."""
    joint, requirements = model.contract.joint, model.contract.requirements
    assert joint is not None
    groups = [[series[at] for at in group] for group in requirements.groups(series)]
    if joint.source:
        alike: dict[Any, list[Series]] = {}
        for each in series:
            alike.setdefault((each.sex, each.ages), []).append(each)
        groups = list(alike.values())
    pooled = [
        joint.source(members[0]) if joint.source else pooled_series(model, members)
        for members in groups
    ]
    estimates = estimate_all(joint.common, pooled, engine)
    return {
        member.name: common
        for members, *pair in zip(groups, pooled, estimates, strict=True)
        for common in [Common(model, *pair)]  # type: ignore[arg-type]
        for member in members
    }


def _estimate_series(model: Model, item: tuple[Series, Parameters | None]) -> Estimate:
    series, shared = item
    surface, over_time = surface_of(series), model.contract.parameters.changed_over_time
    extra, years = surface.years.size - len(series.years), slice(len(series.years))
    start = shared and over_time(shared, partial(lengthened, extra=extra))
    estimate = to_host(_estimate_surface(model, surface, start))
    return estimate._replace(
        log_rates=estimate.log_rates[:, years],
        parameters=over_time(
            estimate.parameters, lambda value: value[..., : value.shape[-1] - extra]
        ),
        deviance=estimate.deviance[years],
        log_rate_errors=take(estimate.log_rate_errors, years),
    )


def parameter_shapes(model: Model, series: Series) -> dict[str, tuple[int, ...]]:
    """Those that a fit would give. Only the solver knows the sizes of its bases."""
    surface, over_time = surface_of(series), model.contract.parameters.over_time
    joint, start = model.contract.joint, None
    if joint is not None:
        common = result_shapes(estimate_surface, joint.common, surface, None).parameters
        start = {name: np.zeros(each.shape) for name, each in joint.shared_of(common).items()}
    traced = result_shapes(estimate_surface, model, surface, start).parameters
    extra = surface.years.size - len(series.years)
    return {
        name: (*each.shape[:-1], each.shape[-1] - extra) if name in over_time else each.shape
        for name, each in traced.items()
    }


def as_columns(ages: Ages, deaths: Array, exposures: Array) -> Surface:
    count = deaths.shape[1]
    return Surface(deaths, exposures, jnp.zeros(count), jnp.array(count), jnp.array(0.5), ages)


@compiled_for_solver
def _estimate_years(
    model: Model, ages: Ages, deaths: Array, exposures: Array, shared: Parameters | None
) -> Estimate:
    return estimate_surface(model, as_columns(ages, deaths, exposures), shared)


@compiled_for_solver
def _estimate_surface(model: Model, surface: Surface, start: Parameters | None) -> Estimate:
    return estimate_surface(model, surface, start)


def refit(
    model: Model,
    series: Series,
    start: Parameters,
    deaths: np.ndarray,
    engine: Engine,
    shared: Parameters | None = None,
) -> tuple[Parameters, np.ndarray]:
    """Parameters and status for (age, year, replicate) deaths, with the replicate axis last.

    A joint model gets each replicate's `shared` parameters, along the same axis.
    """
    (_, years, replicates), contract = deaths.shape, model.contract
    if contract.estimator.per_year:
        cells = jax.tree.map(
            lambda array: np.repeat(array, replicates, axis=-1), (series.exposures, start)
        )
        cells[1].update(
            {
                name: value[..., :replicates].reshape(len(value), -1)
                for name, value in (shared or {}).items()
            }
        )
        function = partial(_refit_years, model, series.ages)
        refits = map_chunks(function, deaths.reshape(len(deaths), -1), *cells, engine=engine)
        return jax.tree.map(lambda array: array.reshape(*array.shape[:-1], years, -1), refits)
    surface, over_time = surface_of(series), contract.parameters.changed_over_time
    extra = surface.years.size - years
    start = over_time(start, lambda value: lengthened(value, extra))
    shared = over_time(shared or {}, partial(lengthened, extra=extra, axis=-2))
    size = _REFITS_A_CALL * max(1, engine.columns // CPU_COLUMNS)

    def run(chosen: np.ndarray) -> tuple[Parameters, np.ndarray]:
        # Each replicate's cells lie together, which XLA would otherwise gather at every use.
        chunk = np.full((size, *surface.raw_deaths.shape), np.nan)
        part = np.moveaxis(deaths[..., chosen[0] : chosen[-1] + 1], -1, 0)
        chunk[: len(part), :, :years] = part
        given = {name: padded(value[..., chosen], size) for name, value in shared.items()}
        with within(current_job(len(part) / size)):
            return take(
                to_host(_refit_surfaces(model, surface, start, chunk, given)), slice(len(part))
            )

    # Padding costs nothing, so every core gets an equal share.
    calls = engine.free_cores * -(-replicates // (size * engine.free_cores))
    shares = np.array_split(np.arange(replicates), min(calls, replicates))
    parameters, status = concatenated(engine.map(run, shares))
    return over_time(parameters, lambda value: value[..., : value.shape[-2] - extra, :]), status


def _refit(model: Model, surface: Surface, start: Parameters) -> tuple[Parameters, Array]:
    estimate = estimate_surface(model, surface, start, refit=True)
    return estimate.parameters, estimate.status


@compiled_for_solver
def _refit_years(
    model: Model, ages: Ages, deaths: Array, exposures: Array, start: Parameters
) -> tuple[Parameters, Array]:
    return _refit(model, as_columns(ages, deaths, exposures), start)


@compiled_for_solver
def _refit_surfaces(
    model: Model, surface: Surface, start: Parameters, deaths: Array, shared: Parameters
) -> tuple[Parameters, Array]:
    def one(drawn: Array, given: Parameters) -> tuple[Parameters, Array]:
        return _refit(model, model.contract.likelihood.redrawn(surface, drawn), start | given)

    def unless_padding(replicate: tuple[Array, Parameters]) -> tuple[Parameters, Array]:
        nothing = (
            jax.tree.map(lambda value: jnp.nan * value, start),
            jnp.array(Status.NO_DATA.value),
        )
        return jax.lax.cond(jnp.isnan(replicate[0]).all(), lambda *_: nothing, one, *replicate)

    results = loops.map(
        unless_padding,
        (deaths, {name: jnp.moveaxis(value, -1, 0) for name, value in shared.items()}),
    )
    return jax.tree.map(lambda array: jnp.moveaxis(array, 0, -1), results)
