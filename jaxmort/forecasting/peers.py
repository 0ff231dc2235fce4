"""What the series of a fit tell each other in a forecast."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jaxmort.core.estimates import Estimate
from jaxmort.core.forecaster import Forecaster
from jaxmort.core.model import Model
from jaxmort.core.parameters import Parameters
from jaxmort.core.requirements import group_name, grouped
from jaxmort.data.series import SEXES
from jaxmort.engine.chunks import padded, to_host
from jaxmort.engine.compiling import compiled
from jaxmort.forecasting.plan import Plan
from jaxmort.inference.groups import common_calendar, on_calendar
from jaxmort.inference.padding import padded_length
from jaxmort.numerics.status import usable


class Peers(NamedTuple):
    parameters: Parameters | None = None
    # How many calendar years any of them learns from.
    years: int = 0


def peers_by_name(
    model: Model, plans: Sequence[Plan], estimates: Mapping[str, Estimate], across: str
) -> dict[str, Peers]:
    """Peers have the same ages and time step. Only the years that their plans use count."""
    groups: dict[Any, list[Plan]] = {}
    for plan in plans:
        key = group_name(plan.series, across), plan.series.ages, plan.series.step
        groups.setdefault(key, []).append(plan)
    return {
        name: peers for group in groups.values() for name, peers in _within(model, group, estimates)
    }


def _within(
    model: Model, plans: list[Plan], estimates: Mapping[str, Estimate]
) -> Iterator[tuple[str, Peers]]:
    plans = [
        plan
        for plan in plans
        if plan.used.any() and usable(estimates[plan.series.name].status).any()
    ]
    if len(members := [plan.series for plan in plans]) < 2:
        return
    calendar, over_time = common_calendar(members), model.contract.parameters.changed_over_time
    used = np.stack([on_calendar(plan.used, plan.series.years, calendar, False) for plan in plans])
    parameters = [
        over_time(
            estimates[plan.series.name].parameters,
            partial(on_calendar, years=plan.series.years, calendar=calendar, filler=np.nan),
        )
        for plan in plans
    ]
    stacked, partners = (
        jax.tree.map(lambda *each: np.stack(each), *parameters),
        np.arange(len(plans)),
    )
    for pair in grouped(members, "sex"):
        partners[pair] = pair[::-1]
    sexes = np.array([SEXES.index(series.sex) for series in members])
    yearly, others = to_host(_peers(plans[0].forecaster, stacked, used, sexes, partners))
    for index, series in enumerate(members):
        columns, length = np.searchsorted(calendar, series.years), padded_length(len(series.years))
        own = {name: padded(value[index][..., columns], length) for name, value in yearly.items()}
        own |= {name: np.asarray(value[index]) for name, value in others.items()}
        yield series.name, Peers(own, int(used.any(axis=0).sum()))


@compiled
def _peers(
    forecaster: Forecaster, parameters: Parameters, used: Array, sexes: Array, partners: Array
) -> Any:
    return forecaster.peers(parameters, used, sexes, partners)
