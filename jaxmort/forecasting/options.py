"""The user's choices for a forecast."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmort import limits
from jaxmort.core.forecaster import Forecaster, Trend
from jaxmort.core.model import Model
from jaxmort.errors import JaxmortError, listed_years, listing, require_choice, require_count
from jaxmort.inference.seeds import Seed, require_seed
from jaxmort.numerics.arrays import array_module, is_traced
from jaxmort.timeseries.arima import ARIMA
from jaxmort.timeseries.process import Process
from jaxmort.timeseries.random_walk import RandomWalk
from jaxmort.timeseries.var import VAR

TimeSeries = Process | str | Mapping[str, Process | str] | None
STARTS = ("smoothed", "fitted", "observed")
# A forecast rests on this many years. Older ones describe a regime of falling child mortality and
# of wars. Data in long periods keep at least the second number of them.
_USUAL_YEARS, _LEAST_PERIODS = 50, 10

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

    published: bool = False
    paths: int | None = None
    refits: int = 0
    seed: Seed = 0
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
    correlate_sexes: bool | None = None
    life_expectancy: Mapping[Any, Any] | None = None
    rotate: bool = False
    long_term_rate: Any = None
    convergence: Any = None
    past: str = "observed"

    def __post_init__(self) -> None:
        # Years come in many forms, and are kept as lists.
        for name in ("exclude_years", "shock_years"):
            if name == "exclude_years" or not isinstance(self.shock_years, str | None):
                object.__setattr__(self, name, listed_years(name, getattr(self, name)))
        if isinstance(self.shock_years, str) and self.shock_years != "auto":
            raise JaxmortError(f"shock_years is 'auto' or some years, not {self.shock_years!r}.")
        self._check_fade()
        require_count("refits", self.refits, 0, limits.DRAWS)
        require_count("paths", self.paths_a_refit, 1, limits.DRAWS)
        require_count("paths times refits", self.path_count, 1, limits.DRAWS)
        require_seed(self.seed)
        if self.jump_off is not None:
            require_choice("jump_off", self.jump_off, STARTS)
        require_choice("past", self.past, STARTS[1:])
        require_choice("innovations", self.innovations, ("normal", "resampled"))
        if self.jump_off_year is not None:
            require_count("jump_off_year", self.jump_off_year, 1, limits.YEAR)
        if not isinstance(self.fixed, Mapping | None):
            raise JaxmortError(f"fixed maps parameters to their paths, and is {self.fixed!r}.")
        self._check_window()
        self._check_long_term_rate()

    def _check_fade(self) -> None:
        fade = self.fade
        is_number = isinstance(fade, Real | np.ndarray | jax.Array) and np.ndim(fade) == 0
        if isinstance(fade, bool) or not is_number or not (is_traced(fade) or 0 <= fade <= 1):
            raise JaxmortError(
                f"fade is the share of an excess left a year later, from 0 to 1, not {fade}."
            )

    @property
    def has_own_fade(self) -> bool:
        return is_traced(self.fade) or self.fade != PathOptions.fade

    def _check_long_term_rate(self) -> None:
        if self.long_term_rate is None:
            if self.convergence is not None:
                raise JaxmortError("convergence is the time to a long_term_rate. Give that too.")
        elif self.life_expectancy is not None or self.rotate or self.fixed:
            raise JaxmortError(
                "long_term_rate sets the future rates, and so do life_expectancy, rotate and "
                "fixed. Give it without them."
            )

    def _check_window(self) -> None:
        if not isinstance(self.window, list | tuple):
            require_count("window", 1 if self.window is None else self.window, 1, limits.YEAR)
            return
        ends = [end for end in self.window if end is not None]
        if len(self.window) != 2 or not all(isinstance(end, Real) for end in ends):
            raise JaxmortError(
                f"window is a number of years or a pair (first, last), not {self.window!r}."
            )
        if not np.isfinite(np.array(ends, float)).all() or ends != sorted(ends):
            raise JaxmortError(f"window is (first, last), in that order, not {self.window!r}.")

    @property
    def assumes_trend(self) -> bool:
        """Whether the user has given a parameter's future, or its drift or volatility."""
        given = self.time_series
        processes = given.values() if isinstance(given, Mapping) else [given]
        return bool(self.fixed) or any(
            isinstance(each, RandomWalk)
            and (each.volatility is not None or not isinstance(each.drift, bool))
            for each in processes
        )

    @property
    def assumes_course(self) -> bool:
        """Whether the user has said where the rates are to go, in any way."""
        targets = self.life_expectancy, self.long_term_rate
        return self.assumes_trend or any(each is not None for each in targets)

    @property
    def path_count(self) -> int:
        return self.paths_a_refit * max(self.refits, 1)

    @property
    def paths_a_refit(self) -> int:
        return 2 * -(-500 // max(self.refits, 1)) if self.paths is None else self.paths


def usual_window(step: int) -> int:
    """Return the number of years that a forecast rests on, for data in steps of so many."""
    return max(_USUAL_YEARS, _LEAST_PERIODS * step)


def chosen_forecaster(model: Model, options: PathOptions) -> Forecaster:
    """Return the model's forecaster with the time-series models that the user chose.

    A single choice replaces the process of every yearly parameter. A mapping replaces those of the
    parameters that it names.
    """
    contract, choice = model.contract, options.time_series
    usual, by_cohort = contract.forecaster(), contract.parameters.by_cohort
    published = (contract.published_forecaster or contract.forecaster)()
    start = published.jump_off if options.published else usual.jump_off
    start = "fitted" if options.published and start == "smoothed" else start
    settings: Any = {"jump_off": start, "resample": options.innovations == "resampled"}
    if choice is None or choice == "published":
        return replace(published if choice or options.published else usual, **settings)
    usual = published if options.published and published.trends else usual
    if not usual.trends:
        raise JaxmortError(f"{model.name} forecasts by its own rule and takes no time_series.")
    names = [name for trend in published.trends or usual.trends for name in trend.names]
    if not isinstance(choice, Mapping):
        choice = {name: choice for name in names if name not in by_cohort}
    groups: list[Trend] = []
    for name, given in choice.items():
        require_choice("forecast parameter", name, names)
        process = _process(given)
        for at, trend in enumerate(groups):
            if _is_same(trend.process, process) and not {name, *trend.names} & set(by_cohort):
                groups[at] = Trend((*trend.names, name), process)
                break
        else:
            groups.append(Trend((name,), process))
    kept = [
        Trend(tuple(name for name in trend.names if name not in choice), trend.process)
        for trend in usual.trends
    ]
    trends = tuple(trend for trend in (*kept, *groups) if trend.names)
    return replace(usual, trends=trends, **settings)


def _is_same(first: Process, second: Process) -> bool:
    """Tell whether two processes are equal, and so forecast their parameters together.

    Traced ones cannot be compared, and are equal only if they are the same object.
    """
    return first is second or (not is_traced((first, second)) and bool(first == second))


def _process(choice: Process | str) -> Process:
    if isinstance(choice, Process):
        return choice
    require_choice("time-series model", choice, [*PROCESSES, "published"])
    if choice == "published":
        raise JaxmortError("'published' is for a whole model: write time_series='published'.")
    return PROCESSES[choice]


class FixedPath(NamedTuple):
    """Points that are joined by straight lines."""

    years: np.ndarray
    values: np.ndarray
    # Whether a line leads up to the first point from the value at the origin.
    joins_origin: bool

    def at(self, years: Any, origin: Any, start: Any) -> Any:
        xp, points = array_module(years, origin, start), (self.years, self.values)
        if self.joins_origin:
            points = xp.append(origin, self.years), xp.append(start, self.values)
        return xp.interp(1.0 * years, *points)


def fixed_path(name: str, given: Any, years: np.ndarray, step: int) -> FixedPath:
    """Read a path that the user gives for some years.

    A number holds throughout, a list has a value for each year, and `{year: value}` has points.
    """
    try:
        if isinstance(given, Mapping):
            points = {int(year): float(value) for year, value in given.items()}
            values = np.array(list(points.values()))
        else:
            values = np.broadcast_to(np.asarray(given, dtype=float), years.shape)
    except (TypeError, ValueError, OverflowError):
        values = np.array(np.nan)
    if not values.size or not np.isfinite(values).all():
        raise JaxmortError(
            f"The path of {name} must be finite: a number, a {{year: value}} mapping, or "
            f"{len(years)} numbers for {years[0]}-{years[-1]}."
        )
    if not isinstance(given, Mapping):
        return FixedPath(1.0 * years, values, joins_origin=False)
    if min(points) < years[0] - step or max(points) > limits.YEAR:
        raise JaxmortError(
            f"The path of {name} starts in {years[0] - step}, so it cannot pass through the years "
            f"{listing(points)}."
        )
    times, values = np.transpose(sorted(points.items()))
    return FixedPath(times, values, joins_origin=True)
