"""Rates that follow a given path of life expectancy, as in the UN's projections."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.data.series import SEXES, Series
from jaxmort.demography.life_table import MALE_SHARE
from jaxmort.demography.rotation import positive_pattern, rotated_pattern
from jaxmort.demography.whole_table import Reading, ends_too_early
from jaxmort.engine.chunks import map_chunks
from jaxmort.engine.compiling import compiled
from jaxmort.engine.engine import Engine
from jaxmort.errors import JaxmortError
from jaxmort.forecasting.options import fixed_path
from jaxmort.forecasting.plan import Plan
from jaxmort.inference.draws import Draws
from jaxmort.inference.view import EXCESS, JUMP_OFF, View

_ROUNDS, _NEWTON_STEPS = 3, 30
# In years of life expectancy.
_MISSED = 0.05


def steered(view: View, plan: Plan, draws: Draws, engine: Engine) -> Draws:
    """Move all paths alike, along the forecast's own pattern of decline, to meet a target.

    The target is for the median life expectancy in the `view`. Without one, that stays as it was.
    """
    series, options, plain = draws.series, plan.options, View(view.model)
    ages, share = series.ages, np.asarray(MALE_SHARE[series.sex])
    view = plain if options.life_expectancy is None else view
    if ends_too_early(ages) or (options.rotate and ages.first > 0):
        raise JaxmortError(
            f"life_expectancy= needs ages up to 84, and rotate= from birth; they are {ages}."
        )
    if view.without or (options.rotate and view.ages(ages).first > 0):
        raise JaxmortError(
            "life_expectancy= is a target for all causes of death, and with rotate= it is at "
            "birth. Give without= or age= to the forecast's tables instead."
        )
    own = np.log(draws.bands(plain, 0.8, engine).rates.centre)
    if np.isnan(own).any():
        return draws

    def median_expectancy(draws: Draws) -> np.ndarray:
        return draws.bands(view, 0.8, engine).measures.centre[0]

    reading, expectancy = Reading(ages, view.age, view.infant_rule), median_expectancy(draws)
    now = plan.estimate.log_rates[:, plan.jump_off, None]
    if JUMP_OFF in draws.parameters and plan.origin == plan.jump_off:
        now = np.log(draws.from_jump_off().evaluate(plain, slice(1), engine, slice(1))[0][:, 0])
    first = _expectancies(np.asarray(now), reading, share)[0]
    by_sex = _targets(
        options.life_expectancy, series, series.years[plan.jump_off], first, draws.years, expectancy
    )
    start = plan.estimate.log_rates[:, plan.origin]
    targets, pattern = by_sex[series.sex], positive_pattern(start - own[:, -1])[:, None]
    excess = draws.by_year.get(EXCESS, 0 * own)
    draws = replace(draws, jump_off={EXCESS: np.zeros((len(own), 1)), **draws.jump_off})
    base = own
    if options.rotate:
        # The whole decline since the jump-off is laid out anew.
        pattern = rotated_pattern(pattern[:, 0], ages, np.mean(list(by_sex.values()), axis=0))
        base = (own - excess)[:, :1] + excess
    aims = targets - (expectancy - _expectancies(own, reading, share))
    for _ in range(_ROUNDS):
        change = matched_log_rates(base, pattern, aims, reading, share) - own
        draws = replace(draws, by_year={EXCESS: excess + change})
        missed = targets - median_expectancy(draws)
        if np.abs(missed).max() < 1e-3:
            break
        aims = aims + missed
    if not np.abs(missed).max() < _MISSED:
        at = np.argmax(~(np.abs(missed) < _MISSED))
        raise JaxmortError(
            f"No rates of {series.name} with this pattern of decline give a life expectancy of "
            f"{targets[at]:.1f} at age {reading.shown.first:g} in {draws.years[at]}. Check the "
            "target."
        )
    return draws


def matched_log_rates(
    base: np.ndarray, pattern: np.ndarray, targets: np.ndarray, reading: Reading, male_share: Any
) -> np.ndarray:
    """`base - k pattern`, with each year's k such that life expectancy is its target."""
    pattern, progress = pattern / pattern.max(axis=0), np.zeros(len(targets))
    for _ in range(_NEWTON_STEPS):
        here, near = (
            _expectancies(base - (progress + by) * pattern, reading, male_share) for by in (0, 1e-5)
        )
        if np.abs(targets - here).max() < 1e-8:
            break
        progress += np.clip(1e-5 * (targets - here) / np.maximum(near - here, 1e-12), -0.5, 0.5)
    return base - progress * pattern


def _expectancies(log_rates: np.ndarray, reading: Reading, male_share: Any) -> np.ndarray:
    return map_chunks(
        partial(_expectancy, reading, male_share), log_rates, engine=Engine(), size=128
    )


@compiled
def _expectancy(reading: Reading, male_share: Array, log_rates: Array) -> Array:
    return reading.measure("life_expectancy", jnp.exp(log_rates), male_share)


def _targets(
    given: Any, series: Series, jump_off: int, first: float, years: np.ndarray, own: np.ndarray
) -> dict[str, np.ndarray]:
    """By sex. After the last given year, the gains are the model's own."""
    if given is None:
        return {series.sex: own}
    is_by_sex = isinstance(given, Mapping) and given and set(given) <= set(SEXES)
    paths = {}
    for sex, points in (given if is_by_sex else {series.sex: given}).items():
        if not isinstance(points, Mapping) or not points:
            raise JaxmortError("life_expectancy is {year: value}, or a dict of those by sex.")
        path, last = (
            fixed_path("life_expectancy", points, years, jump_off, first),
            max(map(int, points)),
        )
        if last <= jump_off or not (np.isfinite(path) & (path > 0)).all():
            raise JaxmortError(f"life_expectancy needs positive values in years after {jump_off}.")
        paths[sex] = path + np.where(years > last, own - np.interp(last, years, own), 0)
    if series.sex not in paths:
        raise JaxmortError(f"life_expectancy has no path for {series.name}.")
    return paths
