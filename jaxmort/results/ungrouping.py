"""`ungroup`: single years of age from age groups."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.data.mortality_data import MortalityData, require_data
from jaxmort.data.series import Series, require_counts
from jaxmort.engine.compiling import compiled
from jaxmort.engine.engine import Engine
from jaxmort.errors import JaxmortError, keywords_checked, listing, require_count, warn
from jaxmort.inference.batch import map_years
from jaxmort.models.smoothing.age_spline import require_ages
from jaxmort.models.smoothing.composite_link import ungrouped
from jaxmort.numerics.mapping import one_by_one
from jaxmort.numerics.status import usable


@keywords_checked
def ungroup(
    data: MortalityData, *, last_age: int = 110, exposures: MortalityData | None = None
) -> MortalityData:
    """Spread each year's deaths and exposures over single ages, keeping every group's totals.

    It is the penalised composite link model of Rizzi, Gampe and Eilers (2015), with a term of its
    own for age 0. The result is smoother than real data, so intervals from it are too narrow.

    Args:
        data: Data in age groups.
        last_age: The new open age, if the data end in an open group.
        exposures: Data whose exposures are by single ages. Those that were read with the deaths
            are used without being named.

    Returns:
        The same series by single ages. A year with a missing cell is missing.

    Examples:
        >>> jm.ungroup(jm.sample().select(open_age=85, years=2012))
        MortalityData(2 series of DNK; ages 0-110+; years 2012-2012)
    """
    require_data(data)
    require_counts(data.series, "Ungrouping")
    require_count("last_age", last_age)
    grids, arrays = [], []
    for series in data.series:
        require_ages("Ungrouping", series.ages, 4)
        if series.ages.open and not series.ages.last <= last_age <= 130:
            raise JaxmortError(
                f"last_age must lie from {series.ages.last:g} to 130, not at {last_age}."
            )
        single = series.ages.singly(last_age)
        people = _single_exposures(series, single, exposures)
        grids.append((series.ages, single, people.shape[0]))
        arrays.append((series.deaths, people))
    results, ungrouped_series, lost = (
        map_years(_ungrouped, grids, arrays, Engine(chunk_size=128), "Ungrouping"),
        [],
        [],
    )
    for series, grid, (deaths, people, status) in zip(data.series, grids, results, strict=True):
        kept = np.where(usable(status) & np.isfinite(deaths + people).all(axis=0), 1, np.nan)
        lost += [
            f"{series.name} {year}"
            for year in series.years[np.isnan(kept) & series.observed.any(axis=0)]
        ]
        ungrouped_series.append(
            replace(series, ages=grid[1], deaths=kept * deaths, exposures=kept * people, finer=None)
        )
    if lost:
        warn(f"Left missing, with an incomplete year, no deaths or no fit: {listing(lost, 4)}.")
    return MortalityData(tuple(ungrouped_series), data.credit)


def _single_exposures(series: Series, single: Ages, given: MortalityData | None) -> np.ndarray:
    """Or the series' own grouped ones, if there are none that reach the last age."""
    finer = series.finer
    if given is not None:
        require_data(given)
        finer = next((each for each in given.series if each.name == series.name), None)
    if (
        finer
        and finer.ages.single_years
        and set(single.starts) <= set(finer.ages.starts)
        and np.isin(series.years, finer.years).all()
    ):
        people = single.holding(finer.ages) @ np.nan_to_num(
            finer.exposures[:, np.isin(finer.years, series.years)]
        )
        totals = series.ages.holding(single) @ people
        # The group's own total counts, should the two sources differ.
        return people * (
            series.ages.holding(single).T @ (series.exposures / np.where(totals > 0, totals, 1))
        )
    if given is not None:
        raise JaxmortError(
            f"The exposures lack {series.name}, some of its years, or some single ages of "
            f"{single}. "
            "Give a lower last_age, or leave them out."
        )
    return series.exposures


@compiled
def _ungrouped(grid: tuple[Ages, Ages, int], deaths: Array, exposures: Array) -> Any:
    return one_by_one(partial(ungrouped, *grid[:2]), deaths, exposures)
