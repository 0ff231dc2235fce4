"""Deaths drawn anew around a fit, in blocks of replicates."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from jaxmort.core.estimates import Estimate
from jaxmort.core.model import Model
from jaxmort.core.parameters import Parameters
from jaxmort.data.series import Series
from jaxmort.engine.batches import Chunking, map_batch
from jaxmort.engine.engine import Engine
from jaxmort.engine.trees import concatenated, to_host
from jaxmort.inference.batch import compiled_for_solver
from jaxmort.inference.seeds import Seed, generator, is_key, number_from
from jaxmort.numerics.arrays import array_module, is_traced

# The replicates that share a stream of random numbers. Changing it would change every seed's draws.
_SURFACE_BLOCK = 32
# Each member of this batch is a single cell.
_CELLS = Chunking(cpu_width=1 << 15, stays_on_device=True)


def block_size(model: Model, series: Series) -> int:
    """Return how many replicates share a stream of random numbers.

    The user cannot change it, so the draws do not depend on chunks or workers.
    """
    alone = model.contract.estimator.per_year and not model.contract.joint
    return max(32, 1024 // len(series.years)) if alone else _SURFACE_BLOCK


def resampled_deaths(
    model: Model,
    series: Series,
    estimate: Estimate,
    method: str,
    seed: Seed,
    blocks: Sequence[int],
    engine: Engine,
) -> Any:
    """Return (age, year, replicate) deaths, which are NaN where the data or the fit have none.

    A drawn count has no derivative of its own. It moves with the fitted deaths so as to keep its
    distance from them in standard deviations.
    """
    xp = array_module(series.deaths, series.exposures, estimate.log_rates)
    unknown = xp.isnan(series.deaths + series.exposures + estimate.log_rates)
    seen = series.observed & ~unknown
    deaths, exposures, log_rates = (
        xp.where(seen, each, 0) for each in (series.deaths, series.exposures, estimate.log_rates)
    )
    moving = xp.stack([deaths, exposures, seen * xp.exp(log_rates)])
    cells, estimate = jax.tree.map(_held, (moving, estimate))
    if method == "poisson":
        draw = partial(_counts, model, replace(series, deaths=None, exposures=None), blocks)  # type: ignore[arg-type]
        drawn = _on_host(
            draw, seed, cells, estimate.parameters, len(blocks) * block_size(model, series)
        )
    else:
        held = replace(series, deaths=_held(series.deaths), exposures=_held(series.exposures))
        drawn = _from_residuals(model, held, estimate, cells, seed, blocks, engine)
    if is_traced(moving):
        mean, held_mean = (
            model.contract.likelihood.outcomes(*each)[0][1][..., None] for each in (moving, cells)
        )
        drawn += (mean - held_mean) * (1 + drawn / xp.maximum(held_mean, 1e-300)) / 2
    return array_module(drawn, unknown).where(unknown[..., None], np.nan, drawn)


def _held(array: Any) -> Any:
    return jax.lax.stop_gradient(array) if is_traced(array) else array


def _counts(
    model: Model, labels: Series, blocks: Sequence[int], seed: int, cells: Any, fitted: Parameters
) -> np.ndarray:
    likelihood, size = model.contract.likelihood.given(to_host(fitted)), block_size(model, labels)
    deaths, exposures, rates = np.asarray(cells)
    streams = (generator(seed, labels, "poisson", index) for index in blocks)
    return concatenated([likelihood.draw(each, deaths, exposures, rates, size) for each in streams])


def _on_host(draw: Any, seed: Seed, cells: Any, fitted: Parameters, count: int) -> Any:
    """Draw with NumPy, so that a seed gives the same counts inside a program as outside it."""
    if is_key(seed):
        arguments = number_from(seed), cells, fitted
    else:
        draw, arguments = partial(draw, seed), (cells, fitted)  # type: ignore[assignment]
    if not is_traced(arguments):
        return draw(*arguments)
    shape = jax.ShapeDtypeStruct((*cells.shape[1:], count), float)
    return jax.pure_callback(draw, shape, *arguments, vmap_method="sequential")


def _from_residuals(
    model: Model,
    series: Series,
    estimate: Estimate,
    cells: Any,
    seed: Seed,
    blocks: Sequence[int],
    engine: Engine,
) -> Any:
    """Redraw residuals from the whole surface, or, for a per-year model, within each year."""
    residuals, size = (
        model.contract.likelihood.residuals(series, estimate.log_rates),
        block_size(model, series),
    )
    pools = residuals if model.contract.estimator.per_year else residuals.reshape(-1, 1)
    streams = (generator(seed, series, "residual", index) for index in blocks)
    uniforms = concatenated([each.random((*pools.shape, size)) for each in streams])
    xp = array_module(pools, uniforms)
    counts = xp.maximum((~xp.isnan(pools)).sum(axis=0), 1)[:, None]
    picks = (uniforms * counts).astype(int)
    drawn = xp.nan_to_num(xp.sort(pools, axis=0))[picks, np.arange(pools.shape[1])[:, None]]
    repeated = (each.ravel().repeat(picks.shape[-1]) for each in cells)
    function = partial(_deaths_with_residual, model)
    deaths = map_batch(function, drawn.ravel(), *repeated, engine=engine, chunking=_CELLS)
    return deaths.reshape(*residuals.shape, -1)


@compiled_for_solver
def _deaths_with_residual(model: Model, *cells: Array) -> Array:
    return model.contract.likelihood.deaths_with_residual(*cells)
