"""The table of `Fit.decompose`."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmort import limits
from jaxmort.data.tables import of_measure, tidy
from jaxmort.demography.measures import MEASURES
from jaxmort.errors import JaxmortError, listing, require_choice, require_count, warn
from jaxmort.evaluation.decomposition import Decomposer, Groups, effect_groups, observed_change
from jaxmort.inference.bands import band
from jaxmort.inference.draws import as_one_draw
from jaxmort.inference.fitted import FittedModel
from jaxmort.inference.view import View
from jaxmort.results.intervals import Intervals
from jaxmort.results.tables import check_readings


class Change(NamedTuple):
    """What is to be split, and how. See `Fit.decompose` for the meaning of each."""

    start: int
    end: int
    measure: str
    method: str | None
    groups: Groups
    unexplained: bool | None


def decomposition_table(
    fit: FittedModel, asked: Change, view: View, intervals: Intervals[Any] | None
) -> pd.DataFrame:
    start, end, measure = asked.start, asked.end, asked.measure
    require_count("start", start, 0, limits.YEAR)
    require_count("end", end, 0, limits.YEAR)
    model, engine = fit.model, fit._engine
    method = asked.method or model.contract.parameters.decomposition
    require_choice("measure", measure, MEASURES)
    require_choice("method", method, ("stepwise", "gradient"))
    named = effect_groups(model, asked.groups)
    check_readings(view.reading(series.ages) for series in fit.data.series)
    decomposer = Decomposer(view, measure, method, tuple(named.values()))
    if (unexplained := asked.unexplained) is None:
        unexplained = method == "stepwise" and not view.without
    effects, blocks, lacking = np.array([*named, *["unexplained"] * unexplained]), [], []
    for index, (series, estimate) in enumerate(fit._pairs()):
        columns = np.searchsorted(series.years, [start, end])
        values = np.full((len(effects), 1), np.nan)
        bounds = {} if intervals is None else {"lower": np.nan, "upper": np.nan}
        if np.isin([start, end], series.years).all():
            sources: list[Any] = [as_one_draw(estimate.parameters)]
            sources += [intervals._draws(index).parameters] if intervals else []
            values = np.hstack(
                [decomposer.of_draws(series, each, columns, engine) for each in sources]
            )
            if unexplained:
                change = observed_change(series, columns, measure, view, engine)
                values = np.vstack([values, change - values.sum(axis=0)])
            if intervals is not None:
                _, bounds["lower"], bounds["upper"] = band(values[:, 1:], intervals.level)
        if np.isnan(values[:, 0]).any():
            lacking.append(series.name)
        blocks.append((series, {"effect": effects, "value": values[:, 0], **bounds}))
    if len(lacking) == len(blocks):
        raise JaxmortError(
            f"No series has a fit for both {start} and {end}. Choose two fitted years."
        )
    if lacking:
        warn(f"Without a fit for both {start} and {end}, so left empty: {listing(lacking)}.")
    return of_measure(tidy(blocks), measure)
