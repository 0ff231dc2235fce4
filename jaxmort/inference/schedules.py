"""Rates with their life tables and measures, whether observed, fitted or forecast."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.data.series import Series
from jaxmort.demography.life_table import INFANT_RULES, MALE_SHARE, LifeTable, life_table
from jaxmort.demography.measures import MEASURES, all_measures
from jaxmort.engine.compiling import compiled
from jaxmort.engine.engine import Engine
from jaxmort.errors import require_choice
from jaxmort.inference.batch import map_years

MEASURE_NAMES = np.array(list(MEASURES))


@dataclass(frozen=True)
class Schedule:
    """(age, year) rates that belong to a series, perhaps on other ages or years than its own."""

    series: Series
    ages: Ages
    years: np.ndarray
    rates: np.ndarray

    def from_age(self, age: float | None) -> "Schedule":
        ages = self.ages.starting_at(age)
        return replace(self, ages=ages, rates=self.rates[-len(ages) :])

    @property
    def cells(self) -> dict[str, np.ndarray]:
        return {"year": self.years, "age": self.ages.labels[:, None]}


def measure_arrays(
    schedules: Sequence[Schedule], infant_rule: str, engine: Engine
) -> list[np.ndarray]:
    """A (measure, year) array for each schedule."""
    return _map_schedules(_measures, schedules, infant_rule, engine)


def life_table_arrays(
    schedules: Sequence[Schedule], infant_rule: str, engine: Engine
) -> list[LifeTable]:
    return _map_schedules(_life_tables, schedules, infant_rule, engine)


def _map_schedules(
    function: Callable[..., Any], schedules: Sequence[Schedule], infant_rule: str, engine: Engine
) -> list[Any]:
    require_choice("infant_rule", infant_rule, INFANT_RULES)
    arguments = [
        (each.rates, np.full(len(each.years), MALE_SHARE[each.series.sex])) for each in schedules
    ]
    return map_years(
        partial(function, infant_rule), [each.ages for each in schedules], arguments, engine
    )


@compiled
def _life_tables(infant_rule: str, ages: Ages, rates: Array, male_share: Array) -> LifeTable:
    return life_table(rates, ages, male_share, infant_rule)


@compiled
def _measures(infant_rule: str, ages: Ages, rates: Array, male_share: Array) -> Array:
    return all_measures(life_table(rates, ages, male_share, infant_rule), ages)
