"""A forecast's headline values again, under other choices."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data.tables import Block, tidy
from jaxmort.engine.engine import Engine
from jaxmort.errors import JaxmortError, listing, quietly, warn
from jaxmort.forecasting.paths import Paths
from jaxmort.forecasting.planning import involved
from jaxmort.forecasting.variants import Variant, variants
from jaxmort.inference.bands import median
from jaxmort.inference.batch import estimate_all
from jaxmort.inference.fitted import FittedModel
from jaxmort.inference.schedules import MEASURE_NAMES


def sensitivity_table(
    fit: FittedModel,
    paths: Sequence[Paths],
    years: np.ndarray,
    measures: Sequence[str],
    engine: Engine,
) -> pd.DataFrame:
    """Compare each variant with the forecast itself, on the same random numbers."""
    rows = [list(MEASURE_NAMES).index(name) for name in measures]
    medians = partial(_medians, years, rows, engine)
    own = engine.local.map(medians, paths)
    found, refused = {"nothing": own}, []
    for variant in variants(fit, [each.plan for each in paths]):
        try:
            varied = quietly(partial(_varied, variant, fit, paths, engine))
            found[variant.varied] = engine.local.map(medians, varied, "Varying the forecast")
        except JaxmortError as error:
            refused.append(f"{variant.varied} ({error})")
    if refused:
        warn(f"These could not be tried: {listing(refused, 2)}")
    labels = {"year": years, "measure": np.array(measures)[:, None]}
    blocks: list[Block] = [
        (series, {"varied": varied, **labels, "value": values[at], "change": values[at] - own[at]})
        for at, series in enumerate(fit.data.series)
        for varied, values in found.items()
    ]
    return tidy(blocks)


def _medians(years: np.ndarray, rows: list[int], engine: Engine, paths: Paths) -> Any:
    draws = paths.checked(engine)[0]
    values = draws.measures(
        paths.view, engine, np.searchsorted(draws.years, years) % len(draws.years)
    )
    return np.where(np.isin(years, draws.years), median(values)[rows], np.nan)


def _varied(
    variant: Variant, fit: FittedModel, paths: Sequence[Paths], engine: Engine
) -> list[Paths]:
    first, model = paths[0], variant.model or fit.model
    whole = involved(fit, first.view)
    series, estimates = whole.data.series, whole.estimates
    if variant.drops_last_year:
        last = {each.plan.series.name: each.plan.year_at(each.plan.jump_off) for each in paths}
        ends = {each.plan.series.population: last[each.plan.series.name] for each in paths}
        series = tuple(
            each.take_years(
                each.years < last.get(each.name, ends.get(each.population, each.years[-1]))
            )
            for each in series
        )
        model.contract.requirements.check_data(series)
        estimates = estimate_all(model, series, engine)
    other = FittedModel(model, replace(whole.data, series=series), estimates, engine)
    view = replace(first.view, model=model)
    varied = Paths.of(other._only(fit.data.series), first.plan.to, variant.options, view)
    return [replace(new, adjustment=old.adjustment) for new, old in zip(varied, paths, strict=True)]
