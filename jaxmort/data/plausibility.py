"""Rates that no human population has, and what usually lies behind them."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxmort.data.series import Series, _namespace

# Each band has its first age and its end, then the pooled rates that are too low, too high, and
# beyond doubt too high.
_BANDS = ((5, 60, 1e-6, 0.1, 0.3), (60, 90, 5e-4, 0.5, 1.5))
# A band is judged only if the data have this many of its age groups.
_LEAST_AGES = 4
# The yearly rise of the log death rate in adult life is about 0.1, and always between these.
_SLOPES = (0.03, 0.2)
# Rates are usually published per one of these numbers of people.
_BASES = (100, 1000, 10_000, 100_000)
# How far below and above a middling law of mortality the rates of most populations lie.
_SPREAD = (0.2, 3)
# Between these ages, after those of childbirth, women's death rates are hardly ever above men's.
_SEX_GAP_AGES = (45, 80)


class Fault(NamedTuple):
    message: str
    certain: bool


def _pooled(series: Series) -> Iterator[tuple[tuple[Any, ...], Any, Any]]:
    """Yield each band that the ages cover, with its deaths and exposure. These may be traced."""
    starts, xp = series.ages.starts, _namespace(series.deaths)
    for band in _BANDS:
        inside = (starts >= band[0]) & (starts < band[1])
        if inside.sum() >= _LEAST_AGES:
            cells = series.observed & inside[:, None]
            deaths, exposures = (
                xp.where(cells, each, 0) for each in (series.deaths, series.exposures)
            )
            yield band, deaths.sum(), exposures.sum()


def is_impossible(series: Series) -> Any:
    """Tell whether a cell or a rate is beyond doubt wrong, without branching on the counts."""
    marks = [wrong.any() for _, wrong in series._faults()]
    marks += [deaths > absurd * exposure for (*_, absurd), deaths, exposure in _pooled(series)]
    return sum(marks) > 0


def impossibility(series: Series) -> Fault | None:
    """Return the first fault of rates that are too high or too low to be human, if any."""
    for (first, end, lowest, highest, absurd), deaths, exposure in _pooled(series):
        if not exposure > 0:
            continue
        rate = deaths / exposure
        found = f"the death rate of {series.name} at ages {first}-{end - 1} comes to {rate:.2g}"
        if rate > highest:
            exposures = np.where(series.observed, series.exposures, np.nan)
            base = likely_base(series.ages.starts[:, None], series.deaths / exposures)
            per = f"per {base:,} (rate_per={base}, --rate-per {base})" if base else "not yearly"
            counted = (
                "Are deaths and exposures swapped, or the exposures in thousands? Add (thousands) "
                "to their heading if so. "
            )
            return Fault(
                f"{found}, which is impossibly high. {counted * series.counted}If the data are "
                f"rates, they may be {per}.",
                rate > absurd,
            )
        if (deaths + 3) / exposure < lowest and deaths > 0:
            return Fault(
                f"{found}, which is impossibly low for all causes of death. Are the deaths in "
                "thousands, rates in place of counts, or is a dot a thousands separator?",
                series.counted and _has_rates_for_deaths(series),
            )
    return None


def likely_base(ages: np.ndarray, rates: np.ndarray) -> int | None:
    """Return the one usual base that makes these yearly rates human, if there is just one."""
    level = _level(*np.broadcast_arrays(ages, rates))
    bases = [base for base in _BASES if is_human_level(level / base)]
    return bases[0] if len(bases) == 1 else None


def level_of(series: Iterable[Series]) -> float:
    """Return the rates as a multiple of a middling population's, or 0 without adults' deaths."""
    levels = []
    for each in series:
        # The years are pooled, since a small population has few deaths in each.
        deaths, exposures = (
            np.where(each.observed, counts, 0).sum(axis=1)
            for counts in (each.deaths, each.exposures)
        )
        middles = each.ages.starts + (each.ages.widths - 1) / 2
        levels.append(_level(middles, deaths / np.where(exposures > 0, exposures, np.nan)))
    return float(np.median(list(filter(None, levels)) or [0]))


def is_human_level(level: float) -> bool:
    return _SPREAD[0] < level < _SPREAD[1]


def _level(ages: np.ndarray, rates: np.ndarray) -> float:
    """Compare the rates with a middling law at old ages, where populations differ least."""
    adult = (ages >= 30) & (ages < 95) & (rates > 0)
    if not adult.any():
        return 0
    oldest = adult & (ages >= np.quantile(ages[adult], 0.7))
    # This Makeham law has a rate of 0.07 at age 80.
    return np.median(rates[oldest] / (5e-4 + 0.07 * np.exp(0.095 * (ages[oldest] - 80))))


def rises_with_age(series: Iterable[Series]) -> bool | None:
    """Say whether adults' rates rise with age as human ones do. None means too few ages to tell."""
    verdicts = []
    for each in series:
        deaths, exposures = (
            np.where(each.observed, x, 0).sum(1) for x in (each.deaths, each.exposures)
        )
        adult = (each.ages.starts >= 30) & (each.ages.starts < 100) & (deaths > 0)
        ages = each.ages.starts[adult]
        if len(ages) >= _LEAST_AGES and np.ptp(ages) >= 15:
            slope = np.polyfit(ages, np.log(deaths[adult] / exposures[adult]), 1)[0]
            verdicts.append(_SLOPES[0] < slope < _SLOPES[1])
    return bool(np.mean(verdicts) > 0.5) if verdicts else None


def least_sex_ratio(women: Series, men: Series) -> float:
    """Return women's death rates over men's in later adult life, less three standard errors.

    The ratio is that of Mantel and Haenszel (1959) over the ages. It is 0 if there is none.
    """
    if women.ages != men.ages or not np.array_equal(women.years, men.years):
        return 0.0
    first, end = _SEX_GAP_AGES
    inside = (women.ages.starts >= first) & (women.ages.starts < end)
    cells = women.observed[inside] & men.observed[inside]
    female_deaths, female_years, male_deaths, male_years = (
        np.where(cells, counts[inside], 0).sum(axis=1)
        for counts in (women.deaths, women.exposures, men.deaths, men.exposures)
    )
    if not female_deaths.any() or not male_deaths.any():
        return 0.0
    male_share = male_years / np.maximum(female_years + male_years, 1e-300)
    ratio = (female_deaths @ male_share) / (male_deaths @ (1 - male_share))
    error = np.sqrt(1 / female_deaths.sum() + 1 / male_deaths.sum()) if women.counted else 0
    return float(ratio * np.exp(-3 * error))


def _has_rates_for_deaths(series: Series) -> bool:
    """Say whether the deaths look like rates: they are fractions, and highest at the last age."""
    deaths = np.nan_to_num(series.deaths)
    return bool((deaths % 1).any() and deaths.sum(axis=1).argmax() >= 0.9 * (len(deaths) - 1))
