"""The user's choice of time-series models, and of fixed paths."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxmort.errors import JaxmortError, require_choice
from jaxmort.models.interface import Model, Trend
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


def chosen_trends(model: Model, choice: TimeSeries) -> tuple[Trend, ...]:
    """One choice replaces every process; a mapping replaces those of the named parameters."""
    trends = model.trends()
    if choice is None:
        return tuple(trends)
    if not trends:
        raise JaxmortError(f"{model.name} forecasts by its own rule and takes no time_series.")
    names = [name for trend in trends for name in trend.names]
    if not isinstance(choice, Mapping):
        return (Trend(tuple(names), _process(choice)),)
    groups: dict[Process, list[str]] = {}
    for name, process in choice.items():
        require_choice("forecast parameter", name, names)
        groups.setdefault(_process(process), []).append(name)
    kept = [
        Trend(tuple(name for name in trend.names if name not in choice), trend.process)
        for trend in trends
    ]
    changed = [Trend(tuple(members), process) for process, members in groups.items()]
    return tuple(trend for trend in (*kept, *changed) if trend.names)


def _process(choice: Process | str) -> Process:
    if isinstance(choice, Process):
        return choice
    require_choice("time-series model", choice, PROCESSES)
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
