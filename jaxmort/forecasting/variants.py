"""Other choices that a forecast might as well have been made with."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxmort.core.model import Model
from jaxmort.forecasting.options import PathOptions
from jaxmort.forecasting.plan import Plan
from jaxmort.inference.fitted import FittedModel

# In years: a short, a usual and a long window for the trend.
_WINDOWS = (20, 30, 50)


class Variant(NamedTuple):
    varied: str
    options: PathOptions
    # Another model that has the same estimates.
    model: Model | None = None
    # Whether each series is fitted again, without the year that its forecast started from.
    drops_last_year: bool = False


def variants(fit: FittedModel, plans: Sequence[Plan]) -> Iterator[Variant]:
    """List the changes that can have an effect on some series."""
    options, series = plans[0].options, plans[0].series
    earlier = options.jump_off_year and options.jump_off_year - series.step
    yield Variant(
        f"without the last {series.time_name}", replace(options, jump_off_year=earlier), None, True
    )
    longest = max(
        plan.year_at(plan.jump_off + 1) - whole.years[0]
        for plan, whole in zip(plans, fit.data.series, strict=True)
    )
    own = plans[0].window
    for window in _WINDOWS:
        if window != own and window < longest:
            yield Variant(f"window={window}", replace(options, window=window))
    if own not in (None, (None, None)) and (isinstance(own, list | tuple) or own < longest):
        yield Variant("no window", replace(options, window=(None, None)))
    if not series.cohort:
        if any(plan.shocks.any() for plan in plans):
            yield Variant("no shock years", replace(options, shock_years=()))
        if any(not np.array_equal(plan.shocks, plan.suspected) for plan in plans):
            yield Variant("shock_years='auto'", replace(options, shock_years="auto"))
    if (alone := fit.model.without_reference()) is not None:
        yield Variant("without the reference", options, alone)
