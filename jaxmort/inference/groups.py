"""A group of series as a joint model's first stage sees it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from jaxmort.core.contract import Joint
from jaxmort.core.estimates import Estimate
from jaxmort.core.model import Model
from jaxmort.core.parameters import Parameters
from jaxmort.core.requirements import group_name
from jaxmort.data.series import SEXES, Series
from jaxmort.engine.trees import stacked
from jaxmort.numerics.arrays import array_module


class Common(NamedTuple):
    """The pooled series of a group of the joint `model`, and the common model's estimate."""

    model: Model
    series: Series
    estimate: Estimate
    # The common parameters of each bootstrap replicate, along a last axis.
    refits: Parameters | None = None

    @property
    def joint(self) -> Joint:
        return cast(Joint, self.model.contract.joint)

    def _positions(self, member: Series) -> np.ndarray:
        """Find a member's years among the common ones.

        If a standard lacks one, take the nearest.
        """
        return np.abs(member.years[:, None] - self.series.years).argmin(axis=1)

    def status_for(self, member: Series) -> Any:
        status = self.estimate.status
        if not status.ndim:
            return status
        own = status[self._positions(member)]
        per_year = self.model.contract.estimator.per_year
        return own if per_year else (own * member.observed.any(axis=0)).max()

    def shared_with(self, member: Series, refitted: bool = False) -> Parameters:
        """Return the shared parameters in a member's own years."""
        at = self._positions(member)
        shared = self.joint.shared_of((refitted and self.refits) or self.estimate.parameters)
        return self.model.contract.parameters.changed_over_time(
            shared, lambda value: value.take(at, axis=-1 - refitted)
        )


def common_calendar(members: Sequence[Series]) -> np.ndarray:
    first, last = min(each.years[0] for each in members), max(each.years[-1] for each in members)
    regular = np.arange(first, last + 1, members[0].step)
    return np.unique(np.concatenate([regular, *(each.years for each in members)]))


def on_calendar(values: Any, years: np.ndarray, calendar: np.ndarray, filler: Any) -> Any:
    """Spread a last axis of `years` over a longer calendar."""
    columns = np.minimum(np.searchsorted(years, calendar), len(years) - 1)
    return array_module(values).where(years[columns] == calendar, values[..., columns], filler)


def stacked_cells(members: Sequence[Series], calendar: np.ndarray) -> tuple[Any, Any]:
    """Return the deaths and the exposures, each as (series, age, year)."""
    return stacked(
        [
            tuple(
                on_calendar(1.0 * cells, each.years, calendar, np.nan)
                for cells in (each.deaths, each.exposures)
            )
            for each in members
        ]
    )


def pooled_series(model: Model, members: Sequence[Series]) -> Series:
    contract, calendar = model.contract, common_calendar(members)
    assert contract.joint is not None and contract.requirements.across
    deaths, exposures = contract.joint.pooling.pooled(*stacked_cells(members, calendar))
    population, sex = group_name(members[0], contract.requirements.across)
    return replace(
        members[0],
        population=f"{population}, {sex}, pooled",
        sex=sex if sex in SEXES else "total",
        years=calendar,
        deaths=deaths,
        exposures=exposures,
    )
