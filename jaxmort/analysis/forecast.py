"""Forecasts with simulated intervals, for any model."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.analysis.cohorts import cohort_bands, cohort_schedule
from jaxmort.analysis.fit import Fit
from jaxmort.analysis.intervals import Intervals, band_columns
from jaxmort.analysis.paths import Paths
from jaxmort.analysis.peers import peer_parameters
from jaxmort.analysis.resampling import Resampling
from jaxmort.analysis.schedules import life_table_frame, measure_cells
from jaxmort.analysis.trends import TimeSeries, chosen_trends
from jaxmort.analysis.view import View
from jaxmort.data.series import require_regular
from jaxmort.data.tables import tidy
from jaxmort.errors import JaxmortError, listing, require_choice, require_count, warn
from jaxmort.models.projection import Projector
from jaxmort.numerics.status import usable

MAX_STEPS = 500


class Forecast(Intervals):
    """The years after the jump-off: the median of the paths, with `lower` and `upper`."""

    def __repr__(self) -> str:
        last = max(summary.years.max(initial=0) for summary in self._summaries)
        return f"Forecast({self.fit!r}; to {last}; {self._summaries[0].notes['n_paths']} paths)"

    def status(self) -> pd.DataFrame:
        """A row a series: its jump-off year, its time-series models and how many paths failed."""
        pairs = zip(self.fit.data.series, self._summaries, strict=True)
        return tidy((series, summary.notes) for series, summary in pairs)

    def life_table(self, *, cohort: bool = False, **options: Any) -> pd.DataFrame:
        """The life table of the central rates: by period, or along each birth cohort's diagonal
        through the fitted and the forecast years."""
        if not cohort:
            return super().life_table(**options)
        view = self._view.changed(options)
        pairs = zip(self.fit._schedules(view), self._schedules(view), strict=True)
        schedules = [cohort_schedule(past, future) for past, (future, _) in pairs]
        return life_table_frame(schedules, view.infant_rule, self._engine)

    def measures(self, *, cohort: bool = False, **options: Any) -> pd.DataFrame:
        """Computed path by path, by period or by birth cohort, then summarised."""
        if not cohort:
            return super().measures(**options)
        view, blocks = self._view.changed(options), []
        for index, past in enumerate(self.fit._schedules(view)):
            schedule, band = cohort_bands(past, self._draws(index), view, self.level, self._engine)
            age = {"age": schedule.ages.labels[0]}
            blocks.append((schedule.series, measure_cells(schedule) | band_columns(band) | age))
        return tidy(blocks)


def forecast(fit: Fit, to: int | None, level: float, options: dict[str, Any]) -> Forecast:
    if to is None:
        if not fit.model.completes_cohorts:
            raise JaxmortError("Give the last year to forecast, as in forecast(to=2050).")
        to = max(series.years[-1] for series in fit.data.series)
    view = View(fit.model)
    view = view.changed({name: options.pop(name) for name in view.options if name in options})
    settings = {
        name: options.pop(name) for name in plan_paths.__kwdefaults__ or () if name in options
    }
    engine = fit._engine.with_options(options)
    result = Forecast._run(fit, level, plan_paths(fit, to, **settings), view, engine)
    status = result.status()
    troubled = status[status["n_failed"] > 0]
    if len(troubled):
        names = listing(
            f"{row.population} {row.sex} ({row.n_failed} of {row.n_paths}; {row.status})"
            for row in troubled.itertuples()
        )
        warn(f"Paths of {fit.model.name} failed for {names}.")
    return result


def plan_paths(
    fit: Fit,
    to: int,
    *,
    paths: int | None = None,
    refits: int = 0,
    seed: int = 0,
    method: str | None = None,
    jump_off: str | None = None,
    jump_off_year: int | None = None,
    window: int | tuple[int, int] | None = None,
    exclude_years: Iterable[int] = (),
    time_series: TimeSeries = None,
    innovations: str = "normal",
    parameter_uncertainty: bool = True,
    fixed: Mapping[str, Any] | None = None,
) -> Paths:
    """Check the options of `Fit.forecast` against the fit."""
    model = fit.model
    require_count("to", to)
    require_count("refits", refits, 0)
    paths = 2 * -(-500 // max(refits, 1)) if paths is None else paths
    require_count("paths", paths)
    require_choice("jump_off", jump_off or model.jump_off, ("fitted", "observed"))
    require_choice("innovations", innovations, ("normal", "resampled"))
    if isinstance(window, list | tuple):
        window = (window[0] or -np.inf, window[1] or np.inf)  # type: ignore[assignment]
    elif window is not None:
        require_count("window", window)
    projector = Projector(model, chosen_trends(model, time_series), innovations == "resampled")
    forecast_names = {name for trend in projector.trends for name in trend.names}
    for name in fixed or ():
        single = [
            key for key, axes in model.axes().items() if axes == ("year",) and key in forecast_names
        ]
        require_choice("parameter to fix", name, single)
    plan = Paths(
        projector,
        to,
        0,
        paths,
        Resampling(refits, method or model.resampling, seed),
        (jump_off or model.jump_off) == "observed",
        jump_off_year,
        window,
        tuple(exclude_years),
        parameter_uncertainty,
        dict(fixed or {}),
    )
    return replace(plan, steps=_checked_steps(fit, plan), peers=peer_parameters(fit, plan))


def _checked_steps(fit: Fit, plan: Paths) -> int:
    longest, steps = [], []
    for series, found in fit._pairs():
        require_regular(series, "A forecast")
        future = plan.future(series, found)
        steps.append(len(future))
        if not future.size:
            origin = series.years[plan.origin(series, found)]
            raise JaxmortError(
                f"The forecast of {series.name} starts after {origin}, so to={plan.to} is not in "
                "its future. Give a later year, or an earlier jump_off_year."
            )
        if plan.jump_off_year is not None and plan.jump_off_year not in series.years:
            raise JaxmortError(f"{series.name} has no data for jump_off_year={plan.jump_off_year}.")
        if usable(found.status).any():
            longest.append(plan.used_years(series, found).sum())
    least = max((trend.process.least_length for trend in plan.projector.trends), default=3)
    if longest and max(longest) < least:
        raise JaxmortError(
            f"Too few years for the time-series model: it needs {least}, and there are "
            f"{max(longest)}. Use more years, or a simpler time_series."
        )
    if max(steps) > MAX_STEPS:
        raise JaxmortError(f"to={plan.to} is more than {MAX_STEPS} steps ahead.")
    return 10 * -(-max(steps) // 10)
