"""What the series of a fit tell each other in a forecast."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array

from jaxmort.core.estimates import Estimate
from jaxmort.core.forecaster import Forecaster
from jaxmort.core.model import Model
from jaxmort.core.parameters import Parameters
from jaxmort.core.requirements import group_name, grouped
from jaxmort.data.series import SEXES
from jaxmort.engine.compiling import compiled
from jaxmort.engine.trees import padded, stacked, to_host
from jaxmort.forecasting.plan import Plan
from jaxmort.inference.groups import common_calendar, on_calendar
from jaxmort.inference.padding import padded_length
from jaxmort.numerics.status import usable


class Peers(NamedTuple):
    """What a series is told of the others in its fit."""

    parameters: Parameters | None = None
    # How many calendar years any of them learns from.
    years: Any = 0


def peers_by_name(
    model: Model, plans: Sequence[Plan], estimates: Mapping[str, Estimate], across: str
) -> dict[str, Peers]:
    """Return what each series learns from its peers, by the name of the series.

    Peers have the same ages and time step. Only the years that their plans use count.
    """
    groups: dict[Any, list[Plan]] = {}
    for plan in plans:
        key = group_name(plan.series, across), plan.series.ages, plan.series.step
        groups.setdefault(key, []).append(plan)
    return {
        name: peers
        for group in groups.values()
        if len(group) > 1
        for name, peers in _within(model, group, estimates)
    }


def _within(
    model: Model, plans: list[Plan], estimates: Mapping[str, Estimate]
) -> Iterator[tuple[str, Peers]]:
    members, over_time = (
        [plan.series for plan in plans],
        model.contract.parameters.changed_over_time,
    )
    calendar, partners, rows = common_calendar(members), np.arange(len(plans)), []
    for plan in plans:
        estimate, spread = (
            estimates[plan.series.name],
            partial(on_calendar, years=plan.series.years, calendar=calendar),
        )
        used = plan.used & usable(estimate.status).any()
        rows.append(
            (
                over_time(estimate.parameters, partial(spread, filler=np.nan)),
                spread(used, filler=False),
            )
        )
    for pair in grouped(members, "sex"):
        partners[pair] = pair[::-1]
    parameters, used = stacked(rows)
    sexes = np.array([SEXES.index(series.sex) for series in members])
    yearly, others = to_host(_peers(plans[0].forecaster, parameters, used, sexes, partners))
    for index, series in enumerate(members):
        columns, length = np.searchsorted(calendar, series.years), padded_length(len(series.years))
        own = {name: padded(value[index][..., columns], length) for name, value in yearly.items()}
        own |= {name: value[index, ...] for name, value in others.items()}
        yield series.name, Peers(own, used.any(axis=0).sum())


@compiled
def _peers(
    forecaster: Forecaster, parameters: Parameters, used: Array, sexes: Array, partners: Array
) -> Any:
    return forecaster.peers(parameters, used, sexes, partners)
