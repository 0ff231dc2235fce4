"""Rates from the columns of a life table. Arrays are (age, year)."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from jaxmort.ages import Ages

# Bounds on the nominal weights, in person-years and births, so that no age outweighs the rest.
_LEAST_EXPOSURE, _LARGEST_RADIX = 100.0, 1e7


def rates_from(columns: Mapping[str, np.ndarray], ages: Ages) -> tuple[np.ndarray, Ages]:
    """Return the rates of a life table, by inverting the way that jaxmort builds one.

    `columns` must have `probability`, `survivors` or `table_deaths`.

    A last row in which all die needs `expectancy` or `years_lived`, and is otherwise left out.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        alive = columns.get("survivors")
        if alive is None and "table_deaths" in columns:
            alive = np.cumsum(columns["table_deaths"][::-1], axis=0)[::-1]
        if (dying := columns.get("probability")) is None:
            assert alive is not None
            dying = 1 - np.vstack([alive[1:], 0 * alive[:1]]) / alive
        lived = np.full(dying.shape, 0.5)
        if ages.has_infants:
            lived[0] = np.clip(0.05 + 3.5 * dying[0], 0.14, 0.31)
        force = np.where(
            dying <= 2 / 3, dying / (1 - (1 - lived) * dying), 1 - 0.75 * np.log(3 * (1 - dying))
        )
        rates = np.where(dying < 1, force / ages.widths[:, None], np.nan)
        if not ages.open and (dying[-1] < 1).any():
            return rates, ages
        if "years_lived" in columns and alive is not None:
            rates[-1] = alive[-1] / columns["years_lived"][-1]
        elif "expectancy" in columns:
            rates[-1] = 1 / columns["expectancy"][-1]
        elif len(ages) > 1:
            return _before_all_die(rates, dying, ages)
    return np.where(np.isinf(rates), np.nan, rates), replace(ages, open=True)


def _before_all_die(rates: np.ndarray, dying: np.ndarray, ages: Ages) -> tuple[np.ndarray, Ages]:
    """Leave out the top rows, in which all die.

    A table that does so at a single age that few reach is taken at its word. At a younger age,
    the row is an open group without its label, and life tables warn that they extend the rates.
    """
    survived = np.flatnonzero((dying[:-1] < 1).any(axis=1))
    count = int(survived[-1]) + 1 if survived.size else len(ages) - 1
    kept, in_open_group = ages.cut(0, count), ages.open and count == len(ages) - 1
    terminal = kept.single_years and not in_open_group and not kept.ends_notably_early
    return rates[:count], replace(kept, terminal=terminal and bool((dying[count] >= 1).any()))


def nominal_exposures(rates: np.ndarray, ages: Ages) -> np.ndarray:
    """Return weights for rates that have no counts.

    They are the life table's own population, scaled so that the lowest positive rate stands for
    about one death.
    """
    positive = rates[rates > 0]
    radix = np.clip(1 / max(positive.min(initial=1), 1e-9), 1e3, _LARGEST_RADIX)
    force = np.clip(np.nan_to_num(rates), 1e-12, 1e3) * ages.widths[:, None]
    dying = -np.expm1(-force)
    dying[-1] = 1 if ages.open else dying[-1]
    lived = np.exp(force - force.cumsum(axis=0)) * dying / force * ages.widths[:, None]
    return np.where(np.isnan(rates), np.nan, np.clip(radix * lived, _LEAST_EXPOSURE, 100 * radix))
