"""Forecasts with simulated intervals, for any model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, cast

import numpy as np
import pandas as pd

from jaxmort.arguments import SAME, chosen
from jaxmort.core.parameters import Parameters
from jaxmort.data.tables import tidy
from jaxmort.errors import JaxmortError, keywords_checked, listing, warn
from jaxmort.evaluation.checks import Evidence, Finding, findings
from jaxmort.forecasting.cohorts import cohort_bands, cohort_schedule
from jaxmort.forecasting.options import PathOptions
from jaxmort.forecasting.paths import Paths
from jaxmort.inference.view import VIEW_OPTIONS, View
from jaxmort.results.intervals import Intervals, Source
from jaxmort.results.tables import (
    band_columns,
    between_ages,
    check_readings,
    life_table_frame,
    measure_cells,
)


class Forecast(Intervals[Source]):
    """The years after the jump-off: the median of the paths, with `lower` and `upper`."""

    _kind: ClassVar[str] = "forecast"

    def __repr__(self) -> str:
        last = max(summary.years.max(initial=0) for summary in self._summaries)
        return f"Forecast({self.fit!r}; to {last}; {self._summaries[0].notes['n_paths']} paths)"

    def status(self) -> pd.DataFrame:
        """A row a series: its jump-off year, its time-series models and how many paths failed."""
        pairs = zip(self.fit.data.series, self._summaries, strict=True)
        return tidy((series, summary.notes) for series, summary in pairs)

    def checks(self) -> pd.DataFrame:
        """A row for each sign that a forecast is implausible; empty if there is none.

        The columns are `population, sex, check, year, value, message`.
        """
        rows, schedules = [], self._schedules(View(self.fit.model))
        for source, summary, (each, bands) in zip(
            self._sources, self._summaries, schedules, strict=True
        ):
            paths, count = cast(Paths, source.simulation), summary.notes["n_paths"]
            evidence = Evidence(
                paths.plan, paths.trend_years, summary.years, bands, self.level, count
            )
            rows += [(each.series.population, each.series.sex, *row) for row in findings(evidence)]
        return pd.DataFrame(rows, columns=["population", "sex", *Finding._fields])

    @keywords_checked
    def life_table(
        self,
        *,
        cohort: bool = False,
        age: float | None = SAME,
        extend_to: float | None = SAME,
        extension: str = SAME,
        infant_rule: str = SAME,
        without: str | Iterable[str] = SAME,
    ) -> pd.DataFrame:
        """The life table of the central rates: by period, or along each birth cohort's diagonal
        through the fitted and the forecast years."""
        _require_flag(cohort)
        view = self._view.changed_by(locals())
        if not cohort:
            return super().life_table(**chosen(locals(), VIEW_OPTIONS))
        pairs = zip(self.fit._schedules(view), self._schedules(view), strict=True)
        schedules = [cohort_schedule(past, future) for past, (future, _) in pairs]
        return life_table_frame(schedules, view.infant_rule, self._engine)

    @keywords_checked
    def measures(
        self,
        *,
        cohort: bool = False,
        age: float | None = SAME,
        extend_to: float | None = SAME,
        extension: str = SAME,
        infant_rule: str = SAME,
        without: str | Iterable[str] = SAME,
        until: float | None = None,
    ) -> pd.DataFrame:
        """Computed path by path, by period or by birth cohort, then summarised."""
        _require_flag(cohort)
        view, blocks = self._view.changed_by(locals()), []
        if not cohort:
            return super().measures(**view.options)
        check_readings(view.reading(series.ages) for series in self.fit.data.series)
        for index, past in enumerate(self.fit._schedules(view)):
            schedule, band = cohort_bands(past, self._draws(index), view, self.level, self._engine)
            first = {"age": schedule.ages.labels[0]}
            blocks.append((schedule.series, measure_cells(schedule) | band_columns(band) | first))
        return between_ages(tidy(blocks), until)


def forecast_of(
    fit: Source,
    arguments: Mapping[str, Any],
    options: PathOptions,
    posteriors: Sequence[Parameters] = (),
) -> Forecast[Source]:
    """`arguments` are those of `Fit.forecast`."""
    to, level = arguments["to"], arguments["level"]
    view, engine = View(fit.model).changed_by(arguments), fit._engine.changed_by(arguments)
    if to is None:
        if not fit.model.contract.forecaster().completes_cohorts:
            raise JaxmortError("Give the last year to forecast, as in forecast(to=2050).")
        to = max(series.years[-1] for series in fit.data.series)
    paths = Paths.of(replace(fit, _engine=engine), to, options, posteriors)
    result = Forecast._run(fit, level, paths, view, engine)
    status = result.status()
    troubled = status[status["n_failed"] > 0]
    if len(troubled):
        names = listing(
            f"{row.population} {row.sex} ({row.n_failed} of {row.n_paths}; {row.status})"
            for row in troubled.itertuples()
        )
        warn(f"Paths of {fit.model.name} failed for {names}.")
    flagged = result.checks().query("check != 'failed'").groupby(["population", "sex"], sort=False)
    if len(flagged):
        names = listing(
            (f"{' '.join(key)} ({', '.join(rows['check'])})" for key, rows in flagged), 4
        )
        warn(f"The forecast of {fit.model.name} may be implausible for {names}. See its checks.")
    return result


def _require_flag(cohort: object) -> None:
    if not isinstance(cohort, bool | np.bool_) and cohort not in (0, 1, None):
        raise JaxmortError(
            f"cohort is True or False. For one cohort, add .query('cohort == {cohort}') to the "
            "table that cohort=True gives."
        )
