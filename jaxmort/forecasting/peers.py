"""What the series of a fit share with each other in a forecast."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from jaxmort.core.estimates import Estimate
from jaxmort.core.forecaster import Forecaster
from jaxmort.core.model import Model
from jaxmort.core.parameters import Parameters
from jaxmort.data.series import Series
from jaxmort.engine.chunks import padded, to_host
from jaxmort.engine.compiling import compiled
from jaxmort.forecasting.plan import Plan
from jaxmort.inference.fitted import FittedModel
from jaxmort.inference.padding import common_calendar, padded_length


def peer_parameters(fit: FittedModel, plan: Plan) -> dict[str, Parameters]:
    """Peers have the same sex, ages and time step. Only the years that the plan uses count."""
    groups: dict[Any, list[tuple[Series, Estimate]]] = {}
    for series, estimate in fit._pairs():
        groups.setdefault((series.sex, series.ages, series.step), []).append((series, estimate))
    return {
        name: values
        for members in groups.values()
        if plan.forecaster.has_peers
        for name, values in _within_group(fit.model, plan, members)
    }


def _within_group(
    model: Model, plan: Plan, members: list[tuple[Series, Estimate]]
) -> Iterator[tuple[str, Parameters]]:
    calendar = common_calendar([series for series, _ in members])

    def laid_out(values: np.ndarray, years: np.ndarray) -> np.ndarray:
        wide = np.zeros((*values.shape[:-1], len(calendar)), values.dtype)
        wide[..., np.searchsorted(calendar, years)] = values
        return wide

    used = np.stack([laid_out(plan.used_years(*pair), pair[0].years) for pair in members])
    if used.any(axis=1).sum() < 2:
        return
    over_time = model.contract.parameters.changed_over_time
    parameters = [
        over_time(estimate.parameters, partial(laid_out, years=series.years))
        for series, estimate in members
    ]
    stacked = jax.tree.map(lambda *each: np.stack(each), *parameters)
    yearly, others = to_host(_peers(plan.forecaster, stacked, used))
    for series, _ in members:
        columns, length = np.searchsorted(calendar, series.years), padded_length(len(series.years))
        own = {name: padded(value[columns], length) for name, value in yearly.items()}
        yield series.name, others | own


@compiled
def _peers(forecaster: Forecaster, parameters: Parameters, used: Array) -> Any:
    return forecaster.peers(parameters, used)
