"""A relational model's standard: fixed log rates, another population's data, or the pool."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.data.series import SEXES, Series, require_counts, time_step
from jaxmort.errors import JaxmortError

# These arrays hold a standard that was given as data.
_STORED = {"sexes", "edges", "open", "years", "deaths", "exposures"}


def as_standard(given: Any) -> Any:
    """Convert a standard to plain arrays, so that the model stays a pytree and can be saved."""
    if hasattr(given, "series"):  # This is a MortalityData, which models do not import.
        first = given.series[0]
        if len(given.populations) > 1 or any(
            each.ages != first.ages or not np.array_equal(each.years, first.years)
            for each in given.series
        ):
            raise JaxmortError(
                "The standard is one population, with the same ages and years for each sex."
            )
        require_counts(given.series, "A standard given as data")
        given = {
            "sexes": [SEXES.index(each.sex) for each in given.series],
            "edges": first.ages.edges,
            "open": first.ages.open,
            "years": first.years,
            "deaths": [each.deaths for each in given.series],
            "exposures": [each.exposures for each in given.series],
        }
    if isinstance(given, Mapping) and set(given) == _STORED:
        return {
            name: value if isinstance(value, Array) else np.asarray(value)
            for name, value in given.items()
        }
    if given is None or isinstance(given, Array):
        return given
    log_rates = np.asarray(given, dtype=float)
    is_schedule = log_rates.ndim == 1 and log_rates.size and np.isfinite(log_rates).all()
    if not is_schedule or np.median(log_rates) >= 0:
        raise JaxmortError("The standard is a finite log rate for each age, or a MortalityData.")
    return log_rates


def standard_within(standard: Mapping[str, Any], first: float, last: float) -> dict[str, Any]:
    """Keep the years from `first` to `last` of a standard that was given as data."""
    years = standard["years"]
    if not (kept := (years >= first) & (years <= last)).any():
        raise JaxmortError(
            f"The standard has the years {years[0]}-{years[-1]}, none of which can be fitted at "
            f"the origin {last}. Choose another origin, or a longer standard."
        )
    cut = {name: standard[name][..., kept] for name in ("years", "deaths", "exposures")}
    return {**standard, **cut}


def standard_series(standard: Mapping[str, Any], series: Series) -> Series:
    """Return the standard's data for the sex of a series, summed to the series' age groups."""
    sexes, ages = [SEXES[code] for code in standard["sexes"]], series.ages
    own = Ages(tuple(standard["edges"].tolist()), bool(standard["open"]))
    wanted = ages.edges[: len(ages) + 1 - ages.open]
    if not set(wanted) <= set(own.edges[: len(own) + 1 - own.open]):
        raise JaxmortError(
            f"The standard has {len(own)} age groups ({own}), which cannot be summed to those of "
            f"{series.name} ({ages}). Select ages that it has, or give another standard."
        )
    rows = [at for at, sex in enumerate(sexes) if sex == series.sex]
    rows = rows or [
        at
        for at, sex in enumerate(sexes)
        if len(sexes) == 1 or (series.sex == "total") != (sex == "total")
    ]
    cells = [
        ages.holding(own) @ np.nan_to_num(standard[name][rows]).sum(axis=0)
        for name in ("deaths", "exposures")
    ]
    years = standard["years"]
    return Series(
        "the standard", series.sex, ages, years, cells[0], cells[1], time_step(years), series.cohort
    )
