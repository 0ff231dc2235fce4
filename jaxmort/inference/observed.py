"""Rates straight from the data."""

from dataclasses import replace

import numpy as np

from jaxmort.data.mortality_data import MortalityData, require_data
from jaxmort.data.series import Series, require_counts
from jaxmort.demography.closing import complete_rates
from jaxmort.demography.extension import coherent_kannisto
from jaxmort.engine.batches import map_alike
from jaxmort.engine.compiling import compiled
from jaxmort.engine.engine import Engine
from jaxmort.errors import JaxmortError, listing, require_choice, warn
from jaxmort.inference.batch import estimate_all
from jaxmort.inference.schedules import Schedule, measure_arrays
from jaxmort.models.registry import model

# The ages that the UN's rule replaces.
_EXTEND_FROM, _EXTEND_TO = 100, 130
# The HMD's rule: the ages between which its smoothing starts, and the deaths that start it.
_SMOOTH_FROM, _SMOOTH_BY, _FEW_DEATHS = 80, 95, 100


def reported_schedules(data: MortalityData, method: str) -> list[Schedule]:
    """Return the observed rates with their old ages treated by `method`, and warn of gaps."""
    require_data(data)
    require_choice("method", method, ("observed", "hmd", "un"))
    schedules = observed_schedules(data.series, Engine())
    if method == "hmd":
        require_counts(data.series, "method='hmd'")
        schedules = _with_kannisto(schedules, data)
    if method == "un":
        schedules = _with_coherent_kannisto(schedules, data)
    incomplete = [
        f"{each.series.name} {year}"
        for each in schedules
        for year in each.years[np.isnan(each.rates).any(axis=0)]
    ]
    if incomplete:
        warn(f"No life table where cells are missing or nobody died: {listing(incomplete, 4)}.")
    return schedules


def observed_schedules(series: tuple[Series, ...], engine: Engine) -> list[Schedule]:
    arrays = [(each.deaths, each.exposures) for each in series]
    rates = map_alike(_observed_rates, [each.ages for each in series], arrays, engine)
    return [
        Schedule(each, each.ages, each.years, values)
        for each, values in zip(series, rates, strict=True)
    ]


def with_poisson_noise(expected: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Draw a count for each expected number of deaths, and leave NaN as it is."""
    return random.poisson(np.minimum(np.nan_to_num(expected), 1e15)) + 0 * expected


def measures_as_observed(
    series: Series, deaths: np.ndarray, infant_rule: str, engine: Engine
) -> np.ndarray:
    """Return the (measure, year, path) measures that a series would show with these deaths."""
    count = deaths.shape[-1]
    exposures = series.exposures.repeat(count, axis=1)
    cells = {"deaths": deaths.reshape(exposures.shape) + 0 * exposures, "exposures": exposures}
    drawn = replace(series, years=series.years.repeat(count), **cells)  # type: ignore[arg-type]
    (values,) = measure_arrays(observed_schedules((drawn,), engine), infant_rule, engine)
    return values.reshape(-1, *deaths.shape[1:])


_observed_rates = compiled(complete_rates)


def _with_kannisto(schedules: list[Schedule], data: MortalityData) -> list[Schedule]:
    """Replace the old ages by Kannisto's law, as the HMD's Methods Protocol, version 6, does."""
    old = []
    for series in data.series:
        ages = series.ages
        if series.cohort or not ages.single_years or ages.first > _SMOOTH_FROM or ages.last < 99:
            raise JaxmortError(
                f"method='hmd' needs period data in single years of age from {_SMOOTH_FROM} to "
                f"99 at least; {series.name} has ages {ages}. Use method='observed'."
            )
        top = series.take_ages(int(_SMOOTH_FROM - ages.first), len(ages))
        # A lumped group is much older than its mid-point, so it is not fitted.
        wide = (top.ages.starts == ages.last) & ages.lumped
        old.append(top.without_cells(wide[:, None]))
    fits = estimate_all(model("kannisto", evaluate_at="mid"), old, Engine())
    smoothed, failed = [], []
    for schedule, top, estimate in zip(schedules, old, fits, strict=True):
        use = (top.ages.starts[:, None] >= _first_smoothed_age(top, data)) & ~np.isnan(top.deaths)
        unfitted = np.isnan(estimate.deviance)
        failed += [f"{top.name} {year}" for year in top.years[unfitted & top.observed.any(axis=0)]]
        rates = schedule.rates.copy()
        np.copyto(rates[-len(top.ages) :], np.exp(estimate.log_rates), where=use & ~unfitted)
        smoothed.append(replace(schedule, rates=rates))
    if failed:
        warn(f"Kannisto's law could not be fitted, so observed rates stand: {listing(failed, 4)}.")
    return smoothed


def _first_smoothed_age(series: Series, data: MortalityData) -> np.ndarray:
    """Return each year's first age from 80 to 95 at which either sex has at most 100 deaths."""
    first = np.full(len(series.years), float(_SMOOTH_BY))
    for other in (series, *(data.unselected or data.series)):
        if other.population == series.population and other.ages.single_years:
            _, here, there = np.intersect1d(series.years, other.years, return_indices=True)
            starts = other.ages.starts[:, None]
            few = (other.deaths[:, there] <= _FEW_DEATHS) & (starts >= _SMOOTH_FROM)
            first[here] = np.minimum(first[here], np.where(few, starts, np.inf).min(axis=0))
    return first


def _with_coherent_kannisto(schedules: list[Schedule], data: MortalityData) -> list[Schedule]:
    """Extend the rates from age 100 as the UN does, along ages 80-99 with the sexes' slope."""
    extended = []
    for schedule in schedules:
        series, ages = schedule.series, schedule.ages
        others = [
            other
            for other in data.unselected or data.series
            if other.population == series.population
            and {other.sex, series.sex} == {"female", "male"}
            and np.isin(series.years, other.years).all()
        ]
        pair = [series, *(each.take_years(np.isin(each.years, series.years)) for each in others)]
        if not others or not {_SMOOTH_FROM, _EXTEND_FROM} <= set(
            ages.edges[: len(ages) + 1 - ages.open]
        ):
            raise JaxmortError(
                f"method='un' needs both sexes, with closed age groups from {_SMOOTH_FROM} to "
                f"99, which {series.name} lacks. Use method='observed'."
            )
        kept = ages.cut(0, ages.edges.index(_EXTEND_FROM))
        old, wanted = kept.starts[kept.starts >= _SMOOTH_FROM], kept.extended(_EXTEND_TO)
        with np.errstate(divide="ignore", invalid="ignore"):
            rates = [
                (each.deaths / each.exposures)[np.isin(each.ages.starts, old)] for each in pair
            ]
        above = coherent_kannisto(np.stack(rates), old, wanted.starts[len(kept) :])[0]
        extended.append(
            replace(schedule, ages=wanted, rates=np.vstack([schedule.rates[: len(kept)], above]))
        )
    return extended
