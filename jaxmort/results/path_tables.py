"""The tables that any result computes path by path from its rates. A fit has one path."""

import abc
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, cast

import numpy as np
import pandas as pd

from jaxmort.arguments import chosen
from jaxmort.data.series import Series
from jaxmort.data.tables import Block, tidy
from jaxmort.demography.actuarial import Terms
from jaxmort.demography.life_table import LifeTable
from jaxmort.demography.whole_table import ends_too_early
from jaxmort.engine.engine import Engine
from jaxmort.errors import JaxmortError, keywords_checked, require_choice
from jaxmort.evaluation.valuation import TABLES_END, Valuation, improvement_rates
from jaxmort.forecasting.cohorts import chosen_cohorts, cohort_schedule, joined
from jaxmort.inference.draws import Draws, band, quantile, require_level
from jaxmort.inference.fitted import FittedModel
from jaxmort.inference.schedules import Schedule
from jaxmort.inference.view import View
from jaxmort.results.tables import (
    band_columns,
    between_ages,
    check_readings,
    life_table_bounds,
    life_table_columns,
    measure_cells,
    table_arrays,
)

_PATHS_AT_ONCE = 250


class PathTables(abc.ABC):
    _engine: Engine

    @property
    @abc.abstractmethod
    def _fit(self) -> FittedModel: ...

    @property
    def _usual_view(self) -> View:
        return View(self._fit.model)

    @property
    def _level(self) -> float | None:
        """None if there are no intervals."""
        return None

    # Whether the central values are the fit's own, or else the medians of the paths.
    _centred_on_fit: ClassVar[bool] = True

    def _paths_of(self, index: int) -> Draws | None:
        return None

    def _years(self, index: int, with_past: bool) -> np.ndarray:
        return self._fit.data.series[index].years

    def _fitted(self, index: int, view: View) -> Schedule:
        """With an axis of one path."""
        schedule = replace(self._fit._schedule(index, view), uncut=None)
        return replace(schedule, rates=schedule.rates[..., None])

    def _blocks(self, index: int, view: View, years: np.ndarray) -> Iterator[Schedule]:
        """The (age, year, path) rates that cover these years, some paths at a time."""
        draws, fitted = self._paths_of(index), None
        assert draws is not None
        span = slice(*np.searchsorted(draws.years, [years.min(), years.max() + 1]))
        if years.min() < draws.years[0]:
            fitted = self._fitted(index, view)
            fitted = replace(
                fitted,
                years=fitted.years[fitted.years >= years.min()],
                rates=fitted.rates[:, fitted.years >= years.min(), 0],
            )
        span = slice(span.start, max(span.stop, span.start + 1))
        for start in range(0, draws.count, _PATHS_AT_ONCE):
            rates = draws.evaluate(
                view, span, self._engine, slice(start, start + _PATHS_AT_ONCE), False
            )[0]
            own = Schedule(draws.series, view.ages(draws.series.ages), draws.years[span], rates)
            yield own if fitted is None else joined(fitted, own)

    def _by_path(
        self,
        indices: Sequence[int],
        view: View,
        years: np.ndarray,
        function: Callable[..., np.ndarray],
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """The central value of a function of the series' rates, and its value on each path."""
        paths = None
        if self._level is not None:
            blocks = zip(*(self._blocks(index, view, years) for index in indices), strict=True)
            paths = np.concatenate([function(*block) for block in blocks], axis=-1)
        if paths is None or self._centred_on_fit:
            return function(*(self._fitted(index, view) for index in indices))[..., 0], paths
        return quantile(np.sort(paths), 0.5), paths

    def _summarised(
        self, centre: np.ndarray, paths: np.ndarray | None, name: str = "value"
    ) -> dict[str, np.ndarray]:
        if paths is None or self._level is None:
            return {name: centre}
        return band_columns(band(paths, self._level)._replace(centre=centre), name)

    def _each_series(self, table: Callable[[int], Block | list[Block]]) -> pd.DataFrame:
        local = replace(self._engine, client=None, pieces=None)
        found = local.map(table, range(len(self._fit.data)))
        return tidy(
            block for each in found for block in (each if isinstance(each, list) else [each])
        )

    def _cohort_table(
        self, table: str, view: View, cohort: Any, by_draw: bool = False
    ) -> pd.DataFrame:
        """`rates`, `measures` or `life_table`, along the diagonals."""
        if table != "rates":
            check_readings(view.reading(series.ages) for series in self._fit.data.series)

        def one(index: int) -> Block:
            series, years = self._fit.data.series[index], self._years(index, True)
            ages = view.ages(series.ages)
            cohorts = chosen_cohorts(series, ages, years, cohort)
            needed = np.array([cohorts.min() + int(ages.first), cohorts.max() + int(ages.last)])

            def values(periods: Schedule) -> np.ndarray:
                return table_arrays(table, cohort_schedule(periods, cohorts), view, self._engine)

            centre, paths = self._by_path([index], view, needed, values)
            labels = Schedule(replace(series, cohort=True), ages, cohorts, centre)
            cells = measure_cells(labels) if table == "measures" else labels.cells
            name = "rate" if table == "rates" else "value"
            if by_draw and paths is not None:
                cells = {key: label[..., None] for key, label in cells.items()}
                return labels.series, cells | {"draw": np.arange(paths.shape[-1]), name: paths}
            if table == "life_table":
                rates = self._by_path(
                    [index], view, needed, lambda each: cohort_schedule(each, cohorts).rates
                )[0]
                central = table_arrays(
                    table, replace(labels, rates=rates[..., None]), view, self._engine
                )[..., 0]
                bounds = {} if paths is None else life_table_bounds(paths, cast(float, self._level))
                return labels.series, cells | life_table_columns(LifeTable(*central)) | bounds
            first = {"age": ages.labels[0]} if table == "measures" else {}
            return labels.series, cells | self._summarised(centre, paths, name) | first

        return between_ages(self._each_series(one), view.until if table == "measures" else None)

    @keywords_checked
    def improvements(self, *, age: float | None = None) -> pd.DataFrame:
        """The yearly fall in each death rate, `1 - m(t) / m(t - 1)`.

        Returns:
            `year, age, improvement`, and `lower, upper` if the result has intervals.

        Examples:
            >>> jm.to_matrix(fit.select(sex="male").improvements()).shape
            (100, 38)
        """
        view = self._usual_view.changed_by(locals())

        def one(index: int) -> Block:
            series, known, own = (
                self._fit.data.series[index],
                self._years(index, True),
                self._years(index, False),
            )
            years = known[max(int(np.searchsorted(known, own[0])) - 1, 0) :]
            if len(years) < 2:
                raise JaxmortError(f"Improvements need two years, and {series.name} has one.")
            found = self._by_path([index], view, years, improvement_rates)
            cells = {"year": years[1:], "age": view.ages(series.ages).labels[:, None]}
            return series, cells | self._summarised(*found, "improvement")

        return self._each_series(one)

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
        close_at: int = TABLES_END,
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
        close_at: int = TABLES_END,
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
        return self._valued(locals())

    def _valued(self, arguments: Mapping[str, Any]) -> pd.DataFrame:
        terms = Terms(**chosen(arguments, Terms._fields))
        ages, cohort = np.atleast_1d(np.asarray(arguments["age"])), arguments["cohort"]
        valuation = Valuation(
            terms,
            ages,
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
        for each in [*levels, *shares] if self._level else ():
            require_level(each)
        second_sex = arguments["second_sex"]
        if second_sex is not None and valuation.second_age is None:
            raise JaxmortError("second_sex needs second_age.")

        def one(index: int) -> list[Block]:
            series, along = self._fit.data.series[index], valuation.cohort is not False
            indices = [index, *self._partner(series, second_sex)]
            years = functools.reduce(np.intersect1d, (self._years(at, along) for at in indices))
            starts, view = valuation.starts(series, years), self._view_for(series, valuation)
            first, last = min(map(min, starts)), max(map(max, starts))
            needed = np.array([first, min(last + along * valuation.close_at, years[-1])])
            centre, paths = self._by_path(indices, view, needed, partial(valuation.values, starts))
            age = np.repeat(ages, list(map(len, starts)))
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

        return self._each_series(one)

    def _partner(self, series: Series, sex: str | None) -> list[int]:
        if sex is None or sex == series.sex:
            return []
        names = [each.name for each in self._fit.data.series]
        require_choice("series for the second life:", f"{series.population} {sex}", names)
        return [names.index(f"{series.population} {sex}")]

    def _view_for(self, series: Series, valuation: Valuation) -> View:
        """With every age up to the closing one. Rates that end sooner are extended."""
        ages, view = series.ages, self._usual_view
        if not ages.single_years:
            raise JaxmortError(
                f"Actuarial values need single years of age. Use jaxmort.ungroup on {series.name}."
            )
        oldest = valuation.oldest
        if oldest <= ages.last - ages.lumped:
            return replace(view, age=valuation.youngest, extend_to=None)
        if ends_too_early(ages):
            raise JaxmortError(
                f"The ages of {series.name}, {ages}, end too early to extend. Give a term= within "
                "them."
            )
        return replace(view, age=valuation.youngest, extend_to=oldest + 1)
