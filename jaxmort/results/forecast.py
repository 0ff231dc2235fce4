"""Forecasts with simulated intervals, for any model."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, Self, cast

import numpy as np
import pandas as pd

from jaxmort.core.options import as_names
from jaxmort.data.tables import tidy
from jaxmort.data.totals import Total
from jaxmort.demography.measures import MEASURES
from jaxmort.engine.engine import Engine
from jaxmort.errors import (
    JaxmortError,
    keywords_checked,
    listed_years,
    listing,
    quietly,
    require_choice,
    warn,
)
from jaxmort.evaluation.checks import Evidence, findings
from jaxmort.evaluation.decomposition import Decomposer
from jaxmort.forecasting.idle import warn_of_idle_fade, warn_of_idle_options
from jaxmort.forecasting.lexis import Cells, Lexis, lived_schedule
from jaxmort.forecasting.options import PathOptions
from jaxmort.forecasting.paths import Paths, PosteriorDraws, filled_years
from jaxmort.forecasting.plan import Plan
from jaxmort.forecasting.plausibility import Finding
from jaxmort.inference.bands import band, require_level
from jaxmort.inference.draws import Draws, as_one_draw
from jaxmort.inference.view import View
from jaxmort.results.decomposition import Change
from jaxmort.results.excess import Excess
from jaxmort.results.forecast_totals import summed_paths, usual_exposures, warn_if_independent
from jaxmort.results.intervals import Source
from jaxmort.results.sensitivity import sensitivity_table
from jaxmort.results.tables import band_columns, check_readings
from jaxmort.results.totals import (
    SummedDraws,
    future_exposures,
    given_exposures,
)

# In a year. With fewer deaths, the observed rates of single ages are mostly noise.
_FEW_DEATHS = 500
# A sensitivity takes several more forecasts, so the report shows it for this many populations.
_REPORTED_POPULATIONS = 10
_SERIES = ["population", "sex"]


class Forecast(Excess[Source]):
    """The years after the jump-off: the median of the paths, with `lower` and `upper`."""

    _kind: ClassVar[str] = "forecast"

    def __repr__(self) -> str:
        last = max(summary.years.max(initial=0) for summary in self._summaries)
        return f"Forecast({self.fit!r}; to {last}; {self._summaries[0].notes['n_paths']} paths)"

    def status(self) -> pd.DataFrame:
        """Say how each series was forecast.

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
        """List any signs that the forecast is implausible.

        Returns:
            `check, year, value, message`; empty if all is well.

        Examples:
            >>> table = forecast.checks()
        """
        return self._findings.copy()

    @keywords_checked
    def sensitivity(
        self,
        *,
        years: int | Iterable[int] | None = None,
        measures: str | Iterable[str] = "life_expectancy",
    ) -> pd.DataFrame:
        """Compute the median values again under other choices, each on the same random numbers.

        The choices are to fit without the last year, other windows, other shock years, and no
        reference. Those that can have no effect are left out.

        Args:
            years: By default, the last of the forecast.
            measures: One measure, or several.

        Returns:
            `varied, year, measure, value, change`. The row `nothing` is the forecast itself.

        Examples:
            >>> table = forecast.sensitivity()
        """
        names, every = as_names(measures), [summary.years for summary in self._summaries]
        for name in names or [""]:
            require_choice("measure", name, MEASURES)
        wanted = np.array(listed_years("years", years) or sorted({own[-1] for own in every}))
        if absent := np.setdiff1d(wanted, np.concatenate(every)).tolist():
            raise JaxmortError(f"The forecast has no values for {listing(absent, 4)}.")
        check_readings(self._view.reading(series.ages) for series in self.fit.data.series)
        paths = [self._paths(index) for index in range(len(every))]
        if paths[0].posterior is not None:
            raise JaxmortError("A posterior's forecast has no sensitivity. Use its fit's forecast.")
        return sensitivity_table(self.fit, paths, wanted, names, self._engine)

    def _total(self, groups: list[Total], over: str, exposures: Any) -> Self:
        total = super()._total(groups, over, exposures)
        self._warn_if_independent(groups, over)
        return cast(Self, checked(total))

    def _sums(
        self, fit: Source, groups: list[Total], over: str, exposures: Any
    ) -> list[SummedDraws]:
        series, sums = self.fit.data.series, []
        given = None if exposures is None else given_exposures(exposures, series)
        for (total, parts), estimate in zip(groups, fit.estimates, strict=True):
            own: list[Any] = [self._sources[at].simulation for at in parts]
            summed = summed_paths(total, estimate, own, View(self.fit.model))
            weights = [
                future_exposures(series[at], summed.years, given[at])
                if given
                else usual_exposures(each, summed.years)
                for at, each in zip(parts, own, strict=True)
            ]
            sums.append(replace(summed, parts=list(map(self._part, parts, weights))))
        return sums

    def _warn_if_independent(self, groups: list[Total], over: str) -> None:
        simulations: list[Any] = [source.simulation for source in self._sources]
        warn_if_independent([[simulations[at] for at in each.parts] for each in groups], over)

    def _headline_sensitivity(self) -> pd.DataFrame | None:
        """Return what a report shows: that of the first few series, if it needs no refits."""
        if self.fit.model.contract.parameters.is_total or self._paths(0).resampling.replicates:
            return None
        populations = self.fit.data.populations[:_REPORTED_POPULATIONS]
        return quietly(self.select(population=populations).sensitivity)

    def _paths(self, index: int) -> Paths:
        self._refuse_if_total()
        return cast(Paths, self._sources[index].simulation)

    def _plan(self, index: int) -> Plan:
        return cast(Paths | SummedDraws, self._sources[index].simulation).plan

    def _leaves_unexplained(self, decomposer: Decomposer) -> bool:
        """Tell whether more than the parameters moves the rates, as an observed jump-off does."""
        plans = [self._paths(index).plan for index in range(len(self._sources))]
        options = plans[0].options
        steered = options.life_expectancy is not None or options.long_term_rate is not None
        shifted = any(
            plan.is_careful
            or plan.start != "fitted"
            or plan.jump_off > plan.origin
            or plan.shocks.any()
            for plan in plans
        )
        return steered or options.rotate or shifted

    def _effects(self, index: int, change: Change) -> dict[str, np.ndarray]:
        """Split the change. Before the years that the forecast rests on, the fit itself does."""
        draws, first = self._draws(index), self._plan(index).series.years[0]
        is_future = np.isin(change.years, draws.years).all()
        past, fitted = ([], []) if is_future else self._past_draws(index)
        recent = np.maximum(change.years, first)
        values = change.decomposer.of_draws([*past, draws], recent, self._engine)
        if change.years.min() < first:
            early = np.minimum(change.years, first)
            values = values + change.decomposer.of_draws(fitted[:1], early, self._engine)
        if change.unexplained:
            totals = change.decomposer.changes([*fitted, draws], change.years, self._engine)
            values = np.concatenate([values, [totals - values.sum(axis=0)]])
        return band_columns(band(values, self.level))

    def _past_draws(self, index: int) -> tuple[list[Draws], list[Draws]]:
        """Return the parameters that lead up to the paths, and those that give the past's rates.

        They differ in the years of a shock. The paths' own fit lacks those, so its parameters are
        interpolated there, and the rates are those of the fit to all years.
        """
        series, paths = self.fit.data.series[index], self._paths(index)
        plan, fits, slopes = paths.plan, paths.fits(self._engine), self._draws(index).old_age_slopes
        declared, has_fit = self.fit.model.contract.parameters, ~np.isnan(plan.estimate.deviance)
        recent = Draws(series, plan.series.years, fits, old_age_slopes=slopes)
        filled = {
            name: np.where(has_fit[:, None], filled_years(fits[name]), np.nan)
            for name in declared.yearly_names
        }
        own = as_one_draw(self.fit.estimates[index].parameters)
        whole = replace(recent, years=series.years, parameters=own)
        # A year that is labelled -1 is never asked for.
        calm = replace(recent, years=np.where(plan.shocks, -1, recent.years))
        return [replace(recent, parameters=fits | filled)], [whole, calm]

    def _simulated(self, index: int, view: View, cells: Cells, by_cohort: bool) -> Lexis:
        """Return the rates of the cells: those already lived, and those of each path."""
        draws, plan, series = (
            self._draws(index),
            self._plan(index),
            self.fit.data.series[index],
        )
        is_lived, first = by_cohort and plan.options.past == "observed", draws.years[0]
        if is_lived:
            # Years that are only left out of the trend have been lived all the same.
            seen = series.years[series.observed.any(axis=0)]
            first = max(first, (plan.options.jump_off_year or seen.max(initial=0)) + 1)
        if cells.years.min() >= first:
            return Lexis(view, None, draws, draws.years, self._engine)
        if is_lived and series.counted and np.nansum(series.deaths) < _FEW_DEATHS * len(seen):
            warn(
                f"{series.name} has so few deaths that its cohorts' observed past is mostly noise, "
                "which the intervals do not show. forecast(past='fitted') smooths it."
            )
        past = (
            lived_schedule(self.fit, index, view) if is_lived else self.fit._schedule(index, view)
        )
        known = np.union1d(past.known_years, draws.years[draws.years >= first])
        return Lexis(view, past, draws, known, self._engine, first)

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
        everyone = [self._evidence(index) for index in range(len(self._summaries))]
        women = {each.series.population: each for each in everyone if each.series.sex == "female"}
        rows = [
            (series.population, series.sex, *row)
            for each, series in zip(everyone, self.fit.data.series, strict=True)
            for row in findings(
                each, women.get(series.population) if series.sex == "male" else None
            )
        ]
        return pd.DataFrame(rows, columns=["population", "sex", *Finding._fields])

    def _evidence(self, index: int) -> Evidence:
        paths = cast(Paths | SummedDraws, self._sources[index].simulation)
        summary = self._summaries[index]
        return Evidence(
            paths.plan,
            paths.trend_years,
            summary.years,
            summary.ends["rates"],
            summary.ends["measures"],
            partial(self._median_rates, index, View(self.fit.model)),
            self.level,
            summary.draw_count,
            summary.doubt,
            summary.failures,
        )


class Request(NamedTuple):
    """The arguments of `Fit.forecast`."""

    to: int | None
    level: float
    options: PathOptions
    view: View
    engine: Engine


def forecast_of(
    fit: Source, request: Request, posterior: PosteriorDraws | None = None
) -> Forecast[Source]:
    to, level, options, view, engine = request
    if to is None:
        if not fit.model.contract.forecaster().completes_cohorts:
            raise JaxmortError("Give the last year to forecast, as in forecast(to=2050).")
        to = max(series.years[-1] for series in fit.data.series)
    require_level(level)
    paths = Paths.of(replace(fit, _engine=engine), to, options, view, posterior)
    warn_of_idle_options(fit.model, fit._whole.data.series, options, posterior is not None)
    warn_of_idle_fade([each.plan for each in paths])
    return checked(Forecast._run(fit, level, paths, view, engine))


def checked(result: Forecast[Source]) -> Forecast[Source]:
    """Warn of a forecast's failed paths, and of the findings of its checks."""
    fit, status = result.fit, result.status()
    is_withheld = status["status"] == "implausible"
    troubled = status[(status["n_failed"] > 0) & ~is_withheld]
    if len(troubled):
        names = listing(
            f"{row.population} {row.sex} ({row.n_failed} of {row.n_paths}; {row.status})"
            for row in troubled.itertuples()
        )
        warn(f"Paths of {fit.model.name} failed for {names}.")
    found = result.checks().query("check != 'failed'").merge(status[[*_SERIES, "status"]])
    if len(withheld := found.query("status == 'implausible'").drop_duplicates(_SERIES)):
        names = listing(
            (f"{row.population} {row.sex} ({row.message})" for row in withheld.itertuples()), 4
        )
        other = ", or with the ensemble" * (fit.model.name != "ensemble")
        warn(
            f"The forecast of {fit.model.name} is implausible, and so empty, for {names}. Forecast "
            f"fewer years{other}. published=True (--published) shows the model's own "
            "forecast, however absurd."
        )
    if len(flagged := found.query("status != 'implausible'").groupby(_SERIES, sort=False)):
        names = listing(
            (f"{' '.join(key)} ({', '.join(rows['check'])})" for key, rows in flagged), 4
        )
        warn(f"The checks of {fit.model.name} have findings for {names}. See its checks.")
    return result
