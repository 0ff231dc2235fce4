"""What the total of some forecasts needs beyond their summed rates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxmort.core.estimates import Estimate
from jaxmort.data.series import Series
from jaxmort.errors import JaxmortError, warn
from jaxmort.forecasting.paths import Paths
from jaxmort.inference.view import View
from jaxmort.results.totals import SummedDraws, observed_exposures

# A part may be a total itself.
Forecasts = Sequence[Paths | SummedDraws]


def summed_paths(total: Series, estimate: Estimate, parts: Forecasts, view: View) -> SummedDraws:
    """Plan the sum of some forecasts, for its checks and cohort tables. Its parts come later."""
    first = parts[0].plan
    for other in (part.plan for part in parts):
        if not np.array_equal(other.future, first.future):
            earlier = min(first.future[0], other.future[0]) - total.step
            raise JaxmortError(
                f"The forecast of {first.series.name} starts in {first.future[0]}, and that of "
                f"{other.series.name} in {other.future[0]}. Forecast with jump_off_year={earlier} "
                f"(--jump-off-year {earlier})."
            )
    # This estimate is of all the years. The parts' own checks speak for the fits that they rest on.
    estimate = estimate._replace(status=0 * estimate.status)
    plan = replace(
        first, series=total, estimate=estimate, shocks_of_group=None, finds_own_shocks=True
    )
    years = np.append(first.future[0] - total.step, first.future)
    trend_years = min(part.trend_years for part in parts)
    return SummedDraws(total, years, view, [], plan, trend_years)


def usual_exposures(part: Paths | SummedDraws, years: np.ndarray) -> np.ndarray:
    """Return a series' observed exposures, or those that a total has been summed with."""
    if isinstance(part, SummedDraws):
        return np.sum([each.exposures for each in part.parts], axis=0)
    return observed_exposures(part.series, years)


def warn_if_independent(groups: Sequence[Forecasts], over: str) -> None:
    if any(len(parts) > 1 and parts[0].plan.moves_across not in (over, "all") for parts in groups):
        others = "sexes" if over == "sex" else "populations"
        warn(
            f"The {others}' paths were drawn independently, so their errors cancel and the "
            "intervals of their sum are too narrow. Forecast without published=True or "
            "correlate_sexes=False."
        )
