"""Which series make up a total, their summed counts, and the weights of their rates."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxmort.data.series import Series, require_counts
from jaxmort.data.vocabulary import words, words_of
from jaxmort.errors import JaxmortError, listing, require_choice, warn

OVER = ("population", "sex")
# A published total and the sum of its parts differ by at most this share.
_ROUNDING = 0.002


class Total(NamedTuple):
    """A series that bears the total's population and sex, and the positions of its parts."""

    series: Series
    parts: list[int]


def totals(data: Sequence[Series], over: str, name: str | None = None) -> list[Total]:
    """Add up the populations of each sex, or the females and males of each population."""
    if isinstance(over, list | tuple):
        raise JaxmortError(
            "over is one word. For both, write aggregate('population').aggregate('sex')."
        )
    require_choice("value of over:", over, OVER)
    require_counts(data, "A total")
    if name is not None and (over == "sex" or not isinstance(name, str) or not name.strip()):
        raise JaxmortError("name is the text that names a total over populations.")
    return [
        Total(summed(_in_common_years([data[at] for at in parts]), own.population, own.sex), parts)
        for own, parts in labelled_groups(data, [over], name or "total")
    ]


def labelled_groups(
    data: Sequence[Series], over: Sequence[str], name: str = "total"
) -> list[Total]:
    """Group the series without adding them. Each group's first one stands in, under its labels."""
    groups: dict[tuple[str, str], list[int]] = {}
    for at, series in enumerate(data):
        labels = (
            name if "population" in over else series.population,
            "total" if "sex" in over else series.sex,
        )
        # A total of the sexes holds them already.
        groups.setdefault(labels, []).extend(
            [] if "sex" in over and series.sex == "total" else [at]
        )
    _require_whole(data, groups, over)
    for (_, sex), parts in groups.items() if "population" in over else ():
        one_sex = "female" if "sex" in over else sex
        _require_no_total([data[at] for at in parts if data[at].sex == one_sex])
    return [
        Total(replace(data[parts[0]], population=population, sex=sex), parts)
        for (population, sex), parts in groups.items()
    ]


def _require_whole(
    data: Sequence[Series], groups: dict[tuple[str, str], list[int]], over: Sequence[str]
) -> None:
    everyone = dict.fromkeys(series.population for series in data)
    for (population, sex), parts in groups.items():
        wanted = itertools.product(
            everyone if "population" in over else [population],
            ("female", "male") if "sex" in over else [sex],
        )
        present = {(data[at].population, data[at].sex) for at in parts}
        if lacking := [" ".join(labels) for labels in wanted if labels not in present]:
            raise JaxmortError(
                f"The total would lack {listing(lacking, 4)}. Select the populations and the sexes "
                "that are all there."
            )


def _require_no_total(populations: list[Series]) -> None:
    """Refuse a population that is called a total, or whose deaths are those of all the others."""
    years = functools.reduce(np.intersect1d, [series.years for series in populations])
    deaths = np.array(
        [np.nansum(s.deaths[:, np.isin(s.years, years)], axis=0) for s in populations]
    )
    misses = np.abs(deaths.sum(axis=0) - 2 * deaths).sum(axis=1)
    is_sum = (len(populations) > 2) & (misses < _ROUNDING * deaths.sum(axis=1))
    for series, is_others in zip(populations, is_sum, strict=True):
        if is_others or (words_of(series.population) in words("total") and len(populations) > 1):
            raise JaxmortError(
                f"{series.population} is the total of the other populations, so a sum would count "
                "them twice. Select either it or them."
            )


def _in_common_years(parts: list[Series]) -> list[Series]:
    years = functools.reduce(np.intersect1d, [series.years for series in parts])
    names = listing((series.name for series in parts), 3)
    if not years.size or len({series.step for series in parts}) > 1:
        raise JaxmortError(f"{names} have no {parts[0].time_name}s in common, so no total.")
    if any(len(series.years) > len(years) for series in parts):
        warn(f"The total of {names} has only their common years, {years[0]}-{years[-1]}.")
    return [series.take_years(np.isin(series.years, years)) for series in parts]


def summed(parts: Sequence[Series], population: str, sex: str) -> Series:
    """Add deaths and exposures cell by cell. A cell that any part lacks is missing in the total."""
    first = parts[0]
    require_counts(parts, "A total")
    for other in parts:
        if other.ages != first.ages or not np.array_equal(other.years, first.years):
            raise JaxmortError(
                f"{first.name} and {other.name} cover different ages or years: {first.ages} in "
                f"{first.years[0]}-{first.years[-1]}, and {other.ages} in {other.years[0]}-"
                f"{other.years[-1]}. Select a common range first, with ages=, open_age= or years=."
            )
    deaths: Any = sum(each.deaths for each in parts)
    exposures: Any = sum(each.exposures for each in parts)
    total = replace(
        first, population=population, sex=sex, deaths=deaths, exposures=exposures, finer=None
    )
    # Only NaN differs from itself. Unlike NumPy's test for it, this also takes traced counts.
    cells = total.deaths + total.exposures
    return total.without_cells(cells != cells)


def exposures_in(years: np.ndarray, known: np.ndarray, exposures: np.ndarray) -> np.ndarray:
    """Return (age, year) exposures: linear between the `known` years, and constant beyond them."""
    rows = [
        np.interp(years, known[has], row[has]) if (has := ~np.isnan(row)).any() else 0.0 * years
        for row in exposures
    ]
    return np.array(rows)


def shares(exposures: np.ndarray) -> np.ndarray:
    """Turn (part, age, year) exposures into weights. An empty age takes those of the one below."""
    total, ages = exposures.sum(axis=0), np.arange(exposures.shape[1])[:, None]
    below = np.maximum.accumulate(np.where(total > 0, ages, 0))
    filled = np.take_along_axis(exposures, below[None], axis=1)
    with np.errstate(invalid="ignore"):
        return filled / filled.sum(axis=0)
