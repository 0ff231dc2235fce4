"""Rates that follow a given path of life expectancy, as in the UN's projections."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.data.series import SEXES
from jaxmort.demography.life_table import MALE_SHARE
from jaxmort.demography.rotation import positive_pattern, rotated_pattern
from jaxmort.demography.whole_table import Reading, ends_too_early
from jaxmort.engine.batches import Chunking, map_batch
from jaxmort.engine.compiling import compiled
from jaxmort.engine.engine import Engine
from jaxmort.errors import JaxmortError
from jaxmort.forecasting.options import fixed_path
from jaxmort.forecasting.plan import Plan
from jaxmort.inference.bands import median
from jaxmort.inference.draws import Draws
from jaxmort.inference.view import EXCESS, View
from jaxmort.numerics.arrays import array_module, is_traced

# How often the paths are moved towards a given median, and the Newton steps of each move.
_ROUNDS, _NEWTON_STEPS = 3, 30
# In years of life expectancy: a miss that needs no further round, and one that is a failure.
_CLOSE_ENOUGH, _MISSED = 1e-3, 0.05
_YEARS = Chunking(cpu_width=128)


def steered(view: View, plan: Plan, draws: Draws, engine: Engine) -> tuple[Draws, Any]:
    """Move all paths alike, along the forecast's own pattern of decline, to meet a target.

    The target is for the median life expectancy in the `view`. Without one, that stays as it was.
    A target that cannot be met is an error. In a traced forecast it gives NaN, and a false flag.
    """
    series, options, plain = draws.series, plan.options, View(view.model)
    view = plain if options.life_expectancy is None else view
    _require_steerable(view, plan)
    reading = Reading(series.ages, view.age, view.infant_rule)
    share = np.asarray(MALE_SHARE[series.sex])

    def expectancy_of(log_rates: Any) -> Any:
        return map_batch(
            partial(_expectancy, reading, share), log_rates, engine=engine, chunking=_YEARS
        )

    def median_expectancy(draws: Draws) -> Any:
        return draws.band("measures", view, 0.8, engine).centre[0]

    rates, expectancy = draws.band("rates", plain, 0.8, engine).centre, median_expectancy(draws)
    xp = array_module(rates)
    own, has_failed = xp.log(rates), xp.isnan(rates).any()
    if not is_traced(has_failed) and has_failed:
        return draws, True
    at_jump_off = xp.log(median(draws.from_jump_off().rates(plain, engine, slice(1))))
    first = expectancy_of(at_jump_off)[0]
    by_sex = _targets(plan, first, expectancy)
    start = (at_jump_off - draws.jump_off.get(EXCESS, 0))[:, 0]
    targets, pattern = by_sex[series.sex], positive_pattern(start - own[:, -1])
    excess = draws.by_year.get(EXCESS, 0 * own)
    base, patterns = own, xp.broadcast_to(pattern[:, None], own.shape)
    if options.rotate:
        # The whole decline since the jump-off is laid out anew.
        patterns = rotated_pattern(pattern, series.ages, sum(by_sex.values()) / len(by_sex))
        base = (own - excess)[:, :1] + excess
    # The life expectancy of the median rates is not quite the median life expectancy.
    aims = targets - (expectancy - expectancy_of(own))
    draws = replace(draws, jump_off={EXCESS: np.zeros((len(own), 1)), **draws.jump_off})
    match = partial(matched_log_rates, reading, share)
    for _ in range(_ROUNDS):
        change = map_batch(match, base, patterns, aims, engine=engine, chunking=_YEARS) - own
        draws = replace(draws, by_year={**draws.by_year, EXCESS: excess + change})
        missed = targets - median_expectancy(draws)
        is_close = abs(missed).max() < _CLOSE_ENOUGH
        if not is_traced(is_close) and is_close:
            break
        aims = aims + missed * ~is_close
    is_met = (abs(missed).max() < _MISSED) | has_failed
    if not engine.is_traced and not is_met:
        at = np.argmax(~(abs(missed) < _MISSED))
        raise JaxmortError(
            f"No rates of {series.name} with this pattern of decline give a life expectancy of "
            f"{targets[at]:.1f} at age {reading.shown.first:g} in {draws.years[at]}. Check the "
            "target."
        )
    return replace(
        draws, by_year={**draws.by_year, EXCESS: excess + change * xp.where(is_met, 1, np.nan)}
    ), is_met


def _require_steerable(view: View, plan: Plan) -> None:
    ages, rotate = plan.series.ages, plan.options.rotate
    if ends_too_early(ages) or (rotate and ages.first > 0):
        raise JaxmortError(
            f"life_expectancy= needs ages up to 84, and rotate= from birth; they are {ages}."
        )
    if view.without or (rotate and view.ages(ages).first > 0):
        raise JaxmortError(
            "life_expectancy= is a target for all causes of death, and with rotate= it is at "
            "birth. Give without= or age= to the forecast's tables instead."
        )


@compiled
def matched_log_rates(
    reading: Reading, male_share: Array, base: Array, pattern: Array, targets: Array
) -> Array:
    """Return `base - k pattern`, with each year's k such that life expectancy is its target."""
    pattern = pattern / pattern.max(axis=0)

    def improved(progress: Array, base: Array, pattern: Array, targets: Array) -> Array:
        def expectancy(at: Array) -> Array:
            return reading.measure("life_expectancy", jnp.exp(base - at * pattern), male_share)

        value, slope = jax.jvp(expectancy, (progress,), (jnp.ones_like(progress),))
        return progress + jnp.clip((targets - value) / jnp.maximum(slope, 1e-7), -0.5, 0.5)

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        progress = improved(state[0], *held)
        return progress, jnp.abs(progress - state[0]) > 1e-7, state[2] + 1

    held, start = jax.lax.stop_gradient((base, pattern, targets)), jnp.zeros(len(targets))
    progress = jax.lax.while_loop(
        lambda state: state[1].any() & (state[2] < _NEWTON_STEPS),
        step,
        (start, start == 0, jnp.array(0)),
    )[0]
    # Two more steps from the solution carry its first and second derivatives.
    progress = jax.lax.fori_loop(0, 2, lambda _, at: improved(at, base, pattern, targets), progress)
    return base - progress * pattern


@compiled
def _expectancy(reading: Reading, male_share: Array, log_rates: Array) -> Array:
    return reading.measure("life_expectancy", jnp.exp(log_rates), male_share)


def _targets(plan: Plan, first: Any, own: Any) -> dict[str, Any]:
    """Lay out the targets by sex. After the last given year, the gains are the model's `own`."""
    given, series, years = plan.options.life_expectancy, plan.series, plan.future
    if given is None:
        return {series.sex: own}
    is_by_sex = isinstance(given, Mapping) and given and set(given) <= set(SEXES)
    xp, paths = array_module(own), {}
    for sex, points in (given if is_by_sex else {series.sex: given}).items():
        if not isinstance(points, Mapping) or not points:
            raise JaxmortError("life_expectancy is {year: value}, or a dict of those by sex.")
        path = fixed_path("life_expectancy", points, years, series.step)
        last = path.years[-1]
        if last < years[0] or path.values.min() <= 0:
            raise JaxmortError(f"life_expectancy needs positive values from {years[0]} on.")
        later_gains = (years > last) * (own - xp.interp(last, 1.0 * years, own))
        paths[sex] = path.at(years, plan.year_at(plan.jump_off), first) + later_gains
    if series.sex not in paths:
        raise JaxmortError(f"life_expectancy has no path for {series.name}.")
    return paths
