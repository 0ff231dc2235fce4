"""Run a model over many series, or over many replicates of one."""

from collections.abc import Sequence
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
from jaxmort.engine.batches import Chunking, map_alike, map_batch
from jaxmort.engine.compiling import compiled, result_shapes
from jaxmort.engine.engine import Engine
from jaxmort.engine.trees import stacked, take
from jaxmort.inference.estimate import estimate_surface, given_common
from jaxmort.inference.groups import Common, pooled_series
from jaxmort.inference.padding import lengthened, surface_of
from jaxmort.numerics.arrays import array_module
from jaxmort.numerics.mapping import is_wide, one_by_one
from jaxmort.numerics.status import Status

# On a CPU, each series is a task of its own. Refits are short, and share a call.
_SERIES = Chunking(cpu_width=1, axis=0)
_REFITS = Chunking(cpu_width=16, axis=0, skips_padding=True, stays_on_device=True)
# The routes round differently, so a solver that enlarges rounding, and whatever makes its data,
# must always take the same one. The first argument is the model.
compiled_for_solver = partial(
    compiled, always=lambda model, *_: model.contract.estimator.sensitive_to_rounding
)


def estimate_all(model: Model, series: Sequence[Series], engine: Engine) -> tuple[Estimate, ...]:
    """Fit a model to each series, and return the estimates as NumPy arrays."""
    contract, label = model.contract, f"Fitting {model.name}"
    commons = estimate_groups(model, series, engine) if contract.joint else {}
    shared = [commons[each.name].shared_with(each) if commons else None for each in series]
    if contract.estimator.per_year:
        arrays = [
            (each.deaths, each.exposures, own) for each, own in zip(series, shared, strict=True)
        ]
        grids = [each.ages for each in series]
        estimates = map_alike(partial(_estimate_years, model), grids, arrays, engine, label=label)
    else:
        estimates = _estimate_series(model, series, shared, engine, label)
    return tuple(
        given_common(commons[each.name].status_for(each), estimate) if commons else estimate
        for each, estimate in zip(series, estimates, strict=True)
    )


def estimate_groups(model: Model, series: Sequence[Series], engine: Engine) -> dict[str, Common]:
    """Fit a joint model's common part to each group, and return it by the name of each series."""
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


def _estimate_series(
    model: Model,
    series: Sequence[Series],
    shared: Sequence[Parameters | None],
    engine: Engine,
    label: str,
) -> list[Estimate]:
    """Fit whole surfaces. Those with the same ages and the same padded length form a batch."""
    over_time, members = model.contract.parameters.changed_over_time, []
    for each, given in zip(series, shared, strict=True):
        surface = surface_of(each)
        extra = surface.years.size - len(each.years)
        start = given and over_time(given, partial(lengthened, extra=extra))
        members.append(stacked([(surface, start)]))
    kinds = [(jax.tree.structure(surface), surface.years.size) for surface, _ in members]
    found = map_alike(partial(_estimate_alike, model), kinds, members, engine, _SERIES, label)
    return [
        _without_padding(model, take(estimate, 0, axis=0), len(each.years))
        for each, estimate in zip(series, found, strict=True)
    ]


def _without_padding(model: Model, estimate: Estimate, years: int) -> Estimate:
    extra, real = estimate.deviance.size - years, slice(years)
    return estimate._replace(
        log_rates=estimate.log_rates[:, real],
        parameters=model.contract.parameters.changed_over_time(
            estimate.parameters, lambda value: value[..., : value.shape[-1] - extra]
        ),
        deviance=estimate.deviance[real],
        log_rate_errors=take(estimate.log_rate_errors, real),
    )


def parameter_shapes(model: Model, series: Series) -> dict[str, tuple[int, ...]]:
    """Return the shapes that a fit would give the parameters, by tracing its solver."""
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


def _estimate_alike(model: Model, kind: Any, *arguments: Any) -> Estimate:
    return _estimate_surfaces(model, *arguments)


@compiled_for_solver
def _estimate_surfaces(model: Model, surfaces: Surface, starts: Parameters | None) -> Estimate:
    return one_by_one(partial(estimate_surface, model), surfaces, starts, axis=0)


def refit(
    model: Model,
    series: Series,
    start: Parameters,
    deaths: Any,
    engine: Engine,
    shared: Parameters | None = None,
) -> tuple[Parameters, Any]:
    """Fit (age, year, replicate) deaths, and return parameters and statuses with that last axis.

    A joint model gets each replicate's `shared` parameters, along the same axis.
    """
    (_, years, replicates), contract = deaths.shape, model.contract
    shared = take(shared or {}, slice(replicates))
    if contract.estimator.per_year:
        exposures, starts = jax.tree.map(
            lambda array: array.repeat(replicates, axis=-1), (series.exposures, start)
        )
        starts |= {name: value.reshape(len(value), -1) for name, value in shared.items()}
        refits = map_batch(
            partial(_refit_years, model, series.ages),
            *(deaths.reshape(len(deaths), -1), exposures, starts),
            engine=engine,
            chunking=Chunking(stays_on_device=True),
        )
        return jax.tree.map(lambda array: array.reshape(*array.shape[:-1], years, -1), refits)
    surface, over_time = surface_of(series), contract.parameters.changed_over_time
    extra = surface.years.size - years
    start = over_time(start, lambda value: lengthened(value, extra))
    shared = over_time(shared, partial(lengthened, extra=extra, axis=-2))
    # Each replicate's cells lie together, which XLA would otherwise gather at every use.
    deaths, shared = _moved((deaths, shared), -1, 0)
    function = partial(_refit_surfaces, model, surface, start)
    refits = map_batch(function, lengthened(deaths, extra), shared, engine=engine, chunking=_REFITS)
    parameters, status = _moved(refits, 0, -1)
    return over_time(parameters, lambda value: value[..., : value.shape[-2] - extra, :]), status


def _moved(tree: Any, source: int, destination: int) -> Any:
    return jax.tree.map(
        lambda array: array_module(array).moveaxis(array, source, destination), tree
    )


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

    def unless_padding(drawn: Array, given: Parameters) -> tuple[Parameters, Array]:
        nothing = (
            jax.tree.map(lambda value: jnp.full_like(value, jnp.nan), start),
            jnp.array(Status.NO_DATA.value),
        )
        return jax.lax.cond(jnp.isnan(drawn).all(), lambda *_: nothing, one, drawn, given)

    return one_by_one(one if is_wide() else unless_padding, deaths, shared, axis=0)
