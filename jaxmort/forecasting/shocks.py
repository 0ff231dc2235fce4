"""Pandemics and wars: finding them in the data, and the excess that they leave behind."""

import numpy as np

from jaxmort.data.series import Series

# A shock exceeds the trend by this many of its usual yearly changes, and by at least these shares:
# of all deaths, of the young adults', and over the bands of age.
_SPREADS, _LEAST_EXCESS = 4.0, (0.06, 0.2, 0.1)
# What lasts longer is a new level, and belongs to the trend.
_LONGEST_YEARS, _LONGEST_MILD_YEARS = 7, 4
# In log rates: a war, not a pandemic.
_SEVERE = 0.4
_LEAST_HISTORY = 5
_BAND_YEARS = 10
_YOUNG_ADULTS = (15, 40)


def shock_years(series: Series) -> np.ndarray:
    """A mask of the years in which mortality leaps above its trend, overall or at most ages."""
    shocks, known = np.zeros(len(series.years), bool), (series.deaths > 0).any(axis=0)
    if series.cohort or known.sum() <= _LEAST_HISTORY:
        return shocks
    levels = _levels(series.take_years(np.flatnonzero(known)))
    for level, least in zip(levels, _LEAST_EXCESS, strict=True):
        shocks[known] |= _leaps(series.years[known], level, least)
    return shocks


def _levels(series: Series) -> list[np.ndarray]:
    """Log standardised mortality: of all deaths; of the young adults, who die in wars; and as a
    mean over bands of age, in which the young count as much as the old."""
    deaths, exposures = (
        np.where(series.observed, each, 0) for each in (series.deaths, series.exposures)
    )
    expected = exposures * (deaths.sum(axis=1) / np.maximum(exposures.sum(axis=1), 1e-9))[:, None]
    bands = np.minimum(series.ages.starts, 80) // _BAND_YEARS
    members = bands == np.unique(bands)[:, None]
    by_band = np.log((members @ deaths + 1) / (members @ expected + 1))
    young = (series.ages.starts >= _YOUNG_ADULTS[0]) & (series.ages.starts < _YOUNG_ADULTS[1])
    totals = [np.log((ages @ deaths + 1) / (ages @ expected + 1)) for ages in (young | True, young)]
    return [*totals, by_band.mean(axis=0)]


def _leaps(years: np.ndarray, level: np.ndarray, least: float) -> np.ndarray:
    changes, leaps = np.diff(level) / np.diff(years), np.zeros(len(years), bool)
    # Mortality was far more erratic a century ago, so the yardstick is the years around.
    distances = np.abs(np.arange(changes.size) - np.arange(len(years))[:, None])
    near = changes[np.argsort(distances, kind="stable")[:, :40]]
    drifts = np.median(near, axis=1)
    spreads = 1.4826 * np.median(np.abs(near - drifts[:, None]), axis=1)
    trusted = _LEAST_HISTORY
    for at in range(_LEAST_HISTORY, len(years)):
        drift, spread = drifts[at], spreads[at]
        calm = np.flatnonzero(~leaps[:at])[-3:]
        trend = np.median(level[calm] + drift * (years[at] - years[calm]))
        enough, excess = max(_SPREADS * spread, least), level[at] - trend
        # It begins with a leap, not a stall, and goes on while half of that excess remains.
        begins = at >= trusted and excess > enough and changes[at - 1] - drift > 0.75 * enough
        leaps[at] = excess > enough / 2 if leaps[at - 1] else begins
        severe = (level[calm[-1] : at + 1] - trend).max() > _SEVERE
        longest = _LONGEST_YEARS if severe else _LONGEST_MILD_YEARS
        if leaps[at] and years[at] - years[calm[-1]] > longest:
            leaps[calm[-1] :], trusted = False, at + 1
    return leaps


def excess_by_age(series: Series, year: int, trend_rates: np.ndarray) -> np.ndarray:
    """The log of observed over expected deaths in one year, pooled over neighbouring ages."""
    seen = series.observed[:, year]
    deaths = np.where(seen, series.deaths[:, year], 0)
    expected = np.where(seen, series.exposures[:, year] * trend_rates, 0)
    distance = np.abs(series.ages.starts[:, None] - series.ages.starts)
    weights = np.maximum(1 - distance / 3, 0)
    if series.ages.has_infants:
        weights[0, 1:] = weights[1:, 0] = 0
    # Five deaths on either side keep thin ages near their trend.
    return np.log((weights @ deaths + 5) / (weights @ expected + 5))
