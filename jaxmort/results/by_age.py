"""`decompose`: the difference between two populations, sexes or years, by age."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxmort.data.mortality_data import MortalityData, require_data
from jaxmort.data.series import Series
from jaxmort.data.tables import of_measure, tidy
from jaxmort.demography.by_age import AGE_METHODS, contributions
from jaxmort.demography.life_table import MALE_SHARE
from jaxmort.demography.measures import MEASURES
from jaxmort.demography.whole_table import Reading
from jaxmort.engine.batches import Chunking, map_batch
from jaxmort.engine.compiling import compiled
from jaxmort.engine.engine import Engine
from jaxmort.errors import JaxmortError, keywords_checked, require_choice, require_count
from jaxmort.forecasting.lexis import Cells
from jaxmort.inference.bands import band
from jaxmort.inference.observed import observed_schedules
from jaxmort.inference.view import View
from jaxmort.numerics.arrays import summing_to
from jaxmort.numerics.mapping import vectorised
from jaxmort.results.observed import observed
from jaxmort.results.path_tables import PathTables

# Each draw needs a life table for every age, so more draws than this are thinned.
_MOST_DRAWS = 500


class _Side(NamedTuple):
    """One schedule: (part, age) central rates, and the same with a last axis of any draws."""

    series: Series
    parts: tuple[str, ...]
    rates: np.ndarray
    draws: np.ndarray | None = None
    level: float | None = None


@keywords_checked
def decompose(
    a: Any,
    b: Any,
    *,
    method: str | None = None,
    measure: str = "life_expectancy",
    years: int | tuple[int, int] | None = None,
    age: float | None = None,
) -> pd.DataFrame:
    """Split the measure of `b` less that of `a` into the contribution of each age.

    Args:
        a: One series: data, a fit, a bootstrap, a posterior or a forecast. For causes of death, a
            dict of data by cause.
        b: Another, with the same ages.
        method: `"arriaga"` (Arriaga 1984), the default for life expectancy and for that alone;
            `"stepwise"` replacement in both directions (Andreev, Shkolnikov and Begun 2002); or
            `"gradient"`, the default otherwise (Horiuchi, Wilmoth and Pletcher 2008).
        years: The year of `a` and the year of `b`, or one year for both. It can be left out
            if each has only one.

    Returns:
        `population, sex, age, value`, where the values add up to the difference. Causes, and the
        components of a model, add `component`. Results with intervals add `lower, upper`.

    Examples:
        >>> men, women = (data.select(sex=sex, years=2012) for sex in ("male", "female"))
        >>> round(float(jm.decompose(men, women)["value"].sum()), 1)
        4.0
    """
    method = method or ("arriaga" if measure == "life_expectancy" else "gradient")
    require_choice("method", method, AGE_METHODS)
    require_choice("measure", measure, MEASURES)
    if method == "arriaga" and measure != "life_expectancy":
        raise JaxmortError(
            f"Arriaga's method is for life expectancy. For {measure}, use 'gradient' or 'stepwise'."
        )
    sides = [_side(each, year) for each, year in zip((a, b), _two_years(years), strict=True)]
    first, second = (side.series for side in sides)
    if first.ages != second.ages:
        raise JaxmortError(
            f"The two have different ages, {first.ages} and {second.ages}. Select a common range."
        )
    if sides[0].parts != sides[1].parts:
        if isinstance(a, Mapping) or isinstance(b, Mapping):
            raise JaxmortError("The two need the same causes, in the same order.")
        sides = [
            side._replace(
                parts=(),
                rates=side.rates.sum(0, keepdims=True),
                draws=None if side.draws is None else side.draws.sum(0, keepdims=True),
            )
            for side in sides
        ]
    reading = Reading(first.ages.starting_at(age))
    reading.check()
    count = min((side.draws.shape[-1] for side in sides if side.draws is not None), default=0)
    ends = [
        np.dstack(
            [
                side.rates,
                side.rates[..., None].repeat(count, -1)
                if side.draws is None
                else side.draws[..., :count],
            ]
        )[:, -len(reading.ages) :]
        for side in sides
    ]
    shares = np.array([MALE_SHARE[first.sex], MALE_SHARE[second.sex]])
    function = partial(_by_age_and_part, method, measure, reading, shares)
    chunking = Chunking(16 if count else 1, footprint=32 * len(reading.ages) ** 2)
    values = map_batch(function, *ends, engine=Engine(), chunking=chunking).swapaxes(0, 1)
    if np.isnan(values[..., 0]).any():
        raise JaxmortError(
            f"{first.name} and {second.name} do not both have a {measure} in those years."
        )
    columns = {"age": reading.ages.labels[:, None]} | (
        {"component": np.array(sides[0].parts)} if sides[0].parts else {}
    )
    columns["value"] = values[..., 0]
    if count:
        _, columns["lower"], columns["upper"] = band(
            values[..., 1:], cast(float, sides[0].level or sides[1].level)
        )
    names = {
        key: " to ".join(dict.fromkeys(each))
        for key, each in (
            ("population", [first.population, second.population]),
            ("sex", [first.sex, second.sex]),
        )
    }
    both = replace(first, population=names["population"], sex=names["sex"])
    return of_measure(tidy([(both, columns)]), measure)


def _two_years(years: Any) -> list[Any]:
    pair = list(years) if isinstance(years, list | tuple | np.ndarray) else [years] * 2
    if len(pair) != 2:
        raise JaxmortError(f"years is one year, or a pair with one for each side, not {years!r}.")
    for year in pair:
        require_count("A year", 0 if year is None else year, 0)
    return pair


def _side(given: Any, year: int | None) -> _Side:
    if isinstance(given, Mapping) and given:
        return _by_cause(given, year)
    if isinstance(given, MortalityData) and len(given) == 1:
        (series,) = given.select(years=year).series
        if len(series.years) == 1:
            return _Side(series, (), observed_schedules((series,), Engine(chunk_size=1))[0].rates.T)
    result = observed(given) if isinstance(given, MortalityData) else given
    if not isinstance(result, PathTables):
        raise JaxmortError(f"decompose takes data or results, not {type(given).__name__}.")
    fit, known = result._fit, result._years(0, True)
    if len(fit.data) > 1:
        raise JaxmortError(
            f"decompose takes one series on each side, not {len(fit.data)}. Use "
            "select(population=, sex=)."
        )
    if (year is None and len(known) > 1) or (year is not None and year not in known):
        raise JaxmortError(
            f"{fit.data.series[0].name} has the years {known[0]}-{known[-1]}. Choose one for each "
            "side with years=(a, b)."
        )
    wanted, parts = (
        np.array([known[0] if year is None else year]),
        fit.model.contract.rates.components * fit.model.contract.rates.additive,
    )
    views = [
        View(fit.model, without=tuple(other for other in parts if other != name))
        for name in parts or [""]
    ]
    cells = Cells(np.arange(len(fit.data.series[0].ages)), wanted)
    found = [result._by_path([0], view, cells, lambda strip: strip.at(cells)) for view in views]
    draws = None if found[0][1] is None else np.stack([np.asarray(paths) for _, paths in found])
    draws = None if draws is None else draws[..., :: -(-draws.shape[-1] // _MOST_DRAWS)]
    return _Side(
        fit.data.series[0], parts, np.stack([centre for centre, _ in found]), draws, result._level
    )


def _by_cause(causes: Mapping[str, MortalityData], year: int | None) -> _Side:
    for data in causes.values():
        require_data(data)
    chosen_series = [
        series for data in causes.values() for series in data.select(years=year).series
    ]
    first = chosen_series[0]
    if len(chosen_series) > len(causes) or any(
        each.exposures.shape != first.exposures.shape
        or not np.allclose(each.exposures, first.exposures, equal_nan=True)
        for each in chosen_series
    ):
        raise JaxmortError(
            "Each cause is one series, and all have the same ages, years and exposures."
        )
    deaths = np.stack([each.deaths for each in chosen_series])
    whole = _side(MortalityData((replace(first, deaths=deaths.sum(axis=0)),)), year)
    shares = (np.nan_to_num(deaths[..., 0]) + 1e-12) / (np.nan_to_num(deaths[..., 0]) + 1e-12).sum(
        axis=0
    )
    return whole._replace(parts=tuple(map(str, causes)), rates=whole.rates * shares)


@compiled
def _by_age_and_part(
    method: str, measure: str, reading: Reading, shares: Array, *ends: Array
) -> Array:
    def one(first: Array, second: Array) -> Array:
        a, b = first.sum(axis=0), second.sum(axis=0)
        by_age = contributions(method, measure, reading, a, b, shares)
        if len(first) == 1:
            return by_age[None]
        # Parts may cancel, so each gets its change times the slope, and the rest goes by size.
        slope = jax.grad(lambda rates: reading.measure(measure, rates[:, None], shares.mean())[0])(
            (a + b) / 2
        )
        return summing_to(by_age, slope * (second - first))

    return vectorised(one, *ends)
