"""Annuities and insurances from the rates of any result, path by path."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxmort import limits
from jaxmort.ages import Ages
from jaxmort.data.series import Series
from jaxmort.demography.actuarial import (
    LIVES,
    SURVIVALS,
    ContractTerms,
    both_lives,
    present_value,
    survival_curve,
)
from jaxmort.demography.life_table import MALE_SHARE, chances_of_dying
from jaxmort.engine.trees import concatenated
from jaxmort.errors import JaxmortError, listing, require_choice, require_count, warn
from jaxmort.forecasting.cohorts import as_years, chosen_cohorts
from jaxmort.forecasting.lexis import Cells, Strip
from jaxmort.numerics.arrays import array_module


@dataclass(frozen=True)
class Valuation:
    """See `Fit.annuity` for the meaning of each."""

    terms: ContractTerms
    ages: np.ndarray
    cohort: Any
    year: Any
    close_at: int
    second_age: int | None
    second_sex: str | None
    lives: str
    survival: str
    infant_rule: str

    def __post_init__(self) -> None:
        self.terms.check()
        require_choice("lives", self.lives, LIVES)
        require_choice("survival", self.survival, SURVIVALS)
        require_count("close_at", self.close_at, 1, limits.TABLE_END)
        if self.ages.ndim != 1 or not self.ages.size:
            raise JaxmortError("age is a whole number, or a list of them.")
        if self.second_sex is not None and self.second_age is None:
            raise JaxmortError("second_sex needs second_age.")
        if self.second_age is None and self.lives != LIVES[0]:
            warn(f"lives={self.lives!r} has no effect without second_age=.")
        for age in [*self.ages.tolist(), 0 if self.second_age is None else self.second_age]:
            require_count("age", age, 0)
            if age > self.close_at:
                raise JaxmortError(
                    f"age={age} lies above close_at={self.close_at}, where the table ends."
                )
        if not isinstance(self.cohort, bool) and self.year is not None:
            raise JaxmortError(
                "Give cohorts by their year of birth, or cohort=True with year=, not both."
            )

    @property
    def youngest(self) -> int:
        return int(
            min(self.ages.min(), self.close_at if self.second_age is None else self.second_age)
        )

    @property
    def oldest(self) -> int:
        return self._oldest_needed(int(max(self.ages.max(), self.second_age or 0)))

    def _oldest_needed(self, age: int) -> int:
        """Return the last age whose rate counts. All die at the closing age, whatever its rate."""
        end = self.terms.deferment + (self.terms.term or self.close_at)
        return max(min(self.close_at, age + end) - 1, age)

    def starts(self, series: Series, years: np.ndarray) -> list[np.ndarray]:
        """Return, for each age, the years in which a life of that age is valued."""
        if self.cohort is False or series.cohort:
            given = self.year if isinstance(self.cohort, bool) else self.cohort
            wanted = years if given is None else as_years("year", given)
            if not np.isin(wanted, years).all():
                raise JaxmortError(
                    f"{series.name} has rates for {years[0]}-{years[-1]}, not all of "
                    f"{listing(wanted, 4)}."
                )
            return [wanted] * len(self.ages)
        starts = []
        for age in self.ages:
            wanted = self.cohort if self.year is None else as_years("year", self.year) - age
            longest = max(
                self._oldest_needed(each) - each
                for each in {age, age if self.second_age is None else self.second_age}
            )
            span = Ages.from_starts(range(age, age + longest + 1))
            starts.append(chosen_cohorts(series, span, years, wanted) + age)
        return starts

    def cells(self, starts: list[np.ndarray], series: Series, ages: Ages) -> Cells:
        """List the cells that any of the lives passes through, on an axis of these `ages`."""
        return Cells.union(
            [
                self._cells(series, ages, life, years)
                for age, years in zip(self.ages, starts, strict=True)
                for life in {age, age if self.second_age is None else self.second_age}
            ]
        )

    def values(
        self, starts: list[np.ndarray], lives: list[Series], ages: Ages, *strips: Strip
    ) -> np.ndarray:
        """Return a (row, path) array, age after age. A second life may have a series of its own."""
        rows = []
        for age, years in zip(self.ages, starts, strict=True):
            alive = self._alive(lives[0], ages, strips[0], age, years)
            if self.second_age is not None:
                second = self._alive(lives[-1], ages, strips[-1], self.second_age, years)
                alive = both_lives(alive, second, self.lives)
            rows.append(present_value(alive, self.terms))
        return concatenated(rows, 0)

    def _cells(self, series: Series, ages: Ages, age: int, years: np.ndarray) -> Cells:
        """Return the cells that a life passes through.

        Beyond the last age it keeps that age's rate.
        """
        ahead = np.arange(self._oldest_needed(age) - age + 1)[:, None]
        ahead = np.minimum(ahead, max(int(ages.last) - age, 0))
        along = self.cohort is not False and not series.cohort
        return Cells(min(age, int(ages.last)) - int(ages.first) + ahead, years + along * ahead)

    def _alive(
        self, series: Series, ages: Ages, strip: Strip, age: int, years: np.ndarray
    ) -> np.ndarray:
        rates = strip.at(self._cells(series, ages, age, years))
        if self.survival == "exponential":
            dying = -array_module(rates).expm1(-rates)
        else:
            dying = chances_of_dying(rates, age, MALE_SHARE[series.sex], self.infant_rule)
        closing = [] if age == self.close_at else [1 + 0 * dying[:1]]
        return survival_curve(concatenated([dying, *closing], 0), self.terms.frequency)


def improvement_rates(rates: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Return `1 - m(t) / m(t - 1)` as a yearly rate, for all but the first year of the paths."""
    with np.errstate(divide="ignore", invalid="ignore"):
        earlier = array_module(rates).where(rates[:, :-1] > 1e-11, rates[:, :-1], np.nan)
        return 1 - (rates[:, 1:] / earlier) ** (1 / np.diff(years)[:, None])
