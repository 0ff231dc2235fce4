"""Which years a forecast learns from, and which it covers."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxmort import limits
from jaxmort.core.estimates import Estimate
from jaxmort.core.forecaster import Forecaster
from jaxmort.core.requirements import group_name
from jaxmort.data.series import Series, require_regular
from jaxmort.errors import JaxmortError, require_choice, require_count, require_room
from jaxmort.forecasting.options import PathOptions, chosen_forecaster
from jaxmort.forecasting.shocks import shock_years
from jaxmort.inference.fitted import FittedModel
from jaxmort.numerics.status import usable


@dataclass(frozen=True)
class Plan:
    """For one series."""

    forecaster: Forecaster
    to: int
    options: PathOptions
    series: Series
    estimate: Estimate
    # The shocks that were found in the series, or in the standard, that it is forecast with.
    shocks_of_group: tuple[int, ...] = ()

    def check(self) -> None:
        series, chosen_year = self.series, self.options.jump_off_year
        require_regular(series, "A forecast")
        if not len(self.future):
            raise JaxmortError(
                f"The forecast of {series.name} starts after {series.years[self.jump_off]}, so "
                f"to={self.to} is not in its future. Give a later year, or an earlier "
                "jump_off_year."
            )
        if chosen_year is not None and chosen_year not in series.years[self._with_data]:
            raise JaxmortError(f"{series.name} has no data for jump_off_year={chosen_year}.")
        if chosen_year in list(self.options.exclude_years):
            raise JaxmortError(
                f"jump_off_year={chosen_year} is among the exclude_years. To start from a year "
                "that is not in the trend, give it in shock_years."
            )
        if len(self.simulated) > limits.STEPS:
            raise JaxmortError(f"to={self.to} is more than {limits.STEPS} steps ahead.")
        yearly = sum(
            math.prod(value.shape[:-1])
            for value in self.estimate.parameters.values()
            if value.shape[-1:] == series.years.shape
        )
        require_room(
            f"The paths of {series.name}",
            self.options.path_count * len(self.simulated) * yearly,
            "Ask for fewer paths or refits, or for an earlier last year.",
        )

    @property
    def _with_data(self) -> np.ndarray:
        return np.any(self.series.observed, axis=0)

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
            & self._with_data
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
    def suspected(self) -> np.ndarray:
        """The years that `shock_years="auto"` finds, from the years up to the jump-off."""
        own = shock_years(self.series.without_cells(~self._available))
        return self._available & (own | np.isin(self.series.years, self.shocks_of_group))

    @cached_property
    def shocks(self) -> np.ndarray:
        """The years that are treated as shocks."""
        if self.shock_years == "auto":
            return self.suspected
        return self._available & np.isin(self.series.years, self.shock_years)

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
    require_count("to", to, 1, limits.YEAR)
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
    if contract.joint or forecaster.peers_across in ("sex", "all"):
        plans = _with_shocks_of_groups(plans, fit)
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


def _with_shocks_of_groups(plans: dict[str, Plan], fit: FittedModel) -> dict[str, Plan]:
    """Let the sexes, or the members of a joint model's group, share the shocks found in any.

    The pooled series counts as a member. An outside standard passes its shocks on, and takes none.
    """
    joint, commons = fit.model.contract.joint, fit._commons
    groups: dict[Any, list[Plan]] = {}
    for name, plan in plans.items():
        key = id(commons[name]) if joint else group_name(plan.series, "sex")
        groups.setdefault(key, []).append(plan)
    shared: dict[str, Plan] = {}
    for members in groups.values():
        watched = [] if joint and joint.source else list(members)
        if joint:
            common = commons[members[0].series.name]
            watched.append(replace(members[0], series=common.series, estimate=common.estimate))
        years = tuple(year for plan in watched for year in plan.series.years[plan.suspected])
        shared |= {plan.series.name: replace(plan, shocks_of_group=years) for plan in members}
    return {name: shared[name] for name in plans}


def _last(mask: np.ndarray) -> int:
    return int(np.flatnonzero(mask)[-1]) if mask.any() else len(mask) - 1
