"""Birth cohorts, read off the diagonals of fitted and forecast period rates."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxmort import limits
from jaxmort.ages import Ages
from jaxmort.data.series import Series
from jaxmort.errors import JaxmortError
from jaxmort.inference.schedules import Schedule


def joined(past: Schedule, future: Schedule) -> Schedule:
    """Join the fitted years to the forecast ones, whose rates may have a last axis of paths."""
    before = past.years < future.years[0]
    earlier = past.rates[:, before]
    if future.rates.ndim > earlier.ndim:
        earlier = np.broadcast_to(earlier[..., None], (*earlier.shape, future.rates.shape[2]))
    years, rates = (
        np.append(past.years[before], future.years),
        np.concatenate([earlier, future.rates], axis=1),
    )
    return Schedule(past.series, past.ages, years, rates)


def chosen_cohorts(series: Series, ages: Ages, years: np.ndarray, wanted: Any) -> np.ndarray:
    """Return the `wanted` cohorts. True means all whose every age falls within the years."""
    if series.cohort or series.step != 1 or not ages.single_years or (np.diff(years) != 1).any():
        raise JaxmortError("Cohort tables need period data in single ages and years.")
    wanted = True if type(wanted) is not range and np.ndim(wanted) == 0 and wanted == 1 else wanted
    first, last = years[0] - int(ages.first), years[-1] - int(ages.last)
    if wanted is True and last < first:
        raise JaxmortError(
            f"No cohort of {series.name} passes through ages {ages} in {years[0]}-{years[-1]}. "
            f"Forecast to {first + int(ages.last)} or later, or start the table at a higher age."
        )
    cohorts = np.arange(first, last + 1) if wanted is True else as_years("cohort", wanted)
    if cohorts.max() > last:
        raise JaxmortError(
            f"The cohort of {cohorts.max()} reaches age {ages.last:g} in "
            f"{cohorts.max() + int(ages.last)}, but the rates of {series.name} end in "
            f"{years[-1]}. Forecast to "
            f"{cohorts.max() + int(ages.last)}."
        )
    if cohorts.min() < first:
        raise JaxmortError(
            f"The cohort of {cohorts.min()} was {ages.first:g} before the rates of {series.name} "
            f"begin in {years[0]}. Start at age={years[0] - cohorts.min()}."
        )
    return cohorts


def cohort_schedule(periods: Schedule, wanted: Any = True) -> Schedule:
    """Read period rates along the diagonals, so that cohort c has age x in year c + x.

    The rates may have a last axis of paths.
    """
    series, ages = periods.series, periods.ages
    cohorts, rows = (
        chosen_cohorts(series, ages, periods.years, wanted),
        np.arange(len(ages))[:, None],
    )
    rates = periods.rates[rows, rows + cohorts + int(ages.first) - periods.years[0]]
    return Schedule(replace(series, cohort=True), ages, cohorts, rates)


def as_years(name: str, given: Any) -> np.ndarray:
    """Return years from one number, a list, a range, or a pair that includes both its ends."""
    values = np.atleast_1d(np.asarray(given[: limits.YEAR + 2] if type(given) is range else given))
    is_whole = values.ndim == 1 and values.size and values.dtype.kind in "iu"
    if not is_whole or np.abs(values).max() > limits.YEAR:
        raise JaxmortError(
            f"{name} is a year, a list or range of them, or a pair (first, last), not {given!r}."
        )
    is_pair = isinstance(given, tuple) and len(given) == 2
    return np.arange(values.min(), values.max() + 1) if is_pair else values


def wants_cohorts(cohort: Any) -> bool:
    return type(cohort) is range or np.ndim(cohort) > 0 or bool(cohort)
