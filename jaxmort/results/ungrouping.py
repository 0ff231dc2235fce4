"""`ungroup`: single years of age from age groups."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.data.mortality_data import MortalityData, require_data
from jaxmort.data.series import Series, require_counts
from jaxmort.engine.batches import map_alike
from jaxmort.engine.compiling import compiled
from jaxmort.engine.engine import Engine
from jaxmort.errors import JaxmortError, keywords_checked, listing, require_count, warn
from jaxmort.models.smoothing.age_spline import require_ages
from jaxmort.models.smoothing.composite_link import HIGHEST_HAZARD, ungrouped
from jaxmort.numerics.mapping import one_by_one
from jaxmort.numerics.status import usable

# A second round still helps on the tuning half of the HMD's populations.
_COHORT_ROUNDS = 2


@keywords_checked
def ungroup(
    data: MortalityData, *, last_age: int = 110, exposures: MortalityData | None = None
) -> MortalityData:
    """Spread each year's deaths and exposures over single ages, keeping every group's totals.

    It is the penalised composite link model of Rizzi, Gampe and Eilers (2015), with a term of its
    own for age 0. In a run of years, the cohorts are followed into the open group. The result is
    smoother than real data, so intervals from it are too narrow.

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
    singles, people = [], []
    for series in data.series:
        require_ages("Ungrouping", series.ages, 4)
        if series.ages.open and not series.ages.last <= last_age <= 130:
            raise JaxmortError(
                f"last_age must lie from {series.ages.last:g} to 130, not at {last_age}."
            )
        singles.append(series.ages.singly(last_age))
        people.append(_single_exposures(series, singles[-1], exposures))
    found = _spread(data.series, singles, people)
    if followed := [
        at for at, pair in enumerate(zip(data.series, people, strict=True)) if _can_follow(*pair)
    ]:
        grouped, ages = [data.series[at] for at in followed], [singles[at] for at in followed]
        for _ in range(_COHORT_ROUNDS):
            aged = [_by_cohort(found[at], data.series[at].ages.last) for at in followed]
            for at, series in zip(followed, _spread(grouped, ages, aged), strict=True):
                found[at] = series
    if lost := [
        f"{series.name} {year}"
        for series, single in zip(data.series, found, strict=True)
        for year in series.years[np.isnan(single.deaths[0]) & series.observed.any(axis=0)]
    ]:
        warn(f"Left missing, with an incomplete year, no deaths or no fit: {listing(lost, 4)}.")
    return MortalityData(tuple(found), data.credit)


def _spread(
    grouped: Sequence[Series], singles: list[Ages], people: list[np.ndarray]
) -> list[Series]:
    given = list(zip(grouped, singles, people, strict=True))
    grids = [(series.ages, single, len(own)) for series, single, own in given]
    arrays = [(series.deaths, own) for series, _, own in given]
    results, found = (
        map_alike(_ungrouped, grids, arrays, Engine(chunk_size=128), label="Ungrouping"),
        [],
    )
    for series, ages, (deaths, own, status) in zip(grouped, singles, results, strict=True):
        kept = np.where(usable(status) & np.isfinite(deaths + own).all(axis=0), 1, np.nan)
        found.append(
            replace(series, ages=ages, deaths=kept * deaths, exposures=kept * own, finer=None)
        )
    return found


def _can_follow(series: Series, exposures: np.ndarray) -> bool:
    consecutive = not series.cohort and (np.diff(series.years) == 1).any()
    return consecutive and series.ages.open and exposures is series.exposures


def _by_cohort(series: Series, open_age: float) -> np.ndarray:
    """The exposures, with those from `open_age` on shared out as last year's survivors are. A
    single year cannot show that a cohort inside its open group is unusually small."""
    people, first = series.exposures.copy(), int(np.searchsorted(series.ages.starts, open_age))
    rates = np.minimum(series.deaths / np.where(people > 0, people, np.inf), HIGHEST_HAZARD)
    for year in np.flatnonzero(np.diff(series.years) == 1) + 1:
        before, now = rates[first - 1 :, year - 1], np.append(rates[first:, year], rates[-1, year])
        alive = people[first - 1 :, year - 1] * np.exp(-(before + now) / 2)
        alive = np.append(alive[:-2], alive[-2:].sum())
        if alive.sum() > 0:
            people[first:, year] = alive * people[first:, year].sum() / alive.sum()
    return people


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
            f"{single}. Give a lower last_age, or leave them out."
        )
    return series.exposures


@compiled
def _ungrouped(grid: tuple[Ages, Ages, int], deaths: Array, exposures: Array) -> Any:
    return one_by_one(partial(ungrouped, *grid[:2]), deaths, exposures)
