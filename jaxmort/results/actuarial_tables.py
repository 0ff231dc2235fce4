"""Annuities and insurances, as methods of every result."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxmort import limits
from jaxmort.arguments import chosen
from jaxmort.data.series import Series
from jaxmort.data.tables import Block
from jaxmort.demography.actuarial import Terms, needs_extension
from jaxmort.demography.extension import CLOSING_AGE
from jaxmort.demography.whole_table import Reading, ends_too_early
from jaxmort.errors import JaxmortError, keywords_checked, require_choice
from jaxmort.evaluation.valuation import Valuation
from jaxmort.inference.draws import band, quantile, require_level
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
        return self._valued(locals())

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
        return self._valued(locals())

    def _valued(self, arguments: Mapping[str, Any]) -> pd.DataFrame:
        age, cohort = arguments["age"], arguments["cohort"]
        valuation = Valuation(
            Terms(**chosen(arguments, Terms._fields)),
            np.atleast_1d(np.asarray(age[: limits.AGE] if type(age) is range else age)),
            bool(cohort) if isinstance(cohort, np.bool_ | None) else cohort,
            **chosen(arguments, ("year", "close_at", "second_age", "lives", "survival")),
            infant_rule=self._usual_view.infant_rule,
        )
        level: Any = self._level if arguments["level"] is None else arguments["level"]
        levels = np.atleast_1d(level).tolist()
        shares = np.atleast_1d(arguments["quantiles"]).tolist()
        if self._level is None and (shares or arguments["level"] is not None):
            raise JaxmortError(
                "Intervals and quantiles need a bootstrap, a posterior or a forecast."
            )
        for each in [*(levels or [level]), *shares] if self._level else ():
            require_level(each)
        second_sex = arguments["second_sex"]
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
        valuation, view = self._closed(series, valuation)
        starts, ages = valuation.starts(series, years), view.ages(series.ages)
        lives = [self._fit.data.series[at] for at in indices]
        centre, paths = self._by_path(
            indices,
            view,
            valuation.cells(starts, series, ages),
            partial(valuation.values, starts, lives, ages),
            across_years=along and not series.cohort,
        )
        age = np.repeat(valuation.ages, list(map(len, starts)))
        born = along and not series.cohort
        labelled = replace(series, cohort=True) if born else series
        cells = {"year": np.concatenate(starts) - born * age, "age": age, "value": centre}
        if paths is None:
            return [(labelled, cells)]
        paths.sort(axis=-1)
        tails = {f"quantile_{share:g}": quantile(paths, share) for share in shares}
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

    def _closed(self, series: Series, valuation: Valuation) -> tuple[Valuation, View]:
        """Choose the rates above the last closed age group as the life table does."""
        ages, usual = series.ages, self._usual_view
        if not ages.single_years:
            raise JaxmortError(
                f"Actuarial values need single years of age. Use jaxmort.ungroup on {series.name}."
            )
        is_extended = usual.extend_to is not None or usual.extension != "kannisto"
        if ages.terminal and not is_extended:
            valuation = replace(valuation, close_at=min(valuation.close_at, int(ages.edges[-1])))
        view = replace(usual, age=min(valuation.youngest, ages.last), extend_to=None)
        if valuation.oldest <= ages.last - ages.open or (ages.terminal and not is_extended):
            return valuation, view
        if ends_too_early(ages):
            raise JaxmortError(
                f"The ages of {series.name}, {ages}, end too early to extend. Give a term= within "
                "them."
            )
        Reading(ages).check()
        if is_extended:
            return valuation, replace(view, age=valuation.youngest, extend_to=valuation.oldest + 1)
        if needs_extension(ages):
            view = replace(view, age=min(valuation.youngest, CLOSING_AGE), extend_to=CLOSING_AGE)
        return valuation, replace(view, closed=True)
