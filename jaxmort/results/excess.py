"""`excess`, as a method of forecasts."""

import abc
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.core.options import as_names
from jaxmort.data.mortality_data import MortalityData, require_data
from jaxmort.data.tables import tidy
from jaxmort.data.totals import OVER, Total, labelled_groups
from jaxmort.errors import (
    JaxmortError,
    keywords_checked,
    listed_years,
    require_choice,
)
from jaxmort.evaluation.excess import ExcessOptions, compared_years, excess_rows, observed_like
from jaxmort.forecasting.plan import Plan
from jaxmort.inference.view import View
from jaxmort.results.intervals import Intervals, Source


class Excess(Intervals[Source]):
    @abc.abstractmethod
    def _plan(self, index: int) -> Plan: ...

    @abc.abstractmethod
    def _warn_if_independent(self, groups: list[Total], over: str) -> None: ...

    @keywords_checked
    def excess(
        self,
        data: MortalityData,
        *,
        by: str | Iterable[str] | None = "year",
        over: str | Iterable[str] | None = None,
        years: int | Iterable[int] | None = None,
        age_groups: Iterable[float] | None = None,
    ) -> pd.DataFrame:
        """Compare the deaths that were observed with those that the forecast expected.

        Each path's rates apply to the observed exposures, and its deaths are then drawn as Poisson
        counts. So an interval that holds zero means that the deaths were as forecast.

        Args:
            data: The observed deaths and exposures. Years before the forecast are ignored.
            by: What has rows of its own: `"year"`, `"age"`, both, or None for neither.
            over: What is added up besides: `"population"`, `"sex"` or both.
            years: By default, all that are both observed and forecast.
            age_groups: The first age of each group. By default, 0, 15, 45, 65, 75 and 85.

        Returns:
            `year, observed, expected, value, lower, upper, p_score`, where the value is the excess
            and the P-score is that in per cent of the expected deaths. Its bounds follow. A table
            that is not by age ends with `life_expectancy_loss` and its bounds. Summed years have
            `start, end` in place of `year`.

        Examples:
            >>> past = jm.fit("lee-miller", data.select(years=(None, 2009)))
            >>> table = past.forecast(2012, paths=100).excess(data, over="sex")
        """
        require_data(data)
        by, over = as_names(by), as_names(over)
        for kind, names, choices in (("by", by, ("year", "age")), ("over", over, OVER)):
            for name in names:
                require_choice(f"value of {kind}:", name, choices)
        if age_groups is not None and "age" not in by:
            raise JaxmortError("age_groups has no effect without by='age'. Add that, or drop it.")
        if self._view.without:
            raise JaxmortError("Observed deaths have every component. Forecast without without=.")
        view, seed = View(self.fit.model, self._view.age), self._plan(0).options.seed
        options = ExcessOptions(
            by, age_groups, self.level, seed, self._view.infant_rule, self._engine
        )
        wanted, fitted = listed_years("years", years), self.fit.data.series

        def rows(total: Total) -> Any:
            observed = [
                observed_like(data, each, view.ages(each.ages))
                for each in (fitted[at] for at in total.parts)
            ]
            future = [self._summaries[at].years for at in total.parts]
            kept = compared_years(observed, future, wanted)

            def rates(part: int) -> Any:
                columns = np.searchsorted(future[part], kept)
                return self._draws(total.parts[part]).rates(view, self._engine, columns)

            cut = [each.take_years(np.isin(each.years, kept)) for each in observed]
            return excess_rows(total.series, cut, rates, options)

        groups = labelled_groups(fitted, over)
        for axis in over:
            self._warn_if_independent(labelled_groups(fitted, [axis]), axis)
        return tidy(map(rows, groups))
