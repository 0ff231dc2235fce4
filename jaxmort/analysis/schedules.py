"""Tables of rates, life tables and measures, whether observed, fitted or forecast."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.analysis.batch import map_years
from jaxmort.data.series import Series
from jaxmort.data.tables import tidy
from jaxmort.engine.compiling import compiled
from jaxmort.engine.engine import Engine
from jaxmort.errors import require_choice
from jaxmort.numerics.life_table import INFANT_RULES, MALE_SHARE, LifeTable, life_table
from jaxmort.numerics.measures import MEASURES, all_measures

RADIX = 100_000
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


def rates_table(schedules: Sequence[Schedule]) -> pd.DataFrame:
    return tidy((each.series, each.cells | {"rate": each.rates}) for each in schedules)


def life_table_frame(
    schedules: Sequence[Schedule], infant_rule: str, engine: Engine
) -> pd.DataFrame:
    def columns(table: LifeTable) -> dict[str, Any]:
        counts = ("lx", "dx", "Lx", "Tx")
        # A schedule with a hole has no life table, though its first rows could be filled in.
        whole = np.where(np.isnan(table.ex[0]), np.nan, 1)
        return {
            name: values * (RADIX if name in counts else 1) * (1 if name == "mx" else whole)
            for name, values in table._asdict().items()
        }

    tables = _map_schedules(_life_tables, schedules, infant_rule, engine)
    return tidy(
        (each.series, each.cells | columns(table))
        for each, table in zip(schedules, tables, strict=True)
    )


def measure_arrays(
    schedules: Sequence[Schedule], infant_rule: str, engine: Engine
) -> list[np.ndarray]:
    """A (measure, year) array for each schedule."""
    return _map_schedules(_measures, schedules, infant_rule, engine)


def measures_table(schedules: Sequence[Schedule], infant_rule: str, engine: Engine) -> pd.DataFrame:
    return tidy(
        (each.series, measure_cells(each) | {"value": values, "age": each.ages.labels[0]})
        for each, values in zip(
            schedules, measure_arrays(schedules, infant_rule, engine), strict=True
        )
    )


def measure_cells(schedule: Schedule) -> dict[str, np.ndarray]:
    return {"year": schedule.years, "measure": MEASURE_NAMES[:, None]}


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
