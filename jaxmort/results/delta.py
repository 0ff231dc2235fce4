"""The table of `Fit.delta`."""

from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.core.model import Model
from jaxmort.data.series import Series, require_counts
from jaxmort.data.tables import Block, tidy
from jaxmort.demography.measures import MEASURES
from jaxmort.demography.whole_table import Reading
from jaxmort.engine.blas import load_lapack
from jaxmort.errors import JaxmortError, require_choice
from jaxmort.inference.bands import require_level
from jaxmort.inference.delta import Quantity, values_and_errors
from jaxmort.inference.dispersion import warn_of_overdispersion
from jaxmort.inference.fitted import FittedModel
from jaxmort.results.tables import check_readings, parameter_blocks


def delta_table(fit: FittedModel, function: Quantity, level: float) -> pd.DataFrame:
    require_level(level)
    if (joint := fit.model.contract.joint) and joint.source:
        raise JaxmortError("With a standard given as data, use the posterior or a bootstrap.")
    require_counts(fit.data.series, "The delta method")
    if isinstance(function, str):
        require_choice("quantity", function, [*MEASURES, "parameters"])
    if function in list(MEASURES):
        check_readings(Reading(series.ages) for series in fit.data.series)
    task = partial(values_and_errors, fit.model, function)
    items = [(each, [pair[0] for pair in fit._group_of(each)]) for each in fit.data.series]
    load_lapack()
    results = fit._engine.map(task, items, "Delta method")
    spread, blocks = NormalDist().inv_cdf((1 + level) / 2), []
    for series, (values, errors) in zip(fit.data.series, results, strict=True):
        columns = {"value": values, "std_error": errors}
        for name, sign in (("lower", -1), ("upper", 1)):
            columns[name] = {key: values[key] + sign * spread * errors[key] for key in values}
        blocks += _blocks(fit.model, function, series, columns)
    warn_of_overdispersion(fit, "the delta method")
    return tidy(blocks)


def _blocks(
    model: Model, function: Quantity, series: Series, columns: dict[str, Any]
) -> list[Block]:
    if function == "parameters":
        return list(parameter_blocks(series, series.years, model.contract.parameters.axes, columns))
    blocks: list[Block] = []
    for key, value in columns["value"].items():
        labels = (
            {"year": series.years, "measure": key}
            if isinstance(function, str)
            else {"quantity": key, "index": np.arange(value.size)}
        )
        blocks.append(
            (series, labels | {name: np.ravel(each[key]) for name, each in columns.items()})
        )
    return blocks
