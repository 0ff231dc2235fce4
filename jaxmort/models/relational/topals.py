"""TOPALS: a standard, and an offset that is piecewise linear in age."""

from typing import ClassVar

import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.estimates import Solved
from jaxmort.core.parameters import Parameters
from jaxmort.core.surface import Surface
from jaxmort.models.relational.relational import Relational
from jaxmort.numerics.arrays import column_sums
from jaxmort.numerics.splines.b_splines import differences
from jaxmort.numerics.splines.hat_regression import fit_hats
from jaxmort.numerics.splines.hats import Hats

# These are the ages in years between which the offset is linear, closest where mortality bends
# most.
_KNOTS = (0, 1, 10, 20, 40, 70, 99)


class TOPALS(Relational):
    """The TOPALS model, `log m = standard + offset`, with the offset linear between the ages 0, 1,
    10, 20, 40, 70 and 99, and its squared differences penalised (de Beer 2012; Gonzaga and
    Schmertmann 2016).
    """

    name: ClassVar[str] = "topals"

    @property
    def neutral(self) -> dict[str, float]:
        return {f"offset_{age}": 0.0 for age in _KNOTS}

    def _hats(self, ages: Ages) -> np.ndarray:
        points = ages.starts + (ages.widths - 1) / 2
        return np.array([np.interp(points, _KNOTS, row) for row in np.eye(len(_KNOTS))])

    def related(self, point: Array, standard: Array, ages: Ages) -> Array:
        return standard + self._hats(ages).T @ point

    def precision(self) -> np.ndarray:
        steps = differences(len(_KNOTS), 1)
        return 2 * steps.T @ steps

    def log_rates(self, parameters: Parameters, ages: Ages) -> Array:
        if self.shared or self._is_finer(ages):
            return super().log_rates(parameters, ages)
        standard = self._standard_at(parameters.get("_standard"), ages).reshape(len(ages), -1)
        return standard + Hats(self._hats(ages)).curve(self._point(parameters))

    def _solve_years(self, surface: Surface, standard: Array) -> Solved:
        ages, deaths, exposures = surface.ages, surface.deaths, surface.exposures
        if self._is_finer(ages):  # A group's log rate is then not linear in the offsets.
            return super()._solve_years(surface, standard)
        standard = self._standard_at(standard, ages).reshape(len(ages), -1)
        hats = Hats(self._hats(ages))
        found, ed = fit_hats(hats, self.precision(), deaths, exposures, standard)
        return self._reported(found, ed, column_sums(deaths))
