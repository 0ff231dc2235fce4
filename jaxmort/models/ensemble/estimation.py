"""Estimate a `Reference` from the data of some populations."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxmort.ages import Ages
from jaxmort.data.series import Series, require_regular
from jaxmort.demography.life_table import life_table
from jaxmort.errors import JaxmortError
from jaxmort.models.ensemble.reference import LEVELS, MEMORY, Reference
from jaxmort.numerics.settings import with_usual_settings

# The UN's estimates are for periods of this many years, and for these ages.
_PERIOD = 5
_ABRIDGED = (0, 1, *range(5, 101, 5))
# The levels run between these quantiles of the populations' life expectancies, so that outliers do
# not set the ends.
_ENDS = (0.005, 0.995)
# The standard deviation of the kernel around a level, in years of life expectancy. No value that
# was tried did clearly better in the tuning back-tests.
_BANDWIDTH = 3.0
# A period with this many deaths counts half. Chance then moves a yearly gain by 0.1 years, as real
# causes do.
_TELLING_DEATHS = 2000.0
# A reference begins once it holds this many changes, counted at their full weight.
_LEAST_CHANGES = 2.0
# The floor on the spread, in years of life expectancy. Not even the steadiest population is known
# better.
_LEAST_SPREAD = 0.05
# The distance between a normal's deciles, in standard deviations.
_DECILE_RANGE = 2.563


class _Changes(NamedTuple):
    """Changes between two adjacent periods of a population, along a last axis."""

    # These are the last calendar year of the later period, and the years between the two periods.
    year: np.ndarray
    span: np.ndarray
    weight: np.ndarray
    # These are the (sex, age, change) log rates of the two periods.
    before: np.ndarray
    after: np.ndarray


@with_usual_settings
def estimated_reference(
    data: Sequence[Series], is_shock: Callable[[np.ndarray], Any], first_yearly: float = -np.inf
) -> Reference:
    """Summarise the changes that touch no shock. Before `first_yearly`, keep every tenth year."""
    ages, populations = _common_ages(data), dict[Any, list[Series]]()
    for series in data:
        require_regular(series, "A reference")
        populations.setdefault((series.population, series.step), []).append(series)
    parts = [each for own in populations.values() for each in _changes_of(own, ages, is_shock)]
    if sum(part.weight.sum() for part in parts) < _LEAST_CHANGES:
        raise JaxmortError(
            "The reference has too few years or deaths to tell how mortality changes. One large "
            "population needs 20 years in a row. Add years or populations, or use 'world'."
        )
    changes = _Changes(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))
    before, after = (
        np.asarray(life_table(np.exp(each).swapaxes(0, 1), ages).ex[0]).mean(axis=0)
        for each in (changes.before, changes.after)
    )
    years = np.arange(changes.year.min(), changes.year.max() + 1)
    is_enough = (changes.year <= years[:, None]) @ changes.weight >= _LEAST_CHANGES
    years = years[is_enough & ((years >= first_yearly) | (years % 10 == 0))]
    tables = [
        _as_known_in(year, changes, before, (after - before) / changes.span) for year in years
    ]
    log_rates, declines, gains, spreads = map(np.array, zip(*tables, strict=True))
    return Reference(years, log_rates, declines, gains, spreads, ages.edges[:-1])


def _common_ages(data: Sequence[Series]) -> Ages:
    """Return the abridged groups that every series can be summed to. The last one is open."""
    if any(series.cohort for series in data):
        raise JaxmortError("A reference needs period data, not cohorts.")
    starts = sorted(set.intersection(*(set(series.ages.starts) for series in data)))
    starts = [age for age in starts if age in _ABRIDGED or age == starts[0]]
    if len(starts) < 5 or starts[-1] < 75:
        raise JaxmortError(
            "The populations of a reference must share age groups that span 20 years or more, and "
            "reach 75."
        )
    return Ages.from_starts(starts, np.inf)


def _changes_of(
    population: list[Series], ages: Ages, is_shock: Callable[[np.ndarray], Any]
) -> Iterator[_Changes]:
    """Yield one population's changes between adjacent periods that hold no shock.

    A population that lacks one of the sexes stands for both with the series that it has.
    """
    by_sex = {series.sex: series for series in population}
    pair = [by_sex.get(sex, by_sex.get("total", population[0])) for sex in ("female", "male")]
    years, step = np.intersect1d(pair[0].years, pair[1].years), pair[0].step
    width = -(-_PERIOD // step)
    if len(years) < 2 * width:
        return

    def by_period(values: Any) -> np.ndarray:
        return sliding_window_view(values, width, axis=-1).sum(axis=-1)

    cells = np.array([_summed(each.take_years(np.isin(each.years, years)), ages) for each in pair])
    deaths, exposures = by_period(cells.swapaxes(0, 1))
    # Few reach the top groups, which can be empty in a period that is whole.
    is_whole = by_period(~(cells[:, 1, : len(ages) * 3 // 4] > 0).all(axis=(0, 1))) == 0
    is_calm = is_whole & (by_period(is_shock(years) & (step == 1)) == 0)
    least = 0.5 if pair[0].counted else 1e-7 * exposures
    log_rates = np.log(np.clip(np.maximum(deaths, least) / np.maximum(exposures, 1e-9), 1e-7, 1))
    total = deaths.sum(axis=(0, 1))
    telling = total / (total + _TELLING_DEATHS * pair[0].counted + 1e-9)
    kept = np.flatnonzero(is_calm[:-width] & is_calm[width:])
    yield _Changes(
        years[kept + 2 * width - 1] + step - 1,
        np.full(len(kept), width * step),
        # Periods that overlap share their weight.
        telling[kept] / width,
        log_rates[..., kept],
        log_rates[..., kept + width],
    )


def _summed(series: Series, ages: Ages) -> list[np.ndarray]:
    holding = ages.holding(series.ages)
    return [
        holding @ np.where(series.observed, each, 0) for each in (series.deaths, series.exposures)
    ]


def _as_known_in(
    year: int, changes: _Changes, levels: np.ndarray, gains: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Return the log rates, declines, gains and spreads by level, from changes up to `year`."""
    known = changes.year <= year
    changes, levels, gains = (
        _Changes(*(each[..., known] for each in changes)),
        levels[known],
        gains[known],
    )
    weights = changes.weight * np.exp((changes.year - year) / MEMORY)
    lowest, highest = (_quantile(levels, weights[None], end)[0] for end in _ENDS)
    centres = np.linspace(lowest, highest, LEVELS)
    distances = ((levels - centres[:, None]) / _BANDWIDTH) ** 2 / 2
    weights = weights * np.exp(distances.min(axis=1, keepdims=True) - distances)
    weights /= weights.sum(axis=1, keepdims=True)
    before, after = changes.before[:, :-1], changes.after[:, :-1]
    gain = _quantile(gains, weights, 0.5)
    # A random walk's mean yearly step over a span varies less than one step, by the span's square
    # root.
    shocks = (gains - np.interp(levels, centres, gain)) * np.sqrt(changes.span)
    spread = (_quantile(shocks, weights, 0.9) - _quantile(shocks, weights, 0.1)) / _DECILE_RANGE
    declines = _quantile((before - after) / changes.span, weights, 0.5)
    return before @ weights.T, declines, gain, np.maximum(spread, _LEAST_SPREAD)


def _quantile(values: np.ndarray, weights: np.ndarray, share: float) -> np.ndarray:
    """Return a weighted quantile over the last axis of the values, for each row of weights."""
    order = np.argsort(values, axis=-1)
    ordered, passed = np.take_along_axis(values, order, -1), weights[:, order].cumsum(axis=-1)
    positions = (passed < share * passed[..., -1:]).sum(axis=-1)
    return np.take_along_axis(ordered, np.moveaxis(positions, 0, -1), -1)
