"""TOPALS: a standard, and an offset that is piecewise linear in age."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.estimates import Solved
from jaxmort.core.surface import Surface
from jaxmort.models.relational.relational import Relational
from jaxmort.numerics.solvers.hat_regression import fit_hats
from jaxmort.numerics.splines.b_splines import differences

_KNOTS = (0, 1, 10, 20, 40, 70, 99)


class TOPALS(Relational):
    """`log m = standard + offset`, with the offset linear between the ages 0, 1, 10, 20, 40, 70 and
    99, and its squared differences penalised (de Beer 2012; Gonzaga and Schmertmann 2016).
    """

    name: ClassVar[str] = "topals"

    @property
    def neutral(self) -> dict[str, float]:
        return {f"offset_{age}": 0.0 for age in _KNOTS}

    def _hats(self, ages: Ages) -> np.ndarray:
        points = ages.starts + (ages.widths - 1) / 2
        return np.array([np.interp(points, _KNOTS, row) for row in np.eye(len(_KNOTS))])

    def related(self, point: Array, standard: Array, ages: Ages) -> Array:
        return standard + point @ self._hats(ages)

    def precision(self) -> np.ndarray:
        steps = differences(len(_KNOTS), 1)
        return 2 * steps.T @ steps

    def _solve_years(self, surface: Surface, standard: Array) -> Solved:
        ages, deaths = surface.ages, surface.deaths
        if self._is_finer(ages):  # A group's log rate is then not linear in the offsets.
            return super()._solve_years(surface, standard)
        log_rates = jax.vmap(lambda own: self._year(jnp.zeros(len(_KNOTS)), own, ages), -1, -1)(
            standard
        )
        expected = surface.exposures * jnp.exp(log_rates)
        found, ed = fit_hats(self._hats(ages), self.precision(), deaths, expected)
        return self._reported(found, ed, jnp.ones(len(ages)) @ deaths)
