"""Birth cohorts, read off the diagonals of fitted and forecast period rates."""

from dataclasses import replace

import numpy as np

from jaxmort.engine.engine import Engine
from jaxmort.errors import JaxmortError
from jaxmort.inference.draws import Band, Draws, band
from jaxmort.inference.schedules import Schedule, measure_arrays
from jaxmort.inference.view import View

_PATHS_AT_ONCE = 500


def cohort_schedule(past: Schedule, future: Schedule) -> Schedule:
    """The cohorts whose every age falls in these years; cohort c has age x in year c + x.

    The future's rates may have a last axis of paths.
    """
    series, ages = past.series, past.ages
    if series.cohort or series.step != 1 or not ages.single_years:
        raise JaxmortError("Cohort tables need period data in single ages and years.")
    earlier = past.rates[:, past.years < future.years[0]]
    if future.rates.ndim == 3:
        earlier = np.broadcast_to(earlier[..., None], (*earlier.shape, future.rates.shape[2]))
    rates = np.concatenate([earlier, future.rates], axis=1)
    count = rates.shape[1] - len(ages) + 1
    if count < 1:
        raise JaxmortError(
            f"No cohort of {series.name} passes through ages {ages} in {past.years[0]}-"
            f"{future.years[-1]}. Forecast to {past.years[0] + len(ages) - 1} or later, or start "
            "the table at a higher age."
        )
    rows = np.arange(len(ages))[:, None]
    cohorts = past.years[0] - int(ages.first) + np.arange(count)
    return Schedule(
        replace(series, cohort=True), ages, cohorts, rates[rows, rows + np.arange(count)]
    )


def cohort_bands(
    past: Schedule, draws: Draws, view: View, level: float, engine: Engine
) -> tuple[Schedule, Band]:
    """The cohorts, and the band of their measures over the paths."""
    parts = []
    for start in range(0, draws.count, _PATHS_AT_ONCE):
        rates = draws.evaluate(view, slice(None), engine, slice(start, start + _PATHS_AT_ONCE))[0]
        schedule = cohort_schedule(past, replace(past, years=draws.years, rates=rates))
        columns = schedule.rates.reshape(len(rates), -1)
        flat = replace(schedule, years=schedule.years.repeat(rates.shape[2]), rates=columns)
        (measures,) = measure_arrays([flat], view.infant_rule, engine, view.until)
        parts.append(measures.reshape(len(measures), len(schedule.years), -1))
    return schedule, band(np.concatenate(parts, axis=-1), level)
