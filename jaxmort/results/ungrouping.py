"""`ungroup`: single years of age from age groups."""

import numpy as np

from jaxmort.ages import Ages
from jaxmort.data.mortality_data import MortalityData, require_data
from jaxmort.data.series import Series
from jaxmort.errors import JaxmortError, keywords_checked, listing, require_count, warn
from jaxmort.inference.ungrouping import spread_over_ages
from jaxmort.models.smoothing.age_spline import require_ages


@keywords_checked
def ungroup(
    data: MortalityData, *, last_age: int = 110, exposures: MortalityData | None = None
) -> MortalityData:
    """Spread each year's deaths and exposures over single ages, keeping every group's totals.

    It is the penalised composite link model of Rizzi, Gampe and Eilers (2015), with a term of its
    own for age 0. In a run of years, the cohorts are followed into the open group. The result is
    smoother than real data, so intervals from it are too narrow.

    Args:
        data: Data in age groups. Rates alone are weighted by their own life table, and stay rates.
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
    found = spread_over_ages(data.series, singles, people)
    if lost := [
        f"{series.name} {year}"
        for series, single in zip(data.series, found, strict=True)
        for year in series.years[np.isnan(single.deaths[0]) & series.observed.any(axis=0)]
    ]:
        warn(f"Left missing, with an incomplete year, no deaths or no fit: {listing(lost, 4)}.")
    return MortalityData(tuple(found), data.credit)


def _single_exposures(series: Series, single: Ages, given: MortalityData | None) -> np.ndarray:
    """Return the exposures by single ages, or the grouped ones if none reach the last age."""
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
