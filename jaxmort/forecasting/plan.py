"""Which years a forecast learns from, and which it covers."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxmort.core.estimates import Estimate
from jaxmort.core.forecaster import Forecaster
from jaxmort.core.requirements import group_name
from jaxmort.data.series import Series, require_regular
from jaxmort.errors import JaxmortError, require_choice, require_count
from jaxmort.forecasting.options import PathOptions, chosen_forecaster
from jaxmort.forecasting.shocks import shock_years
from jaxmort.inference.fitted import FittedModel
from jaxmort.numerics.status import usable

MAX_STEPS = 500


@dataclass(frozen=True)
class Plan:
    """For one series."""

    forecaster: Forecaster
    to: int
    options: PathOptions
    series: Series
    estimate: Estimate
    # Years in which the other sex had a shock, where the two are forecast together.
    partners_shocks: tuple[int, ...] = ()

    def check(self) -> None:
        series, chosen_year = self.series, self.options.jump_off_year
        require_regular(series, "A forecast")
        if not len(self.future):
            raise JaxmortError(
                f"The forecast of {series.name} starts after {series.years[self.jump_off]}, so "
                f"to={self.to} is not in its future. Give a later year, or an earlier "
                "jump_off_year."
            )
        if chosen_year is not None and chosen_year not in series.years:
            raise JaxmortError(f"{series.name} has no data for jump_off_year={chosen_year}.")
        if len(self.simulated) > MAX_STEPS:
            raise JaxmortError(f"to={self.to} is more than {MAX_STEPS} steps ahead.")

    @property
    def from_observed(self) -> bool:
        return (self.options.jump_off or self.forecaster.jump_off) == "observed"

    @property
    def shock_years(self) -> Any:
        given = self.options.shock_years
        return "auto" if given is None and self.forecaster.finds_shocks else given or ()

    @cached_property
    def _available(self) -> np.ndarray:
        series, estimate = self.series, self.estimate
        available = (
            ~np.isnan(estimate.deviance)
            & series.observed.any(axis=0)
            & ~np.isin(series.years, list(self.options.exclude_years))
            & self.forecaster.settled(estimate.parameters)
        )
        return available & (series.years <= (self.options.jump_off_year or np.inf))

    @cached_property
    def _windowed(self) -> np.ndarray:
        years, window, used = self.series.years, self.options.window, self._available
        if isinstance(window, list | tuple):
            return used & (years >= (window[0] or -np.inf)) & (years <= (window[1] or np.inf))
        return used & (years > years[used][-1] - window) if window and used.any() else used

    @cached_property
    def shocks(self) -> np.ndarray:
        """The years that are treated as such. None is found with the help of a later year."""
        series = self.series
        if self.shock_years == "auto":
            own = shock_years(series.without_cells(~self._available))
        else:
            own = np.isin(series.years, self.shock_years)
        return self._available & (own | np.isin(series.years, self.partners_shocks))

    @property
    def used(self) -> np.ndarray:
        """The years that the trend is learnt from."""
        return self._windowed & ~self.shocks

    @property
    def origin(self) -> int:
        """The position of the last year of the trend, where the paths start."""
        return _last(self.used)

    @property
    def jump_off(self) -> int:
        """The position of the year before the forecast's first: later than the origin if that is a
        shock, or if `jump_off_year` lies after the window."""
        return _last(self._available if self.options.jump_off_year else self._windowed)

    @property
    def simulated(self) -> np.ndarray:
        return self._after(self.origin)

    @property
    def future(self) -> np.ndarray:
        return self._after(self.jump_off)

    def _after(self, position: int) -> np.ndarray:
        step = self.series.step
        return np.arange(self.series.years[position] + step, self.to + 1, step)


def checked_plans(fit: FittedModel, to: int, options: PathOptions) -> dict[str, Plan]:
    """By name: for the fit's series, and for any unselected ones that they depend on."""
    require_count("to", to)
    contract, resample = fit.model.contract, options.innovations == "resampled"
    forecaster = chosen_forecaster(fit.model, options.time_series, resample)
    names, axes = (
        {name for trend in forecaster.trends for name in trend.names},
        contract.parameters.axes,
    )
    for name in options.fixed or ():
        single = [key for key in axes if axes[key] == ("year",) and key in names]
        require_choice("parameter to fix", name, single)
    if options.correlate_sexes and not (forecaster.trends or forecaster.peers_across):
        raise JaxmortError("correlate_sexes needs a forecast by time series, which this is not.")
    related = contract.joint or forecaster.peers_across or options.correlate_sexes
    pairs = (fit._whole if related else fit)._pairs()
    plans = {pair[0].name: Plan(forecaster, to, options, *pair) for pair in pairs}
    if forecaster.peers_across in ("sex", "all"):
        plans = _with_partners_shocks(plans)
    own = [plans[series.name] for series in fit.data.series]
    for plan in own:
        plan.check()
    lengths = [plan.used.sum() for plan in own if usable(plan.estimate.status).any()]
    if contract.joint and names <= contract.joint.shared.keys():
        lengths = []
    if lengths and max(lengths) < (least := forecaster.least_length):
        raise JaxmortError(
            f"Too few years for the time-series model: it needs {least}, and there are "
            f"{max(lengths)}. Use more years, or a simpler time_series."
        )
    return plans


def _with_partners_shocks(plans: dict[str, Plan]) -> dict[str, Plan]:
    years: dict[Any, list[int]] = {}
    for plan in plans.values():
        years.setdefault(group_name(plan.series, "sex"), []).extend(plan.series.years[plan.shocks])
    return {
        name: replace(plan, partners_shocks=tuple(years[group_name(plan.series, "sex")]))
        for name, plan in plans.items()
    }


def _last(mask: np.ndarray) -> int:
    return int(np.flatnonzero(mask)[-1]) if mask.any() else len(mask) - 1
