"""The user's choices for a forecast."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any

import numpy as np

from jaxmort.arguments import chosen
from jaxmort.core.forecaster import Forecaster, Trend
from jaxmort.core.model import Model
from jaxmort.errors import JaxmortError, listed_years, require_choice, require_count
from jaxmort.timeseries.arima import ARIMA
from jaxmort.timeseries.process import Process
from jaxmort.timeseries.random_walk import RandomWalk
from jaxmort.timeseries.var import VAR

TimeSeries = Process | str | Mapping[str, Process | str] | None
PROCESSES = {
    "random-walk": RandomWalk(),
    "no-drift": RandomWalk(drift=False),
    "arima": ARIMA(),
    "var": VAR(),
    "var-trend": VAR(trend=True),
    "var-differences": VAR(differences=1),
}


@dataclass(frozen=True)
class PathOptions:
    """See `Fit.forecast` for the meaning of each."""

    paths: int | None = None
    refits: int = 0
    seed: int = 0
    method: str | None = None
    jump_off: str | None = None
    jump_off_year: int | None = None
    window: Any = None
    exclude_years: Iterable[int] = ()
    shock_years: Any = None
    fade: float = 0.5
    time_series: TimeSeries = None
    innovations: str = "normal"
    parameter_uncertainty: bool = True
    fixed: Mapping[str, Any] | None = None
    correlate_sexes: bool = False
    life_expectancy: Mapping[Any, Any] | None = None
    rotate: bool = False

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "PathOptions":
        """From the arguments of a call that takes these options."""
        options = cls(**chosen(arguments, [each.name for each in fields(cls)]))
        shocks = options.shock_years
        if not isinstance(shocks, str | None):
            shocks = listed_years("shock_years", shocks)
            for year in shocks:
                require_count("A shock year", year)
        excluded = listed_years("exclude_years", options.exclude_years)
        return replace(options, exclude_years=excluded, shock_years=shocks)

    def __post_init__(self) -> None:
        if isinstance(self.shock_years, str) and self.shock_years != "auto":
            raise JaxmortError(f"shock_years is 'auto' or some years, not {self.shock_years!r}.")
        if not isinstance(self.fade, Real) or not 0 <= float(self.fade) <= 1:
            raise JaxmortError(
                f"fade is the share of an excess left a year later, from 0 to 1, not {self.fade}."
            )
        require_count("refits", self.refits, 0)
        require_count("paths", self.paths_a_refit)
        require_choice("jump_off", self.jump_off or "fitted", ("fitted", "observed"))
        require_choice("innovations", self.innovations, ("normal", "resampled"))
        if self.window is not None and not isinstance(self.window, list | tuple):
            require_count("window", self.window)

    @property
    def paths_a_refit(self) -> int:
        return 2 * -(-500 // max(self.refits, 1)) if self.paths is None else self.paths


def chosen_forecaster(model: Model, choice: TimeSeries, resample: bool = False) -> Forecaster:
    """One choice replaces the process of every yearly parameter, and a mapping those of the
    parameters that it names."""
    contract = model.contract
    usual, by_cohort = contract.forecaster(), contract.parameters.by_cohort
    published = (contract.published_forecaster or contract.forecaster)()
    if choice is None or choice == "published":
        return replace(usual if choice is None else published, resample=resample)
    if not usual.trends:
        raise JaxmortError(f"{model.name} forecasts by its own rule and takes no time_series.")
    names = [name for trend in published.trends or usual.trends for name in trend.names]
    if not isinstance(choice, Mapping):
        choice = {name: choice for name in names if name not in by_cohort}
    groups: dict[tuple[Process, str], list[str]] = {}
    for name, process in choice.items():
        require_choice("forecast parameter", name, names)
        groups.setdefault((_process(process), name * (name in by_cohort)), []).append(name)
    kept = [
        Trend(tuple(name for name in trend.names if name not in choice), trend.process)
        for trend in usual.trends
    ]
    changed = [Trend(tuple(members), process) for (process, _), members in groups.items()]
    trends = tuple(trend for trend in (*kept, *changed) if trend.names)
    return replace(usual, trends=trends, resample=resample)


def _process(choice: Process | str) -> Process:
    if isinstance(choice, Process):
        return choice
    require_choice("time-series model", choice, [*PROCESSES, "published"])
    if choice == "published":
        raise JaxmortError("'published' is for a whole model: write time_series='published'.")
    return PROCESSES[choice]


def fixed_path(name: str, given: Any, years: np.ndarray, origin: int, start: Any) -> np.ndarray:
    """A number holds throughout, a list has a value a year, and `{year: value}` is joined by
    straight lines from the jump-off."""
    try:
        if isinstance(given, Mapping):
            points = sorted(
                (
                    {origin: start} | {int(year): float(value) for year, value in given.items()}
                ).items()
            )
            return np.interp(years, [year for year, _ in points], [value for _, value in points])
        path = np.broadcast_to(np.asarray(given, dtype=float), years.shape)
    except (TypeError, ValueError):
        path = np.array(np.nan)
    if not np.isfinite(path).all():
        raise JaxmortError(
            f"The fixed path of {name} must be a number, a {{year: value}} mapping, or "
            f"{len(years)} numbers for {years[0]}-{years[-1]}."
        )
    return path
