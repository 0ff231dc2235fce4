"""Whether a model can fit some data, and which series it fits together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxmort.ages import Ages
from jaxmort.data.series import Series, require_counts, require_regular
from jaxmort.errors import JaxmortError, listing

# A series by cohort with more than this share of its cells missing counts as not extinct. The
# margin allows for a few stray gaps.
_MISSING_SHARE = 0.02
ACROSS = ("sex", "population", "all")


@dataclass(frozen=True)
class Requirements:
    """What a model needs of its data.

    The checks raise a `JaxmortError` that says what to change.
    """

    name: str
    least_years: int
    needs_regular_years: bool
    takes_open_cohorts: bool
    check: Callable[[Ages], None]
    # This check takes whether the data are by cohort, and the years between their columns.
    check_time: Callable[[bool, int], None]
    check_series: Callable[[Series], None] = lambda series: None
    # This says what differs among the series that are fitted together. None fits each series alone.
    across: str | None = None
    needs_counts: bool = True

    def check_data(self, data: Sequence[Series]) -> None:
        if self.needs_counts:
            require_counts(data, self.name)
        for series in data:
            self.check_time(series.cohort, series.step)
        for ages in dict.fromkeys(series.ages for series in data):
            self.check(ages)
        self.check_length(max(len(series.years) for series in data))
        for series in data:
            if self.needs_regular_years:
                require_regular(series, self.name)
            unfinished = series.cohort and np.isnan(series.deaths).mean() > _MISSING_SHARE
            if unfinished and not self.takes_open_cohorts:
                raise JaxmortError(
                    f"{self.name} needs complete cohorts, which those of {series.name} are not. "
                    "Select the extinct ones, or use a Poisson model, which allows missing cells."
                )
            self.check_series(series)
        for members in self.groups(data) if self.across else ():
            if len(members) == 1:
                raise JaxmortError(
                    f"{self.name} fits series together, across={self.across!r}, but "
                    f"{data[members[0]].name} is alone in its group. Add the others, choose "
                    "another across= (for a relational model, give a standard=), or use a model "
                    "for one series."
                )
            if len({(data[index].ages, data[index].step) for index in members}) > 1:
                raise JaxmortError(
                    f"{self.name} fits {listing(data[index].name for index in members)} together, "
                    "so they need the same ages and time step. Select a common range."
                )

    def check_length(self, years: int) -> None:
        if years < self.least_years:
            raise JaxmortError(
                f"{self.name} needs at least {self.least_years} years of data; there are {years}."
            )

    def groups(self, data: Sequence[Series]) -> list[list[int]]:
        """List the positions of the series in each group that is fitted together."""
        return grouped(data, self.across) if self.across else [[at] for at in range(len(data))]


def group_name(series: Series, across: str) -> tuple[str, str]:
    """Name a series' group by population and sex. Totals stay apart from the sexes they include."""
    sexes = "total" if series.sex == "total" else "both"
    return (
        series.population if across == "sex" else "all",
        series.sex if across == "population" else sexes,
    )


def grouped(data: Sequence[Series], across: str) -> list[list[int]]:
    members: dict[Any, list[int]] = {}
    for index, series in enumerate(data):
        members.setdefault(group_name(series, across), []).append(index)
    return list(members.values())
