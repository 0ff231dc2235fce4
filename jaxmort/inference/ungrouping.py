"""Spread grouped deaths and exposures over single ages, following cohorts into the open group."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.data.series import Series
from jaxmort.engine.batches import map_alike
from jaxmort.engine.compiling import compiled
from jaxmort.engine.engine import Engine
from jaxmort.models.smoothing.composite_link import HIGHEST_HAZARD, ungrouped
from jaxmort.numerics.mapping import one_by_one
from jaxmort.numerics.status import usable

# A second round still helps on the tuning half of the HMD's populations.
_COHORT_ROUNDS = 2


def spread_over_ages(
    data: Sequence[Series], singles: list[Ages], people: list[np.ndarray]
) -> list[Series]:
    """Return each series on its `singles`. Its `people` are exposures by group or by single age."""
    found = _spread(data, singles, people)
    if followed := [
        at for at, pair in enumerate(zip(data, people, strict=True)) if _can_follow(*pair)
    ]:
        grouped, ages = [data[at] for at in followed], [singles[at] for at in followed]
        for _ in range(_COHORT_ROUNDS):
            aged = [_by_cohort(found[at], data[at].ages.last) for at in followed]
            for at, series in zip(followed, _spread(grouped, ages, aged), strict=True):
                found[at] = series
    return found


def _spread(
    grouped: Sequence[Series], singles: list[Ages], people: list[np.ndarray]
) -> list[Series]:
    given = list(zip(grouped, singles, people, strict=True))
    grids = [(series.ages, single, len(own)) for series, single, own in given]
    arrays = [(series.deaths, own) for series, _, own in given]
    results, found = (
        map_alike(_ungrouped, grids, arrays, Engine(chunk_size=128), label="Ungrouping"),
        [],
    )
    for series, ages, (deaths, own, status) in zip(grouped, singles, results, strict=True):
        kept = np.where(usable(status) & np.isfinite(deaths + own).all(axis=0), 1, np.nan)
        found.append(
            replace(series, ages=ages, deaths=kept * deaths, exposures=kept * own, finer=None)
        )
    return found


def _can_follow(series: Series, exposures: np.ndarray) -> bool:
    """Tell whether cohorts can be followed into an open group whose exposures are unknown."""
    consecutive = not series.cohort and (np.diff(series.years) == 1).any()
    return series.counted and consecutive and series.ages.open and exposures is series.exposures


def _by_cohort(series: Series, open_age: float) -> np.ndarray:
    """Share out the exposures from `open_age` on as the survivors of the year before are.

    A single year cannot show that a cohort inside its open group is unusually small.
    """
    people, first = series.exposures.copy(), int(np.searchsorted(series.ages.starts, open_age))
    rates = np.minimum(series.deaths / np.where(people > 0, people, np.inf), HIGHEST_HAZARD)
    for year in np.flatnonzero(np.diff(series.years) == 1) + 1:
        before, now = rates[first - 1 :, year - 1], np.append(rates[first:, year], rates[-1, year])
        alive = people[first - 1 :, year - 1] * np.exp(-(before + now) / 2)
        alive = np.append(alive[:-2], alive[-2:].sum())
        if alive.sum() > 0:
            people[first:, year] = alive * people[first:, year].sum() / alive.sum()
    return people


@compiled
def _ungrouped(grid: tuple[Ages, Ages, int], deaths: Array, exposures: Array) -> Any:
    return one_by_one(partial(ungrouped, *grid[:2]), deaths, exposures)
