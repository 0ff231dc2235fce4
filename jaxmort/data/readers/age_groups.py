"""Put the rows of one series on a grid, whatever mixture of age groups they have."""

import itertools
from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmort.ages import Ages
from jaxmort.data.labels import (
    Interval,
    is_born_in_year,
    is_open_ended,
    is_unknown,
    parse_age,
    parse_year,
)
from jaxmort.data.panels import Grid, Placement
from jaxmort.data.readers.label_columns import distinct, holds, mapped
from jaxmort.data.readers.layout import COUNTS
from jaxmort.errors import listing, warn

# Single ages that reach this one hold nearly all of an open group beside them.
_NEARLY_ALL = 100
# An age that always has more deaths than this hardly has a year without any.
_FEW = 10


class Gridded(NamedTuple):
    grid: Grid
    values: np.ndarray


class Notes:
    """What was done to the series of one table, so that each rule gives one warning."""

    def __init__(self) -> None:
        self._cases: dict[str, list[str]] = defaultdict(list)

    def add(self, rule: str, case: str) -> None:
        self._cases[rule].append(case.strip())

    def give(self, source: str) -> None:
        for rule, cases in self._cases.items():
            warn(f"{source}: {rule.format(listing(dict.fromkeys(cases), 6))}")


def on_grid(
    rows: pd.DataFrame, quantities: list[str], name: str, source: str, notes: Notes, cohort: bool
) -> dict[str, Gridded]:
    """Place each quantity of the series `name`. Nothing is returned if it has no known ages."""
    # The table's other series show which groups a sparse one lacks.
    groups = list(filter(None, map(parse_age, rows["age"].cat.categories)))
    rows = _with_open_age(rows, quantities, name, notes)
    ages = rows["age"].array
    labels = distinct(ages)
    wide = _wide_groups([label for label in labels if not is_born_in_year(label)])
    starts_at_zero = [label for label in labels if getattr(parse_age(label), "start", 1) == 0]
    newborn = [each for each in starts_at_zero if is_born_in_year(each) and len(starts_at_zero) > 1]
    unknown = list(filter(is_unknown, labels))
    apart = {*wide, *newborn, *unknown}
    known = rows[~holds(ages, apart.__contains__)] if apart else rows
    if known.empty:
        notes.add("left out, with no rows of a known age: {}.", name)
        return {}
    placement = Placement(known["age"], known["year"], f"{source} ({name})", groups)
    grid, found = placement.grid, {}

    def by_year(labels: list[str], quantity: str) -> np.ndarray:
        own = rows[holds(ages, labels.__contains__)]
        years = [getattr(parse_year(label), "start", -1) for label in own["year"]]
        sums = own[quantity].groupby(np.array(years)).sum(min_count=1)
        return sums.reindex(grid.years).to_numpy(float)

    covered = np.zeros(placement.shape, bool)
    for quantity in quantities:
        values = placement.spread(known[quantity].to_numpy())
        filled = np.zeros(values.shape, bool)
        for label, span in wide.items():
            filled |= _share_out(values, grid, span, by_year([label], quantity), quantity in COUNTS)
        if quantity == "deaths" and newborn:
            values[0] += np.nan_to_num(by_year(newborn, quantity))
            notes.add(
                "deaths at age -1 are added to the first age group. Ages are then those at the "
                "start of the year, half a year below the ages at death, so life expectancy comes "
                "out too low: {}.",
                name,
            )
        if (
            quantity == "deaths"
            and unknown
            and (extra := np.nan_to_num(by_year(unknown, quantity))).any()
        ):
            values *= 1 + extra / np.maximum(np.nansum(values, axis=0), 1e-9)
            notes.add(
                "deaths of unknown age are spread over each year's ages in proportion: {}.",
                f"{extra.sum():g} of {name}",
            )
        found[quantity] = _common_groups(Gridded(grid, values), filled, name, notes)
        covered |= ~np.isnan(values)
    absent = np.isnan(placement.spread(np.zeros(len(known)))) & ~covered if placement.absent else 0
    if cohort or not np.any(absent):
        return found
    cells = f"{np.sum(absent)} of {name}"
    if _omits_zeros(found, absent):
        found["deaths"].values[absent] = 0
        notes.add("cells without a row are taken to have no deaths: {}.", cells)
    else:
        notes.add("cells of the grid have no row and get no weight: {}.", cells)
    return found


def _omits_zeros(found: dict[str, Gridded], absent: Any) -> bool:
    """Say whether this is a table of deaths alone that has no zeros, but hides no small counts.

    The ages with absent cells must be ones at which few die.
    """
    if list(found) != ["deaths"] or (deaths := found["deaths"].values).shape != absent.shape:
        return False
    fewest = np.where(np.isnan(deaths), np.inf, deaths).min(axis=1)
    return (
        fewest.min() == 1 and not (absent.any(axis=1) & (fewest > _FEW) & (fewest < np.inf)).any()
    )


def _with_open_age(
    rows: pd.DataFrame, quantities: list[str], name: str, notes: Notes
) -> pd.DataFrame:
    """Start a group that is only called open after the last age with a value in its year."""
    ages = rows["age"].array
    if not (is_open := holds(ages, is_open_ended)).any():
        return rows
    groups = list(map(parse_age, ages.categories))
    ends = np.array([each.start + (each.width or 1) if each else np.nan for each in groups])[
        ages.codes
    ]
    has_value, years = rows[quantities].notna().any(axis=1).to_numpy(), rows["year"].array
    valued = pd.Series(np.where(has_value & np.isfinite(ends), ends, np.nan))
    start = valued.groupby(years.codes).transform("max").to_numpy()
    if np.isnan(start).any() and not np.isnan(start).all():
        notes.add(
            "left out, with no values by age: {}.",
            f"{name} in {listing(distinct(years[np.isnan(start)]), 3)}",
        )
    labels = np.asarray(ages, object).copy()
    labels[is_open] = [f"{age:g}+" for age in start[is_open]]
    return rows.assign(age=mapped(pd.Series(labels)))[~np.isnan(start) & ~(ends > start)]


def _wide_groups(labels: list[str]) -> dict[str, tuple[float, float]]:
    """Find the groups, such as 1-4 or 85+, that others divide. The narrowest come first."""
    groups = {label: group for label in labels if (group := parse_age(label))}
    if not any((group.width or 1) > 1 for group in groups.values()):
        return {}
    starts = sorted({group.start for group in groups.values()})
    following = dict(itertools.pairwise(starts))

    def span(group: Interval) -> tuple[float, float]:
        start, width = group
        return start, following.get(start, start + 1) if width is None else start + width

    spans = sorted(set(map(span, groups.values())))

    def is_divided(start: float, end: float) -> bool:
        reached = {start}
        for first, last in spans:
            reached |= {last} if first in reached and (first, last) != (start, end) else set()
        return end in reached or (end == np.inf and max(reached) > max(start + 1, _NEARLY_ALL))

    wide = {
        label: span(each)
        for label, each in groups.items()
        if (each.width or 1) > 1 and is_divided(*span(each))
    }
    return dict(sorted(wide.items(), key=lambda each: (each[1][1], -each[1][0])))


def _share_out(
    values: np.ndarray, grid: Grid, span: tuple[float, float], totals: np.ndarray, is_count: bool
) -> np.ndarray:
    """Divide the count of a wide group as in the nearest year that has its parts.

    The result marks each filled cell but the group's first. A rate is not divided.
    """
    inside = np.flatnonzero((grid.ages.starts >= span[0]) & (grid.ages.starts < span[1]))
    parts, filled = values[inside], np.zeros(values.shape, bool)
    models = np.flatnonzero(np.nan_to_num(parts.sum(axis=0)) > 0)
    for year in np.flatnonzero(np.isnan(parts).all(axis=0) & ~np.isnan(totals) & is_count):
        shares = (
            parts[:, models[abs(models - year).argmin()]] if models.size else np.ones(len(inside))
        )
        values[inside, year] = totals[year] * shares / shares.sum()
        filled[inside[1:], year] = True
    return filled


def _common_groups(found: Gridded, filled: np.ndarray, name: str, notes: Notes) -> Gridded:
    """Keep the age groups that at least half of the years have, and say which years differ."""
    if not filled.any():
        return found
    grid, values = found
    years = np.array(grid.years)
    is_kept = 2 * filled.sum(axis=1) <= (~np.isnan(values)).any(axis=0).sum()
    if (coarse := filled[is_kept].any(axis=0)).any():
        notes.add(
            "some years have wider age groups than most, and their counts are divided as in the "
            "nearest year that has the narrow ones: {}.",
            f"{name} in {listing(years[coarse], 3)}",
        )
    if is_kept.all():
        return found
    last = np.inf if grid.ages.open else grid.ages.edges[-1] - grid.ages.starts[is_kept][-1]
    ages = Ages.from_starts(grid.ages.starts[is_kept], last)
    notes.add(
        "most years have wide age groups, so the others are summed to those. To keep the narrow "
        "ones, read their years alone, with where= or labels=: {}.",
        f"{name} in {listing(years[~filled[~is_kept].any(axis=0)], 3)}",
    )
    return Gridded(replace(grid, ages=ages), np.add.reduceat(values, np.flatnonzero(is_kept)))
