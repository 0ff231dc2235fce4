"""Annuities and insurances, as methods of every result."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxmort import limits
from jaxmort.data.series import Series
from jaxmort.data.tables import Block
from jaxmort.demography.actuarial import Terms, needs_extension
from jaxmort.demography.extension import CLOSING_AGE
from jaxmort.demography.whole_table import Reading, ends_too_early
from jaxmort.errors import JaxmortError, keywords_checked, require_choice
from jaxmort.evaluation.valuation import Valuation
from jaxmort.inference.bands import band, quantiles, require_level
from jaxmort.inference.view import View
from jaxmort.results.path_tables import PathTables
from jaxmort.results.tables import (
    band_columns,
)

_TABLES_END = 120


class ActuarialTables(PathTables):
    @keywords_checked
    def annuity(
        self,
        age: int | Iterable[int],
        interest: float | Sequence[float],
        *,
        cohort: Any = False,
        year: Any = None,
        due: bool = True,
        term: int | None = None,
        deferment: int = 0,
        frequency: int = 1,
        indexation: float = 0.0,
        increasing: bool = False,
        second_age: int | None = None,
        second_sex: str | None = None,
        lives: str = "joint",
        close_at: int = _TABLES_END,
        survival: str = "life-table",
        level: float | Sequence[float] | None = None,
        quantiles: float | Sequence[float] = (),
    ) -> pd.DataFrame:
        """The present value of 1 a year while a life, or two, survives.

        It is the sum over the times of payment of the discount times the chance of being alive.

        Args:
            age: The age at the valuation, or several.
            cohort: False values a period's table. True follows each cohort that the years carry to
                the end of the contract; a year of birth, a list or a pair chooses some.
            level: The share that an interval covers, or several. By default, the result's.

        Returns:
            `year` or `cohort`, `age, value`, and `lower, upper` if the result has intervals.

        Examples:
            >>> forecast.annuity(age=65, interest=0.02, cohort=1947).shape
            (2, 7)
        """
        terms = Terms(
            interest,
            due=due,
            term=term,
            deferment=deferment,
            frequency=frequency,
            indexation=indexation,
            increasing=increasing,
        )
        valuation = Valuation(
            terms,
            _as_ages(age),
            _as_cohorts(cohort),
            year,
            close_at,
            second_age,
            lives,
            survival,
            self._usual_view.infant_rule,
        )
        return self._valued(valuation, second_sex, level, quantiles)

    @keywords_checked
    def insurance(
        self,
        age: int | Iterable[int],
        interest: float | Sequence[float],
        *,
        cohort: Any = False,
        year: Any = None,
        on_death: float = 1.0,
        on_survival: float = 0.0,
        term: int | None = None,
        deferment: int = 0,
        frequency: int = 1,
        indexation: float = 0.0,
        increasing: bool = False,
        second_age: int | None = None,
        second_sex: str | None = None,
        lives: str = "joint",
        close_at: int = _TABLES_END,
        survival: str = "life-table",
        level: float | Sequence[float] | None = None,
        quantiles: float | Sequence[float] = (),
    ) -> pd.DataFrame:
        """The present value of a sum paid at the end of the year, or its part, in which a life
        dies.

        Args:
            age: The age at the valuation, or several.
            cohort: As for `annuity`.
            on_death: The sum paid on death within the term.
            on_survival: The sum paid to a survivor at the end of the term, for an endowment.
            level: As for `annuity`.

        Returns:
            The columns of `annuity`.

        Examples:
            >>> fit.insurance(age=[40, 50], interest=0.02, term=20, year=2012).shape
            (4, 5)
        """
        if on_death is None:
            raise JaxmortError("on_death is the sum that is paid. For none, give 0.")
        terms = Terms(
            interest,
            on_death=on_death,
            on_survival=on_survival,
            term=term,
            deferment=deferment,
            frequency=frequency,
            indexation=indexation,
            increasing=increasing,
        )
        valuation = Valuation(
            terms,
            _as_ages(age),
            _as_cohorts(cohort),
            year,
            close_at,
            second_age,
            lives,
            survival,
            self._usual_view.infant_rule,
        )
        return self._valued(valuation, second_sex, level, quantiles)

    def _valued(
        self, valuation: Valuation, second_sex: str | None, level: Any, shares: Any
    ) -> pd.DataFrame:
        chosen: Any = self._level if level is None else level
        levels = np.atleast_1d(chosen).tolist()
        shares = np.atleast_1d(shares).tolist()
        if self._level is None and (shares or level is not None):
            raise JaxmortError(
                "Intervals and quantiles need a bootstrap, a posterior or a forecast."
            )
        for each in [*(levels or [level]), *shares] if self._level else ():
            require_level(each)
        if second_sex is not None and valuation.second_age is None:
            raise JaxmortError("second_sex needs second_age.")
        return self._each_series(partial(self._values_of, valuation, second_sex, levels, shares))

    def _values_of(
        self,
        valuation: Valuation,
        second_sex: str | None,
        levels: list[float],
        shares: list[float],
        index: int,
    ) -> list[Block]:
        series, along = self._fit.data.series[index], valuation.cohort is not False
        indices = [index, *self._partner(series, second_sex)]
        years = functools.reduce(np.intersect1d, (self._years(at, along) for at in indices))
        valuation, view = self._with_closing(series, valuation)
        starts, ages = valuation.starts(series, years), view.ages(series.ages)
        lives = [self._fit.data.series[at] for at in indices]
        centre, paths = self._by_path(
            indices,
            view,
            valuation.cells(starts, series, ages),
            partial(valuation.values, starts, lives, ages),
            by_cohort=along and not series.cohort,
        )
        age = np.repeat(valuation.ages, list(map(len, starts)))
        born = along and not series.cohort
        labelled = replace(series, cohort=True) if born else series
        cells = {"year": np.concatenate(starts) - born * age, "age": age, "value": centre}
        if paths is None:
            return [(labelled, cells)]
        names = [f"quantile_{share:g}" for share in shares]
        tails = dict(zip(names, quantiles(paths, shares) if shares else (), strict=True))
        return [
            (
                labelled,
                cells
                | band_columns(band(paths, level)._replace(centre=centre))
                | tails
                | ({"level": level} if len(levels) > 1 else {}),
            )
            for level in levels
        ]

    def _partner(self, series: Series, sex: str | None) -> list[int]:
        if sex is None or sex == series.sex:
            return []
        names = [each.name for each in self._fit.data.series]
        require_choice("series for the second life:", f"{series.population} {sex}", names)
        index = names.index(f"{series.population} {sex}")
        if (other := self._fit.data.series[index]).ages != series.ages:
            raise JaxmortError(
                f"The two lives need the same ages, and they have {series.ages} and {other.ages}. "
                "Select a common range."
            )
        return [index]

    def _with_closing(self, series: Series, valuation: Valuation) -> tuple[Valuation, View]:
        """Choose the rates above the last closed age group as the life table does."""
        ages, usual = series.ages, self._usual_view
        if not ages.single_years:
            raise JaxmortError(
                f"Actuarial values need single years of age. Use jaxmort.ungroup on {series.name}."
            )
        oldest, youngest = valuation.oldest, valuation.youngest
        view = replace(usual, age=min(youngest, ages.last), extend_to=None)
        has_own_extension = usual.extend_to is not None or usual.extension != "kannisto"
        if ages.terminal and not has_own_extension:
            return replace(valuation, close_at=min(valuation.close_at, int(ages.edges[-1]))), view
        if oldest <= ages.last - ages.open:
            return valuation, view
        if ends_too_early(ages):
            raise JaxmortError(
                f"The ages of {series.name}, {ages}, end too early to extend. Give a term= within "
                "them."
            )
        Reading(ages).check()
        if has_own_extension:
            return valuation, replace(view, age=youngest, extend_to=oldest + 1)
        if needs_extension(ages):
            view = replace(view, age=min(youngest, CLOSING_AGE), extend_to=CLOSING_AGE)
        return valuation, replace(view, floors_last_rate=True)


def _as_ages(age: Any) -> np.ndarray:
    return np.atleast_1d(np.asarray(age[: limits.AGE] if isinstance(age, range) else age))


def _as_cohorts(cohort: Any) -> Any:
    return bool(cohort) if isinstance(cohort, np.bool_ | None) else cohort
