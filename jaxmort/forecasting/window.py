"""The recent years on which a forecast rests, and the fit to those years alone."""

from collections.abc import Sequence

import numpy as np

from jaxmort.core.model import Model
from jaxmort.data.mortality_data import MortalityData
from jaxmort.data.series import Series
from jaxmort.engine.trees import take
from jaxmort.forecasting.options import PathOptions, usual_window
from jaxmort.inference.batch import estimate_all
from jaxmort.inference.fitted import FittedModel
from jaxmort.numerics.arrays import is_traced


def recent_years(
    model: Model, everyone: Sequence[Series], options: PathOptions
) -> list[np.ndarray]:
    """Mark the years of each series that a forecast is fitted to. A region has its nation's."""
    companies = model.contract.forecaster().companies(everyone)
    return [
        _recent(model, company[0] if company else series, options)
        for series, company in zip(everyone, companies, strict=True)
    ]


def _recent(model: Model, series: Series, options: PathOptions) -> np.ndarray:
    """Mark the usual window up to the jump-off, and any earlier years of the user's own window."""
    years, window = series.years, options.window
    is_pair = isinstance(window, list | tuple)
    first, last = window if is_pair else (None, None)
    may_start = ~np.isin(years, list(options.exclude_years)) & (
        years <= (options.jump_off_year or last or np.inf)
    )
    if not is_traced(series.deaths):
        may_start &= series.observed.any(axis=0)
    completes_cohorts = series.cohort and model.contract.forecaster().completes_cohorts
    if options.published or completes_cohorts or may_start.sum() < 2:
        return np.ones(len(years), bool)
    end = years[may_start][-1]
    length = max(usual_window(series.step), window if isinstance(window, int | np.integer) else 0)
    is_recent = (years > end - length) | (is_pair & (years >= (first or -np.inf)))
    # Later years without data, or that are only left out of the trend, stay as they are.
    return is_recent & (years <= (options.jump_off_year or last or np.inf))


def recent_parts(
    model: Model, everyone: Sequence[Series], options: PathOptions
) -> tuple[Series, ...]:
    kept = zip(everyone, recent_years(model, everyone, options), strict=True)
    return tuple(series if keep.all() else series.take_years(keep) for series, keep in kept)


def recent_fit(fit: FittedModel, options: PathOptions) -> FittedModel:
    """Fit the recent years again, or an age pattern would keep what the older ones taught it."""
    model, whole = fit.model, fit._with_company
    kept = recent_years(model, whole.data.series, options)
    if all(keep.all() for keep in kept):
        return fit
    series = [each.take_years(keep) for each, keep in zip(whole.data.series, kept, strict=True)]
    estimates = list(whole.estimates)
    if model.contract.estimator.per_year and not model.contract.joint:
        estimates = list(map(take, estimates, kept))
    else:
        again = [at for at, keep in enumerate(kept) if model.contract.joint or not keep.all()]
        refits = estimate_all(model, [series[at] for at in again], fit._engine)
        for at, estimate in zip(again, refits, strict=True):
            estimates[at] = estimate
    recent = FittedModel(model, MortalityData(tuple(series)), tuple(estimates), fit._engine)
    return recent._only(fit.data.series)
