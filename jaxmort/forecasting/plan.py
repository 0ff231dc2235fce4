"""Which years a forecast learns from, and which it covers."""

from dataclasses import dataclass

import numpy as np

from jaxmort.core.estimates import Estimate
from jaxmort.core.forecaster import Forecaster
from jaxmort.data.series import Series, require_regular
from jaxmort.errors import JaxmortError, require_choice, require_count
from jaxmort.forecasting.options import PathOptions, chosen_forecaster
from jaxmort.forecasting.shocks import shock_years
from jaxmort.inference.fitted import FittedModel
from jaxmort.numerics.status import usable

MAX_STEPS = 500


@dataclass(frozen=True)
class Plan:
    forecaster: Forecaster
    to: int
    options: PathOptions

    @classmethod
    def of(cls, fit: FittedModel, to: int, options: PathOptions) -> "Plan":
        """Check the options of `Fit.forecast` against the fit."""
        require_count("to", to)
        resample = options.innovations == "resampled"
        plan = cls(chosen_forecaster(fit.model, options.time_series, resample), to, options)
        names = {name for trend in plan.forecaster.trends for name in trend.names}
        axes = fit.model.contract.parameters.axes
        for name in options.fixed or ():
            single = [key for key in axes if axes[key] == ("year",) and key in names]
            require_choice("parameter to fix", name, single)
        for series, estimate in fit._pairs():
            plan._check(series, estimate)
        lengths = [
            plan.used_years(*pair).sum() for pair in fit._pairs() if usable(pair[1].status).any()
        ]
        if lengths and max(lengths) < (least := plan.forecaster.least_length):
            raise JaxmortError(
                f"Too few years for the time-series model: it needs {least}, and there are "
                f"{max(lengths)}. Use more years, or a simpler time_series."
            )
        return plan

    def _check(self, series: Series, estimate: Estimate) -> None:
        require_regular(series, "A forecast")
        steps, chosen_year = len(self.future(series, estimate)), self.options.jump_off_year
        if not steps:
            raise JaxmortError(
                f"The forecast of {series.name} starts after "
                f"{series.years[self.jump_off(series, estimate)]}, so to={self.to} is not in its "
                "future. Give a later year, or an earlier jump_off_year."
            )
        if chosen_year is not None and chosen_year not in series.years:
            raise JaxmortError(f"{series.name} has no data for jump_off_year={chosen_year}.")
        if len(self.simulated(series, estimate)) > MAX_STEPS:
            raise JaxmortError(f"to={self.to} is more than {MAX_STEPS} steps ahead.")

    @property
    def from_observed(self) -> bool:
        return (self.options.jump_off or self.forecaster.jump_off) == "observed"

    def _available(self, series: Series, estimate: Estimate) -> np.ndarray:
        available = (
            ~np.isnan(estimate.deviance)
            & series.observed.any(axis=0)
            & ~np.isin(series.years, list(self.options.exclude_years))
            & self.forecaster.settled(estimate.parameters)
        )
        return available & (series.years <= (self.options.jump_off_year or np.inf))

    def _windowed(self, series: Series, estimate: Estimate) -> np.ndarray:
        years, window, used = series.years, self.options.window, self._available(series, estimate)
        if isinstance(window, list | tuple):
            used &= (years >= (window[0] or -np.inf)) & (years <= (window[1] or np.inf))
        elif window is not None and used.any():
            used &= years > years[used][-1] - window
        return used

    def shocks(self, series: Series, estimate: Estimate) -> np.ndarray:
        """The years that are treated as such. None is found with the help of a later year."""
        available = self._available(series, estimate)
        if self.options.shock_years == "auto":
            return shock_years(series.without_cells(~available))
        return available & np.isin(series.years, self.options.shock_years)

    def used_years(self, series: Series, estimate: Estimate) -> np.ndarray:
        """The years that the trend is learnt from."""
        return self._windowed(series, estimate) & ~self.shocks(series, estimate)

    def origin(self, series: Series, estimate: Estimate) -> int:
        """The position of the last year of the trend, where the paths start."""
        return _last(self.used_years(series, estimate))

    def jump_off(self, series: Series, estimate: Estimate) -> int:
        """The position of the year before the forecast's first: later than the origin if that is a
        shock, or if `jump_off_year` lies after the window."""
        years = self._available if self.options.jump_off_year else self._windowed
        return _last(years(series, estimate))

    def simulated(self, series: Series, estimate: Estimate) -> np.ndarray:
        """The years after the origin."""
        first = series.years[self.origin(series, estimate)] + series.step
        return np.arange(first, self.to + 1, series.step)

    def future(self, series: Series, estimate: Estimate) -> np.ndarray:
        first = series.years[self.jump_off(series, estimate)] + series.step
        return np.arange(first, self.to + 1, series.step)


def _last(mask: np.ndarray) -> int:
    return int(np.flatnonzero(mask)[-1]) if mask.any() else len(mask) - 1
