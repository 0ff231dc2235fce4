"""Which years a forecast learns from, and which it covers."""

from dataclasses import dataclass

import numpy as np

from jaxmort.core.estimates import Estimate
from jaxmort.core.forecaster import Forecaster
from jaxmort.data.series import Series, require_regular
from jaxmort.errors import JaxmortError, require_choice, require_count
from jaxmort.forecasting.options import PathOptions, chosen_forecaster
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
                f"{series.years[self.origin(series, estimate)]}, so to={self.to} is not in its "
                "future. Give a later year, or an earlier jump_off_year."
            )
        if chosen_year is not None and chosen_year not in series.years:
            raise JaxmortError(f"{series.name} has no data for jump_off_year={chosen_year}.")
        if steps > MAX_STEPS:
            raise JaxmortError(f"to={self.to} is more than {MAX_STEPS} steps ahead.")

    @property
    def from_observed(self) -> bool:
        return (self.options.jump_off or self.forecaster.jump_off) == "observed"

    def used_years(self, series: Series, estimate: Estimate) -> np.ndarray:
        """The years that the trend is learnt from. The last is the jump-off."""
        years, window = series.years, self.options.window
        used = (
            ~np.isnan(estimate.deviance)
            & series.observed.any(axis=0)
            & ~np.isin(years, list(self.options.exclude_years))
            & self.forecaster.settled(estimate.parameters)
        )
        if self.options.jump_off_year is not None:
            used &= years <= self.options.jump_off_year
        if isinstance(window, list | tuple):
            used &= (years >= (window[0] or -np.inf)) & (years <= (window[1] or np.inf))
        elif window is not None and used.any():
            used &= years > years[used][-1] - window
        return used

    def origin(self, series: Series, estimate: Estimate) -> int:
        """The position of the jump-off year."""
        used = np.flatnonzero(self.used_years(series, estimate))
        return int(used[-1]) if used.size else len(series.years) - 1

    def future(self, series: Series, estimate: Estimate) -> np.ndarray:
        first = series.years[self.origin(series, estimate)] + series.step
        return np.arange(first, self.to + 1, series.step)
