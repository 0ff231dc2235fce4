"""Put deaths and people on one grid of ages and years."""

from dataclasses import replace

import numpy as np

from jaxmort.ages import Ages
from jaxmort.data.life_table_columns import nominal_exposures
from jaxmort.data.panels import Grid, Panel
from jaxmort.errors import JaxmortError, warn


def as_exposure(people: Panel, counts: Panel) -> Panel:
    """Turn counts of people at the turn of the year into the mean of each year's two ends."""
    if people.counted_at in (None, 0.5):
        return people
    years, values = np.array(people.grid.years) + int(people.counted_at or 0), people.values
    day = "31 December" if people.counted_at else "1 January"
    # The deaths may be blank in a last year that is there only for its count of people.
    filled = np.array(counts.grid.years)[~np.isnan(counts.values).all(axis=0)]
    enclosed = np.flatnonzero(np.diff(years) == 1)
    if counts.grid.step != 1 or not np.isin(years[enclosed], filled).any():
        warn(
            f"{people.source} counts people on {day}, and they are used as exposures as they are. "
            "With counts at both ends of a year, those would be averaged."
        )
        return people
    warn(f"{people.source} counts people on {day}, so exposures are the mean of adjacent years.")
    grid = replace(people.grid, years=tuple(years[enclosed].tolist()))
    return replace(people, grid=grid, values=(values[:, enclosed] + values[:, enclosed + 1]) / 2)


def aligned(counts: Panel, people: Panel, mismatch: str) -> tuple[Panel, Panel]:
    """Cut both panels to the years that they share, and sum them to common age groups."""
    first, second = counts.grid, people.grid
    years = tuple(sorted(set(first.years) & set(second.years)))
    ages = _common_ages(first.ages, second.ages)
    if not years or ages is None or (first.step != second.step and len(years) > 1):
        alone = f" The rates need no exposures: read {counts.source} alone."
        raise JaxmortError(
            f"{mismatch} the first has {first}, the second {second}."
            + alone * (counts.quantity == "rate")
        )
    grid = Grid(ages, years, first.step)
    changes = [
        f"{panel.source} has {panel.grid}"
        for panel in (counts, people)
        if (panel.grid.ages.edges, panel.grid.years) != (ages.edges, years)
    ]
    if changes:
        warn(f"{' and '.join(changes)}. Both are cut and summed to their common {grid}.")
    return _on(counts, grid), _on(people, grid)


def _common_ages(first: Ages, second: Ages) -> Ages | None:
    if first.edges == second.edges:
        return first if first.open else second

    def edges(ages: Ages, other: Ages) -> set[float]:
        # Single ages that run on past the other's open group, to where hardly anyone is left.
        reaches_the_end = ages.open or (other.open and ages.last >= max(other.last, 100))
        return {*ages.starts, np.inf if reaches_the_end else ages.edges[-1]}

    shared = sorted(edges(first, second) & edges(second, first))
    return Ages.from_starts(shared[:-1], shared[-1] - shared[-2]) if len(shared) > 1 else None


def _on(panel: Panel, grid: Grid) -> Panel:
    starts, ages = panel.grid.ages.starts, grid.ages
    values = panel.values[:, np.isin(panel.grid.years, grid.years)]
    inside = (starts >= ages.first) & (ages.open | (starts < ages.edges[-1]))
    if panel.quantity == "rate" and inside.sum() > len(ages):
        # Rates are pooled with the weights of their own life table.
        weights = replace(
            panel, quantity="exposure", values=nominal_exposures(panel.values, panel.grid.ages)
        )
        deaths = replace(weights, values=weights.values * panel.values)
        return replace(
            panel, grid=grid, values=_on(deaths, grid).values / _on(weights, grid).values
        )
    if ages.open:
        # The highest ages are often blank where nobody is left.
        values = np.where((starts > ages.last)[:, None], np.nan_to_num(values), values)
    else:
        values = values[starts < ages.edges[-1]]
    summed = np.add.reduceat(values, np.searchsorted(starts, ages.starts), axis=0)
    return replace(panel, grid=grid, values=summed)
