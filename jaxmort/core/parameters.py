"""A model's parameters: their axes and their roles."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.numerics.arrays import array_module

Parameters = dict[str, Array]
Axes = tuple[str, ...]


@dataclass(frozen=True)
class ParameterSet:
    """The axes and the roles of a model's parameters.

    The axes are among `age`, `basis` and, last, `year`; or `cohort` alone.

    A cohort axis runs from the oldest age in the first year to the youngest in the last. It is
    the year axis with more entries in front, so the two are cut and padded alike, from the end.
    A name that begins with an underscore is working state: kept for refits, shown in no table.
    """

    axes: Mapping[str, Axes]
    yearly_names: Sequence[str]
    # This brings up to date the parameters that merely restate others.
    with_derived: Callable[[Parameters], Parameters]
    # These give the groups of parameters for a decomposition, and its default method.
    effects: Callable[[], Mapping[str, tuple[str, ...]]]
    decomposition: str
    # The `positive` parameters are moved on the log scale, and the user has set the `fixed` ones.
    positive: Sequence[str] = ()
    fixed: Sequence[str] = ()
    # These parameters run on with the calendar, as time itself does.
    calendar: Sequence[str] = ()
    # This converts a law's parameters to those of its textbook form.
    classic: Callable[[Parameters], Parameters] | None = None
    # If true, the parameters are merely the summed rates of other results.
    is_total: bool = False

    @property
    def shown(self) -> list[str]:
        return [name for name in self.axes if not name.startswith("_")]

    @property
    def by_cohort(self) -> list[str]:
        return [name for name, axes in self.axes.items() if "cohort" in axes]

    @property
    def over_time(self) -> list[str]:
        return [*self.yearly_names, *self.by_cohort]

    def changed_over_time(self, values: Mapping[str, Any], change: Callable[[Any], Any]) -> Any:
        """Apply `change` to the parameters that vary by year or cohort, and keep the others."""
        names = self.over_time
        return {name: change(value) if name in names else value for name, value in values.items()}

    def as_columns(self, values: Mapping[str, Any], ages: Ages) -> Any:
        """Lay out cohort parameters as (age, year), so that a year's rates need only its column.

        Columns of any years, series and draws can then share a batch.
        """
        return {**values} | {name: on_cells(values[name], len(ages)) for name in self.by_cohort}


def on_cells(by_cohort: Any, age_count: int) -> Any:
    """Lay out a (cohort, ...) array as (age, year, ...)."""
    years = len(by_cohort) - age_count + 1
    return without_holes(by_cohort)[np.arange(years) + np.arange(age_count)[::-1, None]]


def without_holes(by_cohort: Any) -> Any:
    """Fill each NaN from the cohort before, or from the first estimate if there is none before."""
    xp = array_module(by_cohort)
    known = ~xp.isnan(by_cohort)
    position = np.arange(len(known)).reshape(-1, *[1] * (known.ndim - 1))
    source = xp.where(known, position, xp.argmax(known, axis=0))
    latest = np.maximum.accumulate(source) if xp is np else jax.lax.cummax(source)
    return xp.take_along_axis(by_cohort, latest, axis=0)


def cohort_labels(ages: Ages, years: np.ndarray, step: int) -> np.ndarray:
    """Return the label of each cohort along a cohort axis, which is the year minus the age."""
    return years[0] - ages.labels[-1] + step * np.arange(len(ages) + len(years) - 1)
