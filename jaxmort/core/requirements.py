"""Whether a model can fit some data, and which series it fits together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxmort.ages import Ages
from jaxmort.data.series import Series, require_regular
from jaxmort.errors import JaxmortError, listing

# A cohort with more than this share of its cells missing is not complete.
_MISSING_SHARE = 0.02


@dataclass(frozen=True)
class Requirements:
    """The checks raise a `JaxmortError` that says what to change."""

    name: str
    least_years: int
    regular_years: bool
    complete_cohorts: bool
    check_ages: Callable[[Ages], None]
    # Takes whether the data are by cohort, and the years between their columns.
    check_time: Callable[[bool, int], None]
    check_series: Callable[[Series], None] = lambda series: None
    # Series with the same key form a panel. None fits each series alone.
    panel_key: Callable[[Series], Any] | None = None

    def check(self, data: Sequence[Series]) -> None:
        for series in data:
            self.check_time(series.cohort, series.step)
        for ages in dict.fromkeys(series.ages for series in data):
            self.check_ages(ages)
        self.check_length(max(len(series.years) for series in data))
        for series in data:
            if self.regular_years:
                require_regular(series, self.name)
            unfinished = series.cohort and np.isnan(series.deaths).mean() > _MISSING_SHARE
            if self.complete_cohorts and unfinished:
                raise JaxmortError(
                    f"{self.name} needs complete cohorts, which those of {series.name} are not. "
                    "Select the extinct ones, or use a Poisson model, which allows missing cells."
                )
            self.check_series(series)
        for members in self.panels(data):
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

    def panels(self, data: Sequence[Series]) -> list[list[int]]:
        """The positions of the series in each panel."""
        members: dict[Any, list[int]] = {}
        for index, series in enumerate(data):
            members.setdefault(self.panel_key(series) if self.panel_key else index, []).append(
                index
            )
        return list(members.values())
