"""The tables that any result computes path by path from its rates. A fit has one path."""

import abc
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, cast

import numpy as np
import pandas as pd

from jaxmort.ages import Ages
from jaxmort.data.tables import Block, tidy
from jaxmort.demography.extension import CLOSING_AGE
from jaxmort.demography.life_table import LifeTable
from jaxmort.demography.whole_table import ends_too_early
from jaxmort.engine.batches import spans
from jaxmort.engine.engine import Engine
from jaxmort.engine.trees import concatenated
from jaxmort.errors import (
    JaxmortError,
    keywords_checked,
    require_room,
    warn,
    with_warnings_held,
)
from jaxmort.evaluation.valuation import improvement_rates
from jaxmort.forecasting.cohorts import chosen_cohorts
from jaxmort.forecasting.lexis import Cells, Lexis
from jaxmort.inference.bands import band, median
from jaxmort.inference.fitted import FittedModel
from jaxmort.inference.schedules import Schedule
from jaxmort.inference.view import View
from jaxmort.results.tables import (
    band_columns,
    check_readings,
    finished_measures,
    life_table_bounds,
    life_table_columns,
    measure_cells,
    table_arrays,
)

# The rates that are held at once, for all the cells of a table on some of its paths: 32 MB.
_RATES_AT_ONCE = 4_000_000
# Arrays of that size that a table needs on its way, generously counted.
_WORKING_ARRAYS = 16
# So few of a cohort outlive this age that its improvement from there on hardly counts.
_FOLLOWED_TO = 100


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
        """The share that the intervals cover, or None if there are none."""
        return None

    # Whether the central values are the fit's own, or else the medians of the paths.
    _centred_on_fit: ClassVar[bool] = True

    def _years(self, index: int, with_past: bool) -> np.ndarray:
        return self._fit.data.series[index].years

    def _fitted(self, index: int, view: View) -> Lexis:
        """Return the fit's own rates, as one path."""
        rates = self._fit._schedule(index, view)
        return Lexis(view, rates, None, rates.known_years, self._engine)

    def _simulated(self, index: int, view: View, cells: Cells, by_cohort: bool) -> Lexis:
        """Return the paths' rates in the years of the cells."""
        raise NotImplementedError

    def _median_rates(self, index: int, view: View) -> np.ndarray:
        """Return the (age, year) median of the paths' rates."""
        raise NotImplementedError

    def _by_path(
        self,
        indices: Sequence[int],
        view: View,
        cells: Cells,
        function: Callable[..., np.ndarray],
        by_cohort: bool = False,
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Apply a function to a `Strip` of each series, and return its centre and its paths.

        A function that reads the rates `by_cohort` has any years without rates filled in for it.
        """
        fitted, simulated = [], []
        if self._level is not None:
            simulated = [self._simulated(index, view, cells, by_cohort) for index in indices]
        if self._centred_on_fit:
            fitted = [self._fitted(index, view) for index in indices]
        for index, source in zip(indices, simulated or fitted, strict=True) if by_cohort else ():
            source.warn_of_gaps(self._fit.data.series[index].name, cells)
        paths = self._applied(function, simulated, cells, by_cohort) if simulated else None
        if fitted:
            return self._applied(function, fitted, cells, by_cohort)[..., 0], paths
        return median(paths), paths

    def _applied(
        self, function: Callable[..., Any], sources: list[Lexis], cells: Cells, fills_gaps: bool
    ) -> Any:
        count, size, parts = sources[0].count, np.broadcast(*cells).size, []
        for paths in spans(count, self._engine, _RATES_AT_ONCE // size, _WORKING_ARRAYS * size):
            parts.append(function(*(source.strip(cells, paths, fills_gaps) for source in sources)))
            advice = "Ask for fewer ages, years or paths."
            require_room("This table's paths", math.prod(parts[0].shape[:-1]) * count, advice)
        return concatenated(parts)

    def _summarised(
        self, centre: np.ndarray, paths: np.ndarray | None, name: str = "value"
    ) -> dict[str, np.ndarray]:
        if paths is None or self._level is None:
            return {name: centre}
        return band_columns(band(paths, self._level)._replace(centre=centre), name)

    def _each_series(self, table: Callable[[int], Block | list[Block]]) -> pd.DataFrame:
        held = self._engine.local.map(
            lambda index: with_warnings_held(partial(table, index)), range(len(self._fit.data))
        )
        found = [relay() for relay in held]
        return tidy(
            block for each in found for block in (each if isinstance(each, list) else [each])
        )

    def _cohort_table(
        self, table: str, view: View, cohort: Any, by_draw: bool = False
    ) -> pd.DataFrame:
        """Compute `rates`, `measures` or `life_table` along the diagonals."""
        if table != "rates":
            check_readings(view.reading(series.ages) for series in self._fit.data.series)
        rows = self._each_series(partial(self._cohort_rows, table, view, cohort, by_draw))
        return finished_measures(rows, view.until) if table == "measures" else rows

    def _cohort_rows(self, table: str, view: View, cohort: Any, by_draw: bool, index: int) -> Block:
        """Return one series' rows of a table by cohort."""
        series, years = self._fit.data.series[index], self._years(index, True)
        shown = view.ages(series.ages)
        cohorts = chosen_cohorts(series, shown, years, cohort)
        if table != "rates" and _is_followed_further(view, series.ages):
            view = replace(view, extend_to=CLOSING_AGE, extension="kannisto")
        ages = view.ages(series.ages)
        # Beyond the last year, the ages that only close the table keep that year's rates.
        calendar = np.minimum(cohorts + ages.labels[:, None], years[-1])
        diagonals = Cells(np.arange(len(ages))[:, None], calendar)
        if ages != shown and cohorts.max() + _FOLLOWED_TO > years[-1]:
            warn(
                f"The rates of {series.name} end in {years[-1]}, so the cohorts that are under "
                f"{_FOLLOWED_TO} then keep that year's rates above age {shown.last:g}. A forecast "
                f"to {cohorts.max() + _FOLLOWED_TO} counts their later improvement."
            )
        labels = Schedule(replace(series, cohort=True), shown, cohorts, np.empty(0))

        def of_rates(rates: np.ndarray) -> np.ndarray:
            values = table_arrays(
                table, replace(labels, ages=ages, rates=rates), view, self._engine
            )
            return _cut_back(values, shown) if table == "life_table" and ages != shown else values

        centre, paths = self._by_path(
            [index], view, diagonals, lambda strip: of_rates(strip.at(diagonals)), by_cohort=True
        )
        cells = measure_cells(labels) if table == "measures" else labels.cells
        name = "rate" if table == "rates" else "value"
        if by_draw and paths is not None:
            cells = {key: label[..., None] for key, label in cells.items()}
            return labels.series, cells | {"draw": np.arange(paths.shape[-1]), name: paths}
        if table == "life_table":
            rates = self._by_path(
                [index], view, diagonals, lambda strip: strip.at(diagonals), by_cohort=True
            )[0]
            central = life_table_columns(LifeTable(*of_rates(rates[..., None])[..., 0]))
            bounds = {} if paths is None else life_table_bounds(paths, cast(float, self._level))
            return labels.series, cells | central | bounds
        first = {"age": ages.labels[0]} if table == "measures" else {}
        return labels.series, cells | self._summarised(centre, paths, name) | first

    @keywords_checked
    def improvements(self, *, age: float | None = None) -> pd.DataFrame:
        """Compute the yearly fall in each death rate, `1 - m(t) / m(t - 1)`.

        The central value is the fall in the central rates. A forecast's first year is compared with
        the rates from which its paths start.

        Returns:
            `year, age, improvement`, and `lower, upper` if the result has intervals.

        Examples:
            >>> jm.to_matrix(fit.select(sex="male").improvements()).shape
            (100, 38)
        """
        view, result = self._usual_view.changed(age=age), self._from_jump_off()

        def one(index: int) -> Block:
            series, years = self._fit.data.series[index], result._years(index, False)
            if len(years) < 2:
                raise JaxmortError(f"Improvements need two years, and {series.name} has one.")
            ages = view.ages(series.ages)
            cells = Cells(np.arange(len(ages))[:, None], years)
            centre, paths = result._by_path(
                [index], view, cells, lambda strip: improvement_rates(strip.at(cells), years)
            )
            if not self._centred_on_fit:
                centre = improvement_rates(result._median_rates(index, view)[..., None], years)[
                    ..., 0
                ]
            if np.isnan(centre).any():
                warn(f"Improvements of {series.name} are empty next to a missing or zero rate.")
            labels = {"year": years[1:], "age": ages.labels[:, None]}
            return series, labels | self._summarised(centre, paths, "improvement")

        return self._each_series(one)

    def _from_jump_off(self) -> "PathTables":
        """Return a forecast with its jump-off year as the first, and any other result as it is."""
        return self


def _is_followed_further(view: View, fitted: Ages) -> bool:
    """Tell whether a cohort's table must follow it past the last age, as an annuity does.

    Closing it with one year's rates would miss the later improvement of all who outlive that age.
    """
    is_closed_by_rule = view.extend_to is None and view.until is None
    can_extend = len(fitted) > 2 and not ends_too_early(fitted)
    return is_closed_by_rule and can_extend and fitted.ends_notably_early


def _cut_back(columns: np.ndarray, ages: Ages) -> np.ndarray:
    """Keep the rows of these ages in a stacked life table. An open group takes in those above."""
    table = LifeTable(*np.array(columns[:, : len(ages)]))
    if ages.open:
        table.mx[-1], table.qx[-1], table.ax[-1] = 1 / table.ex[-1], 1, table.ex[-1]  # type: ignore[index]
        table.dx[-1], table.Lx[-1] = table.lx[-1], table.Tx[-1]  # type: ignore[index]
    return np.stack(table)
