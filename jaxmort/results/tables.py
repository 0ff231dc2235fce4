"""Rates, life tables, measures and parameters as labelled tables."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxmort.core.parameters import Axes, cohort_labels
from jaxmort.data.series import Series
from jaxmort.data.tables import Block, tidy
from jaxmort.demography.life_table import LifeTable
from jaxmort.demography.whole_table import Reading
from jaxmort.engine.engine import Engine
from jaxmort.engine.trees import stacked
from jaxmort.errors import warn
from jaxmort.inference.bands import Band, band
from jaxmort.inference.schedules import MEASURE_NAMES, Schedule, life_table_arrays, measure_arrays
from jaxmort.inference.view import View
from jaxmort.numerics.arrays import array_module

# The births of a life table, by convention.
RADIX = 100_000


def rates_table(schedules: Sequence[Schedule]) -> pd.DataFrame:
    return tidy((each.series, each.cells | {"rate": each.rates}) for each in schedules)


def life_table_frame(
    schedules: Sequence[Schedule], infant_rule: str, engine: Engine
) -> pd.DataFrame:
    check_readings(each.reading(infant_rule) for each in schedules)
    tables = life_table_arrays(schedules, infant_rule, engine)
    pairs = zip(schedules, tables, strict=True)
    return tidy((each.series, each.cells | life_table_columns(table)) for each, table in pairs)


def life_table_columns(table: LifeTable) -> dict[str, Any]:
    counts = ("lx", "dx", "Lx", "Tx")
    # A schedule with a hole has no life table, though its first rows could be filled in.
    xp = array_module(table.Lx)
    whole = xp.where(xp.isnan(table.Lx).any(axis=0), np.nan, 1)
    return {
        name: values * (RADIX if name in counts else 1) * (1 if name == "mx" else whole)
        for name, values in table._asdict().items()
    }


def life_table_bounds(paths: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """Return the columns of bounds, from a (column, age, year, path) array of life tables."""
    columns = life_table_columns(LifeTable(*paths))
    return {
        f"{name}_{side}": values
        for name in ("mx", "qx", "lx", "ex", "dx")
        for side, values in zip(("lower", "upper"), band(columns[name], level)[1:], strict=True)
    }


def table_arrays(table: str, schedule: Schedule, view: View, engine: Engine) -> np.ndarray:
    """Compute the `rates`, `measures` or `life_table` of (age, year, path) rates.

    The result ends with the same axes of years and paths.
    """
    if table == "rates":
        return schedule.rates
    (_, years, count), whole = schedule.rates.shape, schedule.uncut or schedule
    flat = replace(
        whole, years=whole.years.repeat(count), rates=whole.rates.reshape(-1, years * count)
    )
    flat = flat.from_age(schedule.ages.first)
    if table == "measures":
        values = measure_arrays([flat], view.infant_rule, engine, view.until)[0]
    else:
        values = stacked(life_table_arrays([flat], view.infant_rule, engine)[0])
    return values.reshape(*values.shape[:-1], years, count)


def measures_table(
    schedules: Sequence[Schedule], infant_rule: str, engine: Engine, until: float | None = None
) -> pd.DataFrame:
    check_readings(each.reading(infant_rule, until) for each in schedules)
    arrays = measure_arrays(schedules, infant_rule, engine, until)
    table = tidy(
        (each.series, measure_cells(each) | {"value": values, "age": each.ages.labels[0]})
        for each, values in zip(schedules, arrays, strict=True)
    )
    return finished_measures(table, until)


def measure_cells(schedule: Schedule) -> dict[str, np.ndarray]:
    return {"year": schedule.years, "measure": MEASURE_NAMES[:, None]}


def band_columns(band: Band, name: str = "value") -> dict[str, np.ndarray]:
    return {name: band.centre, "lower": band.lower, "upper": band.upper}


def parameter_blocks(
    series: Series,
    years: np.ndarray,
    axes: Mapping[str, Axes],
    columns: Mapping[str, Mapping[str, np.ndarray | Array]],
    draws: bool = False,
) -> Iterator[Block]:
    """Yield the rows of a table of parameters. Each of the `columns` is a dict by parameter.

    A model with a cohort index adds `cohort`.
    With `draws`, the arrays have a further last axis, numbered in a `draw` column.
    """
    present = next(iter(columns.values()))
    along = {"year": years, "age": series.ages.labels}
    if any("cohort" in names for names in axes.values()):
        along["cohort"] = cohort_labels(series.ages, years, series.step)
    for name, names in axes.items():
        if name.startswith("_") or name not in present:
            continue
        shape = present[name].shape
        labels: dict[str, object] = {"parameter": name, "year": np.nan, "age": np.nan}
        if "cohort" in along:
            labels["cohort"] = np.nan
        for position, axis in enumerate([*names, "draw"] if draws else names):
            count = np.arange(shape[position])
            if axis == "basis":
                column, values = "parameter", np.array([f"{name}_{index + 1}" for index in count])
            else:
                column, values = axis, along.get(axis, count)
            labels[column] = values.reshape(-1, *[1] * (len(shape) - position - 1))
        yield series, labels | {column: values[name] for column, values in columns.items()}


def check_readings(readings: Iterable[Reading]) -> None:
    """Give each distinct way of reading a life table its errors and warnings, once."""
    checked: list[Reading] = []
    for reading in readings:
        if reading not in checked:
            reading.check()
            checked.append(reading)


def finished_measures(table: pd.DataFrame, until: float | None) -> pd.DataFrame:
    """Explain an empty modal age. With `until`, keep and rename the one measure with a value."""
    if until is None:
        empty = {
            name: table.loc[table["measure"] == name, "value"].isna().sum()
            for name in ("modal_age", "life_expectancy")
        }
        if empty["modal_age"] > empty["life_expectancy"]:
            warn(
                "The modal age is empty where deaths still rise at the last closed age group, or "
                "fewer than three closed groups are left. Data with higher ages would show it."
            )
        return table
    rows = table[table["measure"] == "life_expectancy"].reset_index(drop=True)
    return rows.assign(measure="temporary_life_expectancy", until=until)
