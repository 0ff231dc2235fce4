"""Forecasts with simulated intervals, for any model."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, cast

import numpy as np
import pandas as pd

from jaxmort.data.tables import tidy
from jaxmort.errors import JaxmortError, listing, warn
from jaxmort.evaluation.checks import Evidence, Finding, findings
from jaxmort.forecasting.idle import warn_of_idle_fade, warn_of_idle_options
from jaxmort.forecasting.lexis import Lexis, lived_schedule
from jaxmort.forecasting.options import PathOptions
from jaxmort.forecasting.paths import Paths, Sampling
from jaxmort.inference.draws import require_level
from jaxmort.inference.view import View
from jaxmort.results.intervals import MANY_DRAWS, Intervals, Source

_CHECKED_PATHS = 500
_SERIES = ["population", "sex"]


class Forecast(Intervals[Source]):
    """The years after the jump-off: the median of the paths, with `lower` and `upper`."""

    _kind: ClassVar[str] = "forecast"

    def __repr__(self) -> str:
        last = max(summary.years.max(initial=0) for summary in self._summaries)
        return f"Forecast({self.fit!r}; to {last}; {self._summaries[0].notes['n_paths']} paths)"

    def status(self) -> pd.DataFrame:
        """How each series was forecast.

        Returns:
            `status, jump_off, time_series, n_paths, n_failed`, and any `shock_years`.

        Examples:
            >>> table = forecast.status()
        """
        pairs = zip(self.fit.data.series, self._summaries, strict=True)
        table = tidy((series, summary.notes) for series, summary in pairs)
        # The time-series models can succeed, and still lead to parameters that give no rates.
        failed = set(self._findings.query("check == 'failed'").groupby(_SERIES).groups)
        lost = pd.MultiIndex.from_frame(table[_SERIES]).isin(failed) & (table["n_failed"] == 0)
        table.loc[lost, "status"] = "not_finite"
        table.loc[lost, "n_failed"] = table["n_paths"]
        return table

    def checks(self) -> pd.DataFrame:
        """Signs that the forecast is implausible.

        Returns:
            `check, year, value, message`; empty if all is well.

        Examples:
            >>> table = forecast.checks()
        """
        return self._findings.copy()

    def _simulated(self, index: int, view: View, first_year: int, lived: bool) -> Lexis:
        draws, past = self._draws(index), None
        if first_year >= draws.years[0]:
            return Lexis(view, None, draws, draws.years, self._engine)
        if lived and cast(Paths, self._sources[index].simulation).plan.options.past == "observed":
            past = lived_schedule(self.fit, index, view)
        else:
            past = self.fit._schedule(index, view)
        return Lexis(view, past, draws, np.union1d(past.known_years, draws.years), self._engine)

    def _from_jump_off(self) -> "Forecast[Source]":
        sources = [source._replace(from_jump_off=True) for source in self._sources]
        summaries = [
            summary._replace(
                years=np.append(summary.years[0] - series.step, summary.years),
                draws=summary.draws and summary.draws.from_jump_off(),
            )
            for series, summary in zip(self.fit.data.series, self._summaries, strict=True)
        ]
        return replace(self, _sources=sources, _summaries=summaries)

    @cached_property
    def _findings(self) -> pd.DataFrame:
        view, rows = View(self.fit.model), []
        if self._summaries[0].notes["n_paths"] > MANY_DRAWS:
            local = replace(self._engine, client=None, pieces=None)
            judged = local.map(
                lambda at: self._draws(at).thinned(_CHECKED_PATHS).bands(view, self.level, local),
                range(len(self._sources)),
            )
        else:
            judged = [bands for _, bands in self._schedules(view)]
        for source, summary, bands in zip(self._sources, self._summaries, judged, strict=True):
            paths, count = cast(Paths, source.simulation), summary.notes["n_paths"]
            evidence = Evidence(
                paths.plan, paths.trend_years, summary.years, bands, self.level, count
            )
            rows += [
                (evidence.series.population, evidence.series.sex, *row)
                for row in findings(evidence)
            ]
        return pd.DataFrame(rows, columns=["population", "sex", *Finding._fields])


def forecast_of(
    fit: Source,
    arguments: Mapping[str, Any],
    options: PathOptions,
    posterior: Sampling | None = None,
) -> Forecast[Source]:
    """`arguments` are those of `Fit.forecast`."""
    to, level = arguments["to"], arguments["level"]
    view, engine = View(fit.model).changed_by(arguments), fit._engine.changed_by(arguments)
    if to is None:
        if not fit.model.contract.forecaster().completes_cohorts:
            raise JaxmortError("Give the last year to forecast, as in forecast(to=2050).")
        to = max(series.years[-1] for series in fit.data.series)
    require_level(level)
    paths = Paths.of(replace(fit, _engine=engine), to, options, view, posterior)
    warn_of_idle_options(fit.model, fit._whole.data.series, options, posterior is not None)
    warn_of_idle_fade([each.plan for each in paths])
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
