"""A forecast's random numbers: a series' own, or those that it shares with its group."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxmort.core.forecaster import NoiseShape, Surprises
from jaxmort.core.requirements import group_name
from jaxmort.data.series import Series
from jaxmort.engine.trees import concatenated, take
from jaxmort.forecasting.plan import Plan
from jaxmort.inference.seeds import generator
from jaxmort.numerics.arrays import array_module, is_traced
from jaxmort.timeseries.joint import Noise

# So many past steps are mixed. A step has its place among them by the calendar.
_MIXED_STEPS = 50
# A correlation that was seen over n steps is shrunk by the factor n / (n + this).
_SHRINKAGE = 10
# The world's noise comes in blocks of this many future steps, which also follow the calendar.
_BLOCK = 4


class NoiseGroup(NamedTuple):
    """Series that move together. They draw from one stream, which follows one calendar."""

    stream: Series
    first_year: int
    # The first and the last of their origins, as years.
    earliest_origin: Any
    latest_origin: Any
    # Bounds on those two that are known even where the origins are traced.
    origin_range: tuple[int, int]

    @classmethod
    def of(cls, plans: Sequence[Plan], across: str) -> "NoiseGroup":
        population, sex = group_name(plans[0].series, across)
        origins = [plan.year_at(plan.origin) for plan in plans]
        origins = array_module(*origins).stack(origins)
        bounds = [int(plan.year_at(end)) for plan in plans for end in plan.origin_range]
        return cls(
            replace(plans[0].series, population=population, sex=sex),
            min(int(plan.series.years[0]) for plan in plans),
            origins.min(),  # type: ignore[attr-defined]
            origins.max(),  # type: ignore[attr-defined]
            (min(bounds), max(bounds)),
        )


def drawn_noise(plan: Plan, shape: NoiseShape, group: NoiseGroup | None, state: Any) -> Noise:
    """Draw (step, shock, refit, pair) and (coefficient, refit, pair) deviates.

    Each serves a mirrored pair of paths, which steadies the median. They are drawn step by step, so
    that a longer horizon leaves the earlier years as they were.
    """
    streams = _Streams(plan, group)
    if group is not None and (loadings := plan.forecaster.loadings(state)) is None:
        shocks = streams.shared("shocks", 0, shape.shocks)
        coefficients = streams.normal(group.stream, "coefficients", shape.coefficients)
    else:
        shocks = streams.normal(plan.series, "shocks", plan.steps, shape.shocks)
        coefficients = streams.normal(plan.series, "coefficients", shape.coefficients)
        if group is not None:
            shocks, coefficients = _correlated(
                Noise(shocks, coefficients), streams, shape, loadings
            )
    if plan.forecaster.mixes_past_years:
        surprises = plan.forecaster.surprises(state)
        shocks, coefficients = _with_world(Noise(shocks, coefficients), streams, surprises)
    if plan.forecaster.follows_nation:
        own = streams.normal(replace(plan.series, sex="total"), "region", plan.steps, 1)
        shocks = concatenated([shocks[:, :-1], own], 1)
    if not plan.options.parameter_uncertainty:
        coefficients = (
            coefficients * (np.arange(shape.coefficients) >= shape.uncertain)[:, None, None]
        )
    return Noise(shocks, coefficients)


class _Streams:
    """The deviates of one series, and those of its group as seen from that series' origin."""

    def __init__(self, plan: Plan, group: NoiseGroup | None) -> None:
        self.plan, self.group = plan, group

    def normal(self, stream: Series, purpose: str, *size: int, block: int = 0) -> Any:
        options = self.plan.options
        pairs = (max(options.refits, 1), -(-options.paths_a_refit // 2))
        return generator(options.seed, stream, purpose, block).standard_normal((*size, *pairs))

    def shared(self, purpose: str, leading: int, width: Any, room: int | None = None) -> Any:
        """Return `leading` rows and one for each step, from a stream with rows of this width.

        The stream begins at the group's earliest origin. A traced width needs the `room` for it.
        """
        plan, group, room = self.plan, self.group, room or width
        assert group is not None
        late = -plan.steps_to(group.earliest_origin)
        late = late * (late > 0)
        spare = (
            int(plan.year_at(plan.origin_range[1])) - group.origin_range[0]
        ) // plan.series.step
        deviates = self.normal(group.stream, purpose, spare + leading + plan.steps, room)
        if not is_traced((late, width)):
            return deviates[late : late + leading + plan.steps]
        flat = (late + np.arange(leading + plan.steps))[:, None] * width + np.arange(room)
        return take(deviates.reshape(-1, *deviates.shape[2:]), flat, axis=0)


def _with_world(own: Noise, streams: _Streams, surprises: Surprises) -> Noise:
    """Make some noise a random mixture of the past years, the same for all populations.

    Each weighs the years by its own surprises, scaled to a sum of squares of 1. So its noise stays
    standard normal, any two are correlated as their surprises were, and none needs the others.
    """
    plan, step = streams.plan, streams.plan.series.step
    past = surprises.by_year[: len(plan.series.years)]
    xp = array_module(past, plan.origin, *own)
    places = plan.series.years // step % _MIXED_STEPS == np.arange(_MIXED_STEPS)[:, None]
    weights, count = (1.0 * places) @ past, 1.0 * (past != 0).sum()
    share = count / (count + _SHRINKAGE)
    weights = weights * xp.sqrt(share) / xp.sqrt(weights @ weights + 1e-300)
    world = replace(plan.series, population="the world", sex="total")

    def mixed(purpose: str, *size: int, block: int = 0) -> Any:
        deviates = streams.normal(world, purpose, *size, _MIXED_STEPS, block=block)
        return xp.tensordot(deviates, weights, (-3, 0))

    first, last = (int(plan.year_at(end)) // step + 1 for end in plan.origin_range)
    blocks = range(first // _BLOCK, (last + plan.steps - 1) // _BLOCK + 1)
    by_step = concatenated(
        [mixed("years", _BLOCK, len(surprises.shocks), block=at) for at in blocks], 0
    )
    start = plan.year_at(plan.origin) // step + 1 - _BLOCK * blocks[0]
    shocks = take(by_step, start + np.arange(plan.steps), axis=0)
    coefficients = mixed("lasting", len(surprises.coefficients))

    def joined(noise: Any, mixtures: Any, columns: tuple[int, ...]) -> Any:
        places = 1.0 * (np.arange(noise.shape[-3])[:, None] == np.array(columns))
        kept = 1 + places.sum(axis=1) * (xp.sqrt(1 - share) - 1)
        return kept[:, None, None] * noise + xp.moveaxis(
            xp.tensordot(mixtures, places, (-3, 1)), -1, -3
        )

    return Noise(
        joined(own.shocks, shocks, surprises.shocks),
        joined(own.coefficients, coefficients, surprises.coefficients),
    )


def _correlated(own: Noise, streams: _Streams, shape: NoiseShape, loadings: Any) -> Noise:
    """Make each future year a random mixture of the past years, the same for the whole group."""
    plan, group = streams.plan, streams.group
    assert group is not None
    known, years, room = (
        (year - group.first_year) // plan.series.step + 1
        for year in (plan.year_at(plan.origin), group.latest_origin, group.origin_range[1])
    )
    by_year = streams.shared("mixtures", 1, years, room)[1:]
    shocks = _mixed(own.shocks, loadings[0], by_year, known)
    # The stream's first row is for the coefficients, whatever the origin.
    for_coefficients = streams.normal(group.stream, "mixtures", 1, room)
    coefficients = _mixed(own.coefficients[None], loadings[1], for_coefficients, known)[0]
    if loadings[2] is not None:
        # A cohort index mixes the past cohorts. Those that are alive already come first.
        alive = shape.coefficients - shape.uncertain
        by_cohort = concatenated([coefficients[-alive:, None], shocks[:, -1:]], 0)
        mixtures = streams.shared("cohorts", alive, alive + years, alive + room)
        by_cohort = _mixed(by_cohort, loadings[2], mixtures, alive + known)
        coefficients = concatenated([coefficients[:-alive], by_cohort[:alive, 0]], 0)
        shocks = concatenated([shocks[:, :-1], by_cohort[alive:]], 1)
    if plan.forecaster.resample:
        # The first shock picks the year whose residuals are redrawn, which is the same for all.
        shocks = concatenated([streams.shared("years", 0, 1), shocks[:, 1:]], 1)
    return Noise(shocks, coefficients)


def _mixed(own: Any, loadings: Any, mixtures: Any, known: Any) -> Any:
    """Replace the columns that have loadings. Those end with the last of the `known` years."""
    xp, (length, width) = array_module(own, loadings, mixtures, known), loadings.shape
    rows = np.arange(mixtures.shape[1]) + length - known
    inside = (rows >= 0) & (rows < length)
    placed = inside[:, None] * take(loadings, xp.clip(rows, 0, length - 1), axis=0)
    mixed = xp.moveaxis(xp.tensordot(placed, mixtures, (0, 1)), 0, 1)
    kept = own[:, :width] * ~loadings.any(axis=0)[:, None, None]
    return concatenated([kept + mixed, own[:, width:]], 1)
