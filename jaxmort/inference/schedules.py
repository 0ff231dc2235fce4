"""Rates with their life tables and measures, whether observed, fitted or forecast."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.data.series import Series
from jaxmort.demography.life_table import INFANT_RULES, MALE_SHARE, LifeTable
from jaxmort.demography.measures import MEASURES
from jaxmort.demography.whole_table import Reading
from jaxmort.engine.batches import Chunking, map_alike
from jaxmort.engine.compiling import compiled
from jaxmort.engine.engine import Engine
from jaxmort.errors import require_choice

MEASURE_NAMES = np.array(list(MEASURES))


@dataclass(frozen=True)
class Schedule:
    """(age, year) rates that belong to a series, perhaps on other ages or years than its own."""

    series: Series
    ages: Ages
    years: np.ndarray
    rates: np.ndarray
    # With the younger ages too, which the closing of the table may need.
    uncut: "Schedule | None" = None

    def from_age(self, age: float | None) -> "Schedule":
        ages = self.ages.starting_at(age)
        return replace(self, ages=ages, rates=self.rates[-len(ages) :], uncut=self.uncut or self)

    @property
    def known_years(self) -> np.ndarray:
        return self.years[~np.isnan(self.rates).any(axis=0)]

    @property
    def cells(self) -> dict[str, np.ndarray]:
        return {"year": self.years, "age": self.ages.labels[:, None]}

    def reading(self, infant_rule: str, until: float | None = None) -> Reading:
        return Reading((self.uncut or self).ages, self.ages.first, infant_rule, until)


def measure_arrays(
    schedules: Sequence[Schedule], infant_rule: str, engine: Engine, until: float | None = None
) -> list[np.ndarray]:
    """Return a (measure, year) array for each schedule."""
    return _map_schedules(_measures, schedules, infant_rule, until, engine)


def life_table_arrays(
    schedules: Sequence[Schedule], infant_rule: str, engine: Engine
) -> list[LifeTable]:
    return _map_schedules(_life_tables, schedules, infant_rule, None, engine)


def _map_schedules(
    function: Callable[..., Any],
    schedules: Sequence[Schedule],
    infant_rule: str,
    until: float | None,
    engine: Engine,
) -> list[Any]:
    require_choice("infant_rule", infant_rule, INFANT_RULES)
    arguments = [
        ((each.uncut or each).rates, np.full(len(each.years), MALE_SHARE[each.series.sex]))
        for each in schedules
    ]
    readings = [each.reading(infant_rule, until) for each in schedules]
    chunking = Chunking(stays_on_device=isinstance(schedules[0].rates, Array))
    return map_alike(function, readings, arguments, engine, chunking)


@compiled
def _life_tables(reading: Reading, rates: Array, male_share: Array) -> LifeTable:
    return reading.life_table(rates, male_share)


@compiled
def _measures(reading: Reading, rates: Array, male_share: Array) -> Array:
    return reading.measures(rates, male_share)
