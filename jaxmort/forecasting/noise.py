"""A forecast's random numbers: a series' own, and those that it shares with others.

Series move together by mixing the past. Each future year draws one deviate for each past year, and
every series weighs those by its own past surprises. So any two are correlated as their surprises
were, and none needs to know of the others.
"""

import functools
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxmort.core.forecaster import NoiseShape, Surprises
from jaxmort.core.requirements import group_name
from jaxmort.data.series import Series
from jaxmort.engine.trees import concatenated, take
from jaxmort.forecasting.plan import Plan
from jaxmort.inference.seeds import generator, is_key, labelled_generator
from jaxmort.numerics.arrays import array_module, is_traced
from jaxmort.numerics.linalg.dense import cholesky_by_columns
from jaxmort.timeseries.joint import Noise

# So many past steps are mixed. A step has its place among them by the calendar.
_MIXED_STEPS = 50
# Their share of the variance. The little that is left keeps the rest of the noise well defined.
_MIXED_SHARE = 0.99
# The shared noise comes in blocks of this many future steps, which also follow the calendar.
_BLOCK = 4
# Blocks for up to this many pairs of paths are kept for the next series, at 8 MB each at most.
_KEPT_PAIRS, _KEPT_BLOCKS = 5000, 48
# The shares of the variance of a model's error that are common to an era, and to both sexes.
_ERA_SHARE, _SEXES_SHARE = 0.8, 0.9


def drawn_noise(plan: Plan, shape: NoiseShape, state: Any) -> Noise:
    """Draw (step, shock, refit, pair) and (coefficient, refit, pair) deviates.

    Each serves a mirrored pair of paths, which steadies the median. They are drawn step by step, so
    that a longer horizon leaves the earlier years as they were.
    """
    stream = _own_stream(plan)
    shocks = _normal(plan, stream, "shocks", plan.steps, shape.shocks)
    coefficients = _normal(plan, stream, "coefficients", shape.coefficients)
    if plan.moves_across and (loadings := plan.forecaster.loadings(state)):
        shocks, coefficients = _with_others(plan, Noise(shocks, coefficients), shape, loadings)
    if shape.apart:
        own = _normal(plan, replace(plan.series, sex="total"), "apart", plan.steps, shape.apart)
        shocks = concatenated([shocks[:, : -shape.apart], own], 1)
    if not plan.options.parameter_uncertainty:
        is_certain = np.arange(shape.coefficients) >= shape.uncertain
        coefficients = coefficients * is_certain[:, None, None]
    return Noise(shocks, coefficients)


def own_deviates(plan: Plan, purpose: str, count: int) -> Float[Any, "deviate path"]:
    """Draw deviates for each path, which no other series shares."""
    return _mirrored(plan, _normal(plan, plan.series, purpose, count))


def era_deviates(plan: Plan, purpose: str, count: int) -> Float[Any, "deviate path"]:
    """Draw deviates for each path, of which all populations share much and the sexes most.

    Series that a model holds together share all of them, or they would drift apart.
    """
    stream = _own_stream(plan)
    population, sex = (
        group_name(stream, plan.group) if plan.group else (stream.population, stream.sex)
    )
    sexes = sex if plan.moves_across == "population" else "both"
    streams = [
        (("all", sexes), _ERA_SHARE),
        ((population, sexes), _SEXES_SHARE - _ERA_SHARE),
        ((population, sex), 1 - _SEXES_SHARE),
    ]
    parts = (
        np.sqrt(share)
        * _normal(plan, replace(plan.series, population=name, sex=sex), f"{purpose} {at}", count)
        for at, ((name, sex), share) in enumerate(streams)
    )
    return _mirrored(plan, sum(parts))


def _own_stream(plan: Plan) -> Series:
    """Return the labels of a series' noise. Series in one company have the same."""
    first, *others = plan.company or [plan.series]
    return replace(first, sex="both") if others else first


def _pairs(plan: Plan) -> tuple[int, int]:
    return max(plan.options.refits, 1), -(-plan.options.paths_a_refit // 2)


def _normal(plan: Plan, stream: Series, purpose: str, *size: int) -> Any:
    return generator(plan.options.seed, stream, purpose).standard_normal((*size, *_pairs(plan)))


def _mirrored(plan: Plan, deviates: Float[Any, "deviate refit pair"]) -> Any:
    both = concatenated([deviates, -deviates])[..., : plan.options.paths_a_refit]
    return both.reshape(len(deviates), -1)


def _with_others(plan: Plan, own: Noise, shape: NoiseShape, loadings: Surprises) -> Noise:
    by_year = _shared_steps(plan, "years", plan.steps)
    shocks = _mixed(plan, own.shocks, loadings.shocks, by_year)
    lasting = _shared_block(plan, "coefficients", 0)[:1]
    coefficients = _mixed(plan, own.coefficients[None], loadings.coefficients, lasting)[0]
    if loadings.by_cohort is not None:
        # A cohort index mixes the past cohorts. Those that are alive already come first.
        alive = shape.coefficients - shape.uncertain
        by_cohort = concatenated([coefficients[-alive:, None], shocks[:, -1:]], 0)
        shared = _shared_steps(plan, "cohorts", len(by_cohort))
        by_cohort = _mixed(plan, by_cohort, loadings.by_cohort, shared)
        coefficients = concatenated([coefficients[:-alive], by_cohort[:alive, 0]], 0)
        shocks = concatenated([shocks[:, :-1], by_cohort[alive:]], 1)
    if plan.forecaster.resample:
        # The first shock picks the year whose residuals are redrawn, which is the same for all.
        shocks = concatenated([by_year[:, :1], shocks[:, 1:]], 1)
    return Noise(shocks, coefficients)


def _mixed(
    plan: Plan,
    own: Float[Any, "step column refit pair"],
    loadings: Float[Any, "year column"],
    shared: Float[Any, "step place refit pair"],
) -> Any:
    """Mix the first columns from the `shared` deviates, and top them up to a standard normal."""
    xp, (length, width) = array_module(own, loadings, shared, plan.origin), loadings.shape
    ago = (plan.year_at(plan.origin) // plan.series.step - np.arange(_MIXED_STEPS)) % _MIXED_STEPS
    rows = take(xp.nan_to_num(loadings), xp.maximum(length - 1 - ago, 0), axis=0)
    placed = np.sqrt(_MIXED_SHARE) * (ago < length)[:, None] * rows
    cholesky: Any = cholesky_by_columns if is_traced(placed) else xp.linalg.cholesky
    rest = cholesky(np.eye(width) - placed.T @ placed)
    mixed = placed.T @ shared.reshape(*shared.shape[:2], -1)
    mixed += rest @ own[:, :width].reshape(mixed.shape)
    return concatenated([mixed.reshape(own[:, :width].shape), own[:, width:]], 1)


def _shared_steps(plan: Plan, purpose: str, count: int) -> Any:
    """Return the shared deviates of so many steps after the origin."""
    first, last = (int(plan.year_at(end)) // plan.series.step + 1 for end in plan.origin_range)
    blocks = range(first // _BLOCK, (last + count - 1) // _BLOCK + 1)
    deviates = concatenated([_shared_block(plan, purpose, block) for block in blocks], 0)
    start = plan.year_at(plan.origin) // plan.series.step + 1 - _BLOCK * blocks[0]
    rows = start + np.arange(count) if plan.is_traced else slice(start, start + count)
    return take(deviates, rows, axis=0)


def _shared_block(plan: Plan, purpose: str, block: int) -> Any:
    seed, pairs = plan.options.seed, _pairs(plan)
    labels = group_name(_own_stream(plan), str(plan.moves_across))
    is_kept = not is_key(seed) and pairs[0] * pairs[1] <= _KEPT_PAIRS
    return (_kept_block if is_kept else _block)(seed, labels, f"shared {purpose}", block, pairs)


def _block(seed: Any, labels: tuple[str, str], purpose: str, block: int, pairs: Any) -> Any:
    random = labelled_generator(seed, labels, purpose, block)
    return random.standard_normal((_BLOCK, _MIXED_STEPS, *pairs))


_kept_block = functools.lru_cache(_KEPT_BLOCKS)(_block)
