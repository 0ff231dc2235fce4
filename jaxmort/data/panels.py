"""Place labelled rows on a grid of ages and years."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxmort.ages import Ages
from jaxmort.data.labels import Interval, parse_age, parse_year
from jaxmort.data.series import time_step
from jaxmort.errors import JaxmortError

# A label above this is no age. Some actuaries' tables run to 150.
MAX_AGE = 200
# From this age on, a last group without a label may be an open one.
OLD_AGE = 65
# A mistyped year could otherwise ask for a grid that fills the memory.
MAX_GRID_CELLS = 5_000_000


@dataclass(frozen=True)
class Grid:
    ages: Ages
    years: tuple[int, ...]
    step: int

    def __str__(self) -> str:
        return (
            f"{len(self.ages)} age groups ({self.ages}) by "
            f"{len(self.years)} years ({self.years[0]}-{self.years[-1]})"
        )


@dataclass(frozen=True)
class Panel:
    """One quantity of one series, as it was found in one source.

    The quantity is `deaths`, `exposure`, `population` or `rate`.
    """

    source: str
    population: str
    sex: str
    quantity: str
    grid: Grid
    values: np.ndarray
    cohort: bool = False
    country: str = ""
    # Whether the population was read off the name of a file or a worksheet.
    guessed: bool = False
    # What a heading says that the values are to be multiplied by.
    unit: float = 1.0
    # The part of the year that has gone by when a population is counted, if that is known.
    counted_at: float | None = None
    # Whether an exposure counts those who die until the end of the year.
    is_initial: bool = False

    @property
    def key(self) -> tuple[str, str, str]:
        return self.population, self.sex, self.quantity


class DuplicateRowsError(JaxmortError):
    """Two rows fall in one cell. A caller that knows why can add its own advice to `fault`."""

    def __init__(self, fault: str) -> None:
        super().__init__(f"{fault} Keep one row for each cell.")
        self.fault = fault


class Placement:
    """Where each row of a long table falls on the grid that its labels span.

    Gaps between the rows' age groups are filled from `others`, those of the rest of the table.
    """

    def __init__(
        self, ages: pd.Series, years: pd.Series, where: str, others: Sequence[Interval] = ()
    ) -> None:
        age_codes, age_groups = _intervals(ages, parse_age, "an age", where)
        age_groups = _without_shared_ends(age_groups)
        year_codes, periods = _intervals(years, parse_year, "a year", where)
        axis = _age_axis(age_groups + _in_gaps(age_groups, others), where)
        starts = np.unique([period.start for period in periods]).astype(int)
        self.grid = Grid(axis, tuple(starts.tolist()), _time_step(periods, starts, where))
        self.shape = (len(axis), len(starts))
        if len(axis) * len(starts) > MAX_GRID_CELLS:
            raise JaxmortError(f"{where}: {self.grid} is over the limit of {MAX_GRID_CELLS} cells.")
        rows = np.searchsorted(axis.starts, [group.start for group in age_groups])
        columns = np.searchsorted(starts, [period.start for period in periods])
        self.cells = rows[age_codes] * len(starts) + columns[year_codes]
        counts = np.bincount(self.cells, minlength=len(axis) * len(starts))
        if counts.max() > 1:
            row, column = divmod(int(counts.argmax()), len(starts))
            raise DuplicateRowsError(
                f"{where}: duplicate rows for year {starts[column]}, age {axis.starts[row]:g}."
            )
        self.absent = int((counts == 0).sum())

    def spread(self, values: np.ndarray) -> np.ndarray:
        grid = np.full(self.shape[0] * self.shape[1], np.nan)
        grid[self.cells] = values
        return grid.reshape(self.shape)


def _intervals(
    labels: pd.Series, parse: Callable[[object], Interval | None], kind: str, where: str
) -> tuple[np.ndarray, list[Interval]]:
    codes, distinct = pd.factorize(labels, use_na_sentinel=False)
    intervals = []
    for label in distinct.tolist():
        interval = parse(label)
        if interval is None:
            shown = "an empty cell" if pd.isna(label) else repr(label)
            raise JaxmortError(f"{where}: {shown} is not {kind}. Correct or remove that row.")
        intervals.append(interval)
    return codes, intervals


def _without_shared_ends(groups: list[Interval]) -> list[Interval]:
    """Read 0-1, 1-2 and 2-3 as single ages, where each group ends at the next one's start."""
    starts = {group.start for group in groups}
    ends = [start + width - 1 for start, width in groups if width and 1 < width < np.inf]
    if len(ends) < 3 or sum(end not in starts for end in ends) > 1 or max(starts) > max(ends):
        return groups
    return [Interval(start, width - 1 if width and width > 1 else width) for start, width in groups]


def _in_gaps(groups: list[Interval], others: Sequence[Interval]) -> list[Interval]:
    """Return the narrowest of the other groups that lie between two of these."""
    widths = {
        other.start: other.width for other in sorted(others, key=lambda each: -(each.width or 1))
    }
    found = []
    for (start, width), following in itertools.pairwise(
        sorted(groups, key=lambda each: each.start)
    ):
        end = start + (width or np.inf)
        while end < following.start and end in widths:
            found.append(Interval(end, widths[end]))
            end += widths[end] or 1
    return found


def _age_axis(groups: list[Interval], where: str) -> Ages:
    stated: dict[float, float] = {}
    for start, width in groups:
        if start > MAX_AGE:
            raise JaxmortError(f"{where}: age {start:g} is over the limit of {MAX_AGE}.")
        if width is not None and stated.setdefault(start, width) != width:
            raise JaxmortError(f"{where}: age groups of different widths start at {start:g}.")
    starts = np.unique([group.start for group in groups])
    gaps = np.diff(starts)
    # Mostly single years with a few holes are single years with missing rows, not wide groups.
    if (gaps % 1 == 0).all() and max(2, len(gaps) / 2) < (gaps == 1).sum() < len(gaps):
        covered = [(start, start + width) for start, width in stated.items()]
        every = np.arange(starts[0], starts[-1] + 1)
        holes = [age for age in every if not any(low < age < high for low, high in covered)]
        if (np.diff(gaps) < 0).any() or (gaps[-1] > 1 and (gaps > 1).sum() == 1):
            starts = np.union1d(starts, holes)
    for start, gap in zip(starts, np.diff(starts), strict=False):
        if stated.get(start, gap) != gap:
            fault = "overlaps" if stated[start] > gap else "leaves a gap before"
            raise JaxmortError(
                f"{where}: the age group that starts at {start:g} {fault} the one at "
                f"{start + gap:g}. Every year needs the same adjacent age groups. Correct their "
                "labels, or leave one out, with labels= (--label)."
            )
    # Wide groups that are named by their starts end, by convention, in an open one.
    is_open = gaps.size > 0 and gaps[-1] > 1 and starts[-1] >= OLD_AGE
    return Ages.from_starts(starts, stated.get(starts[-1], np.inf if is_open else None))


def _time_step(periods: list[Interval], starts: np.ndarray, where: str) -> int:
    widths = [int(period.width) for period in periods if period.width is not None]
    if widths and len(widths) < len(periods) and max(widths) > 1:
        single = next(period.start for period in periods if period.width is None)
        if starts[0] < single < starts[-1]:
            raise JaxmortError(f"{where}: single years such as {single:g} are mixed with periods.")
    if widths and len(starts) > 1:
        # The UN's 1980-1985 ends where the next period starts, and rolling periods overlap.
        return min(max(widths), int(np.diff(starts).max()))
    return max(widths) if widths else time_step(starts)
