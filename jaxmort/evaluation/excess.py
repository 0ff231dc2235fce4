"""Observed deaths against those of each path of a forecast."""

import functools
import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxmort.ages import Ages
from jaxmort.data.mortality_data import MortalityData
from jaxmort.data.series import Series, require_counts
from jaxmort.data.tables import Block
from jaxmort.data.totals import summed
from jaxmort.demography.whole_table import ends_too_early
from jaxmort.engine.engine import Engine
from jaxmort.errors import JaxmortError, listing, warn
from jaxmort.inference.bands import band, median
from jaxmort.inference.observed import measures_as_observed, with_poisson_noise
from jaxmort.inference.seeds import generator

# The groups of the HMD's weekly series, and one more for middle age.
_USUAL_AGE_GROUPS = (15, 45, 65, 75, 85)


class ExcessOptions(NamedTuple):
    """The rows of the table, and what its intervals are drawn with."""

    by: tuple[str, ...]
    age_groups: Iterable[float] | None
    level: float
    seed: int
    infant_rule: str
    engine: Engine


def observed_like(data: MortalityData, fitted: Series, ages: Ages) -> Series:
    """Find a forecast's series in the data, on its ages. Higher ages join its open group."""
    own = [each for each in data.series if each.population == fitted.population]
    sexes = {each.sex for each in own}
    if fitted.sex not in sexes and (fitted.sex != "total" or sexes != {"female", "male"}):
        raise JaxmortError(
            f"The data have no {fitted.name}. Give data with the forecast's names. For a total "
            "over populations, aggregate the data too, or use over='population' on the parts."
        )
    (series,) = MortalityData(tuple(own)).select(sex=fitted.sex).series
    require_counts([series], "An excess")
    if series.cohort or fitted.cohort or series.step != fitted.step:
        raise JaxmortError(
            f"An excess needs period data in the forecast's steps of {fitted.step} year(s), but "
            f"{series.name} has {series.time_name}s in steps of {series.step}."
        )
    if ages.open and series.ages.last > ages.last and ages.last in series.ages.starts:
        series = series.folded(ages.last)
    kept = np.flatnonzero(
        (series.ages.starts >= ages.first) & (series.ages.starts < ages.edges[-1])
    )
    cut = series.take_ages(int(kept[0]), int(kept[-1]) + 1) if kept.size else series
    if cut.ages.open != ages.open or not set(ages.edges[: len(ages) + 1 - ages.open]) <= set(
        cut.ages.edges
    ):
        raise JaxmortError(
            f"The data of {series.name} have {len(series.ages)} groups of the ages {series.ages}, "
            f"which do not add up to the forecast's {len(ages)} of {ages}. Fit the same age groups."
        )
    starts = np.searchsorted(cut.ages.starts, ages.starts)
    deaths, exposures = (np.add.reduceat(each, starts) for each in (cut.deaths, cut.exposures))
    return replace(cut, ages=ages, deaths=deaths, exposures=exposures)


def compared_years(
    observed: Sequence[Series], forecast: Sequence[np.ndarray], wanted: list[int]
) -> np.ndarray:
    """Return the years that all these series have, both observed and forecast."""
    seen = [series.years[series.observed.any(axis=0)] for series in observed]
    years, names = functools.reduce(np.intersect1d, [*seen, *forecast]), _names(observed)
    covered = f"{max(each[0] for each in forecast)}-{min(each[-1] for each in forecast)}"
    if absent := np.setdiff1d(wanted, years).tolist() or not years.size:
        lack = f"not for {listing(absent, 4)}" if wanted else "for none of them"  # type: ignore[arg-type]
        raise JaxmortError(
            f"The forecast of {names} is for {covered}, and it can be compared with the data "
            f"{lack}. Fit the years before those of interest, and forecast to the last of them."
        )
    later = functools.reduce(np.union1d, [series.years for series in observed])
    later = np.setdiff1d(later[later >= min(each[0] for each in forecast)], years)
    if later.size and not wanted:
        warn(
            f"The excess of {names} leaves out {listing(later, 4)}, which the forecast "
            f"({covered}) or the data do not wholly cover."
        )
    return np.unique(wanted) if wanted else years


def _names(observed: Sequence[Series]) -> str:
    return listing((series.name for series in observed), 3)


def excess_rows(
    labels: Series, observed: Sequence[Series], rates: Callable[[int], Any], options: ExcessOptions
) -> Block:
    """Compare the sum of some series with that of their (age, year, path) `rates`."""
    total = summed(observed, labels.population, labels.sex)
    is_missing = np.isnan(total.deaths)
    if is_missing.any():
        warn(f"{is_missing.sum()} cells of {_names(observed)} are missing, and are not counted.")
    expected: Any = sum(
        np.where(is_missing, 0, series.exposures)[..., None] * np.asarray(rates(at))
        for at, series in enumerate(observed)
    )
    span = {} if "year" in options.by else {"start": total.years[0], "end": total.years[-1]}
    if span:
        total, expected = _over_years(total), expected.sum(axis=1, keepdims=True)
    drawn = with_poisson_noise(expected, generator(options.seed, total, "excess"))
    groups, starts = _age_groups(total.ages, options)
    is_seen = groups @ ~np.isnan(total.deaths) > 0
    deaths = np.where(is_seen, groups @ np.nan_to_num(total.deaths), np.nan)
    centre = median(np.tensordot(groups, expected, 1))
    _, fewest, most = band(np.tensordot(groups, drawn, 1), options.level)
    columns = span or {"year": total.years}
    columns |= {"age": starts[:, None]} if "age" in options.by else {}
    columns |= {"observed": deaths, "expected": centre, "value": deaths - centre}
    columns |= {"lower": deaths - most, "upper": deaths - fewest}
    per_cent = 100 / np.where(centre > 0, centre, np.nan)
    columns |= {
        f"p_score{suffix}": per_cent * columns[name]
        for suffix, name in (("", "value"), ("_lower", "lower"), ("_upper", "upper"))
    }
    if "age" not in options.by and not ends_too_early(total.ages):
        columns |= _loss(total, expected, drawn, options)
    return total, columns


def _over_years(total: Series) -> Series:
    is_seen = ~np.isnan(total.deaths).all(axis=1, keepdims=True)
    deaths, exposures = (
        np.where(is_seen, np.nansum(each, axis=1, keepdims=True), np.nan)
        for each in (total.deaths, total.exposures)
    )
    return replace(total, years=total.years[:1], deaths=deaths, exposures=exposures)


def _age_groups(ages: Ages, options: ExcessOptions) -> tuple[np.ndarray, np.ndarray]:
    """Return a (group, age) matrix that sums each group, and the groups' first ages."""
    starts: Any = [age for age in _USUAL_AGE_GROUPS if age in ages.labels and "age" in options.by]
    if options.age_groups is not None:
        given = (
            options.age_groups if isinstance(options.age_groups, Iterable) else [options.age_groups]
        )
        # Any more than there are ages would be absent.
        starts = np.ravel(list(itertools.islice(given, len(ages) + 1))).tolist()
        if absent := [age for age in starts if age not in ages.labels.tolist()]:
            raise JaxmortError(f"No group of the ages {ages} starts at {listing(absent, 4)}.")
    starts = np.union1d(ages.labels[:1], starts)
    group = np.searchsorted(starts, ages.labels, side="right") - 1
    return 1.0 * (group == np.arange(len(starts))[:, None]), starts


def _loss(
    total: Series, expected: Any, drawn: Any, options: ExcessOptions
) -> dict[str, np.ndarray]:
    """Return the expected less the observed life expectancy, with both tables closed alike."""
    observed, without_noise, with_noise = (
        measures_as_observed(total, deaths, options.infant_rule, options.engine)[0]
        for deaths in (total.deaths[..., None], expected, drawn)
    )
    _, lower, upper = band(with_noise - observed, options.level)
    values = median(without_noise - observed), lower, upper
    names = (f"life_expectancy_loss{suffix}" for suffix in ("", "_lower", "_upper"))
    return dict(zip(names, values, strict=True))
